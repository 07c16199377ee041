"""The fields in motion."""

import base64
import io
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.animation import FuncAnimation, writers
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.writing import replacing
from kdv_dolfinx.plots.lettering import lettering
from kdv_dolfinx.plots.picture import without_glyph_warnings
from kdv_dolfinx.plots.profiles import field_page
from kdv_dolfinx.plots.scene import Scene
from kdv_dolfinx.plots.style import COLOURS, GREY, label
from kdv_dolfinx.plots.thinning import chosen_frames, limits, profile

MOVIE_FORMATS = ("gif", "mp4")
_MOST_PICTURES = 201  # Pillow holds them all in memory


class Movie(FuncAnimation):
    """The profiles on fixed axes, over the first one in grey. It plays in a notebook."""

    def __init__(self, scene: Scene, ax: Axes | None) -> None:
        """Draw the one field in `ax`, or else each in a panel of a new figure."""
        frames = scene.frames
        labels = scene.labels
        rows = chosen_frames(frames, _MOST_PICTURES)
        self._moving: list[tuple[Line2D, list[tuple[np.ndarray, np.ndarray]]]] = []

        def draw(axes: Axes, name: str) -> Axes:
            profiles = [profile(frames, frames.fields[name][row]) for row in rows]
            low, high = limits(*(u for _, u in profiles))
            margin = (high - low) / 20
            axes.set(xlim=frames.interval, ylim=(low - margin, high + margin))
            axes.plot(*profiles[0], color=GREY, linewidth=0.8)
            self._moving.append((axes.plot(*profiles[0], color=COLOURS[0])[0], profiles))
            label(axes, labels("x"), labels(name))
            return axes

        top = draw(ax, *frames.fields) if ax else field_page(scene, 2.6, draw)
        self.figure: Figure = top.figure.figure
        # A fixed number of decimals keeps the clock from jittering.
        times = frames.times[rows]
        decimals = max(0, 2 - int(np.floor(np.log10(np.ptp(times) / labels.unit("t")[1] or 1))))
        self._readings = [labels.at("t", time, f".{decimals}f") for time in times]
        self._clock = top.set_title(self._readings[0], loc="left", fontsize=11)
        self._clock.set(**lettering(self._readings[0]))
        self._milliseconds = min(6000 // len(rows), 500)  # for each picture: 6 s in all
        super().__init__(self.figure, self._pose, len(rows), interval=self._milliseconds)

    def __del__(self) -> None:
        """Matplotlib would warn that a movie which only `write` has drawn was never drawn."""

    def _pose(self, index: int) -> list[Artist]:
        self._clock.set_text(self._readings[index])
        for line, profiles in self._moving:
            line.set_data(*profiles[index])
        return [self._clock, *(line for line, _ in self._moving)]

    def _repr_html_(self) -> str:
        with io.BytesIO() as file:
            self._gif(file, None)
            return f'<img src="data:image/gif;base64,{base64.b64encode(file.getvalue()).decode()}">'

    def write(self, path: Path, *, format: str | None = None, dpi: float | None = None) -> None:
        """Write the movie whole or not at all, by default in the format of the path's suffix."""
        kind = (format or path.suffix[1:] or "gif").lower()
        if kind not in MOVIE_FORMATS:
            raise InputError(
                f"Cannot save an animation as {format or path.name}. Use .gif or .mp4."
            )
        if kind == "mp4" and not writers.is_available("ffmpeg"):
            raise InputError("An .mp4 needs the program ffmpeg. Install it, or use .gif.")
        with replacing(path) as partial, partial.open("wb") as file:
            if kind == "gif":
                self._gif(file, dpi)
            else:
                with without_glyph_warnings():
                    options: dict[str, Any] = {"dpi": dpi, "extra_args": ["-f", "mp4"]}
                    self.save(partial.absolute(), "ffmpeg", **options)

    def _gif(self, file: IO[bytes], dpi: float | None) -> None:
        figure = self.figure
        own_canvas = figure.canvas
        own_dpi = figure.dpi
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(dpi or own_dpi)
        try:
            with without_glyph_warnings(), figure.canvas.callbacks.blocked(signal="draw_event"):
                first, *others = self._pictures(canvas)
        finally:
            figure.set_dpi(own_dpi)
            figure.set_canvas(own_canvas)
        durations = [self._milliseconds] * len(others) + [1000]  # a pause before the loop
        options = {"save_all": True, "loop": 0, "optimize": False}
        first.save(file, "GIF", append_images=others, duration=durations, **options)

    def _pictures(self, canvas: FigureCanvasAgg) -> list[Image.Image]:
        """Draw the axes once, and only the curves and the clock for each picture."""
        for artist in self._pose(0):
            artist.set_alpha(0)
        canvas.draw()
        background = canvas.copy_from_bbox(self.figure.bbox)
        pictures: list[Image.Image] = []
        for index in range(len(self._readings)):
            canvas.restore_region(background)
            for artist in self._pose(index):
                artist.set_alpha(1)
                self.figure.draw_artist(artist)
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            # Sharing the first picture's palette avoids flicker.
            palette = pictures[0] if pictures else _palette(picture)
            pictures.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
        return pictures


def _palette(picture: Image.Image) -> Image.Image:
    palette = picture.quantize(colors=64)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[colours.min(axis=1) >= 246] = 255  # or Pillow would take a light grey for the paper
    palette.putpalette(colours.astype(np.uint8).tobytes())
    return palette
