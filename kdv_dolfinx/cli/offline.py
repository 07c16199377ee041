"""The commands that need neither DOLFINx nor MPI, so that results open on any machine."""

import ast
from argparse import Namespace
from pathlib import Path

from kdv_dolfinx.case.builtin import builtin_cases, builtin_forms
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.documents import read_archive, read_json
from kdv_dolfinx.output.folder import FIT, FRAMES, GAUGES, LEVELS, PARAVIEW, SECTION, STATE, SUMMARY
from kdv_dolfinx.output.frames import read_frames, read_gauges
from kdv_dolfinx.output.paraview import write_paraview, write_vtx
from kdv_dolfinx.output.section import read_section
from kdv_dolfinx.runtime.launcher import launcher_rank


def execute(options: Namespace) -> tuple[str, bool]:
    if options.command == "list" or launcher_rank():  # only the first rank draws and prints
        return _list(), True
    folder = options.folder
    summary = read_json(folder / SUMMARY) if (folder / SUMMARY).is_file() else {}
    plot = _plot_run if (folder / FRAMES).is_file() else _plot_study
    return "\n".join(map(str, plot(folder, summary, options))), True


def _plot_run(folder: Path, summary: dict, options: Namespace) -> list[Path]:
    """Draw the pictures of a run, finished or not, and return the paths of what was written."""
    from kdv_dolfinx.plots.kinds import draw
    from kdv_dolfinx.plots.picture import Request
    from kdv_dolfinx.plots.scene import Scene

    is_finished = "resolution" in summary and (folder / STATE).exists()
    state = read_archive(folder / STATE) if is_finished else {}
    records = read_gauges(folder / GAUGES) if (folder / GAUGES).exists() else None
    rest = read_section(folder / SECTION) if (folder / SECTION).exists() else None
    frames = read_frames(folder / FRAMES)
    scene = Scene(frames, state.get("exact"), summary, records, state.get("meshes", ()), rest)
    extras = {"gauges": frames.gauges, "mesh": scene.meshes, "section": rest}
    kinds = ["overview", "waterfall", *filter(extras.get, extras)]
    paths = [*(folder / f"{kind}.{options.format}" for kind in kinds), folder / "animation.gif"]
    for path in paths:
        dpi = None if path.suffix == ".gif" else options.dpi
        draw(scene, path.stem, None, Request(path, dpi=dpi), None)
    if (folder / FIT).is_file():
        paths.append(_plot_whole(folder, "fit", options))
    if options.vtx:
        paths.append(folder / "solution.bp")
        write_vtx(frames, paths[-1])
    if options.paraview:
        paths.append(folder / PARAVIEW)
        write_paraview(frames, paths[-1])
    return paths


def _plot_study(folder: Path, summary: dict, options: Namespace) -> list[Path]:
    from kdv_dolfinx.plots.picture import Request
    from kdv_dolfinx.plots.study import draw_study, picture_name

    if not summary.keys() & {"tables", "members", "levels"}:
        raise InputError(f"{folder} holds no run and no finished study. Name a result folder.")
    if options.vtx or options.paraview:
        flag = "--vtx" if options.vtx else "--paraview"
        raise InputError(f"{flag} needs one run. Name a folder in {folder / LEVELS}.")
    if "tables" in summary:  # `paper` has drawn all that there is
        return sorted(folder.glob("*.png"))
    if "members" in summary:
        return [_plot_whole(folder, "ensemble", options)]
    if not (name := picture_name(summary)):
        return []
    # The levels' frames are enough: their other files may have been removed, to save room.
    runs = [
        None if row["status"] == "failed" else read_frames(folder / LEVELS / row["level"] / FRAMES)
        for row in summary["levels"]
    ]
    path = folder / f"{name}.{options.format}"
    draw_study(summary, runs, None, Request(path, dpi=options.dpi))
    return [path]


def _plot_whole(folder: Path, name: str, options: Namespace) -> Path:
    from kdv_dolfinx.studies.result import load

    path = folder / f"{name}.{options.format}"
    load(folder).plot(path, dpi=options.dpi)
    return path


def _list() -> str:
    lines = ["Cases, for `run` and `study`:"]
    for name, path in builtin_cases().items():
        lines.append(f"  {name:22} {path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
    lines.append("\nForms, for equation.form:")
    for name, path in builtin_forms().items():
        description = ast.get_docstring(ast.parse(path.read_text("utf-8"))) or ""
        lines.append(f"  {name:22} {description.partition('\n')[0]}")
    folders = [next(iter(files.values())).parent for files in (builtin_cases(), builtin_forms())]
    return "\n".join([*lines, "\nTheir files are in {} and {}".format(*folders)])
