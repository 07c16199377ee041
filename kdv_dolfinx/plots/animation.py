"""The fields in motion, as a GIF."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image, ImageColor

from kdv_dolfinx.output.frames import Frames
from kdv_dolfinx.output.writing import replacing
from kdv_dolfinx.plots.style import COLOURS, GREY, label, new_figure, without_glyph_warnings
from kdv_dolfinx.plots.thinning import chosen_frames, limits, profile

_MAX_PICTURES = 201  # Pillow holds them all in memory
_SECONDS = 6


def write_animation(frames: Frames, path: str | Path) -> None:
    """Write a looping GIF of the profiles on fixed axes, over the first one in grey."""
    rows = chosen_frames(frames, _MAX_PICTURES)
    figure = new_figure(frames.title, 7.5, 1.2 + 2.3 * len(frames.fields))
    canvas = FigureCanvasAgg(figure)
    panels = figure.subplots(len(frames.fields), sharex=True, squeeze=False)[:, 0]
    moving = []
    for axes, (name, field) in zip(panels, frames.fields.items(), strict=True):
        profiles = [profile(frames, field[row]) for row in rows]
        low, high = limits(*(u for _, u in profiles))
        axes.set(xlim=frames.interval, ylim=(low - (high - low) / 20, high + (high - low) / 20))
        axes.plot(*profiles[0], color=GREY, linewidth=0.8)
        moving.append((axes.plot([], [], color=COLOURS[0], animated=True)[0], profiles))
        label(axes, "x" if axes is panels[-1] else "", name)
    # A fixed number of decimals keeps the clock from jittering.
    times = frames.times[rows]
    decimals = max(0, 2 - int(np.floor(np.log10(times[-1] - times[0] or 1))))
    clock = panels[0].set_title("t =", loc="left", fontsize=11)

    # The axes are drawn once; only the curves and the clock are drawn for each picture.
    clock.set_alpha(0)
    with without_glyph_warnings():
        canvas.draw()
    clock.set_alpha(1)
    background = canvas.copy_from_bbox(figure.bbox)
    palette = _palette()
    pictures = []
    for i, time in enumerate(times):
        canvas.restore_region(background)
        clock.set_text(f"t = {time:.{decimals}f}")
        figure.draw_artist(clock)
        for line, profiles in moving:
            line.set_data(*profiles[i])
            figure.draw_artist(line)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))

    milliseconds = [min(1000 * _SECONDS // len(rows), 500)] * (len(rows) - 1) + [1000]
    with replacing(Path(path)) as partial:
        pictures[0].save(
            partial,
            "GIF",
            save_all=True,
            append_images=pictures[1:],
            duration=milliseconds,
            loop=0,
            optimize=False,
        )


def _palette() -> Image.Image:
    """Blends of white with black and with the curves' colour. Sharing them avoids flicker."""
    inks = [(0, 0, 0), ImageColor.getrgb(COLOURS[0])]
    blends = np.concatenate([np.linspace((255, 255, 255), ink, 16) for ink in inks])
    palette = Image.new("P", (1, 1))
    palette.putpalette(blends.astype(np.uint8).tobytes())
    return palette
