"""Draw what a result folder holds."""

from pathlib import Path

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.archive import read_archive
from kdv_dolfinx.output.documents import read_json
from kdv_dolfinx.output.ensemble import read_ensemble
from kdv_dolfinx.output.folder import ENSEMBLE, FRAMES, GAUGES, LEVELS, SECTION, STATE, SUMMARY
from kdv_dolfinx.output.frames import read_frames
from kdv_dolfinx.output.gauges import read_gauges
from kdv_dolfinx.output.section import read_section
from kdv_dolfinx.plots.kinds import draw
from kdv_dolfinx.plots.picture import Request
from kdv_dolfinx.plots.profiles import draw_ensemble
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.study import REFINED, draw_study


def plot_run(folder: Path, format: str = "png", dpi: float | None = None) -> list[Path]:
    """Draw the pictures of a run, finished or not, and return their paths."""
    summary = read_json(folder / SUMMARY) if (folder / SUMMARY).exists() else {}
    finished = "resolution" in summary and (folder / STATE).exists()
    state = read_archive(folder / STATE) if finished else {}
    records = read_gauges(folder / GAUGES) if (folder / GAUGES).exists() else None
    frames = read_frames(folder / FRAMES)
    scene = Scene(frames, state.get("exact"), summary, records, state.get("meshes", ()))
    wanted = {"overview": True, "waterfall": True, "gauges": frames.gauges, "mesh": scene.meshes}
    if (folder / SECTION).exists():
        scene.section = read_section(folder / SECTION)
        wanted["section"] = True
    paths = [folder / f"{kind}.{format}" for kind in wanted if wanted[kind]]
    for path in paths:
        draw(scene, path.stem, None, Request(path, dpi=dpi), None)
    draw(scene, "animation", None, Request(folder / "animation.gif"), None)
    return [*paths, folder / "animation.gif"]


def plot_study(folder: Path, format: str = "png", dpi: float | None = None) -> list[Path]:
    """Draw a finished study's errors, a sweep's results or an ensemble; return the path, if any."""
    if (folder / ENSEMBLE).exists():
        path = folder / f"ensemble.{format}"
        draw_ensemble(read_ensemble(folder / ENSEMBLE), None, Request(path, dpi=dpi))
        return [path]
    summary = read_json(folder / SUMMARY)
    if "tables" in summary:  # `paper` has drawn all that there is
        return sorted(folder.glob("*.png"))
    if "levels" not in summary:
        raise InputError(f"{folder} holds neither frames nor a study. Name a result folder.")
    rows = summary["levels"]
    is_refinement = summary["key"] in REFINED
    runs = [
        None if row["status"] == "failed" else read_frames(folder / LEVELS / row["level"] / FRAMES)
        for row in rows
    ]
    if not any(runs) or (is_refinement and not any(row["error"] for row in rows)):
        return []
    path = folder / f"{'convergence' if is_refinement else 'sweep'}.{format}"
    draw_study(summary, runs, None, Request(path, dpi=dpi))
    return [path]
