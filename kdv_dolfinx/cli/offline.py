"""The commands that need neither DOLFINx nor MPI, so that results open on any machine."""

import ast
from argparse import Namespace
from pathlib import Path

from kdv_dolfinx.case.builtin import builtin_cases, builtin_forms
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.folder import FIT, FRAMES, LEVELS, PARAVIEW, SUMMARY
from kdv_dolfinx.output.frames import read_frames
from kdv_dolfinx.output.paraview import write_paraview, write_vtx
from kdv_dolfinx.runtime.launcher import launcher_rank


def execute(options: Namespace) -> tuple[str, bool]:
    if options.command == "list":
        return _list(), True
    return "" if launcher_rank() else "\n".join(map(str, _plot(options.folder, options))), True


def _plot(folder: Path, options: Namespace) -> list[Path]:
    from kdv_dolfinx.plots.folder import plot_run, plot_study
    from kdv_dolfinx.plots.picture import Request
    from kdv_dolfinx.studies.result import load

    Request(dpi=options.dpi)  # which checks it
    if not (folder / FRAMES).is_file():
        if not (folder / SUMMARY).is_file():
            raise InputError(f"{folder} holds no run and no finished study. Name a result folder.")
        if options.vtx or options.paraview:
            flag = "--vtx" if options.vtx else "--paraview"
            raise InputError(f"{flag} needs one run. Name a folder in {folder / LEVELS}.")
        return plot_study(folder, options.format, options.dpi)
    paths = plot_run(folder, options.format, options.dpi)
    if (folder / FIT).is_file():
        paths.append(folder / f"fit.{options.format}")
        load(folder).plot(paths[-1], dpi=options.dpi)  # type: ignore[union-attr]
    if options.vtx:
        paths.append(folder / "solution.bp")
        write_vtx(read_frames(folder / FRAMES), paths[-1])
    if options.paraview:
        paths.append(folder / PARAVIEW)
        write_paraview(read_frames(folder / FRAMES), paths[-1])
    return paths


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
