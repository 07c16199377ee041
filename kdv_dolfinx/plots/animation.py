"""The fields in motion."""

import base64
import io
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.animation import FuncAnimation, writers
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.output.writing import replacing
from kdv_dolfinx.plots.lettering import typeset
from kdv_dolfinx.plots.picture import Request, entitle, without_glyph_warnings
from kdv_dolfinx.plots.profiles import each_field
from kdv_dolfinx.plots.scene import Scene, chosen_frames, limits, profile
from kdv_dolfinx.plots.style import COLOURS, GREY, label

MOVIE_FORMATS = ("gif", "mp4")
_MOST_PICTURES = 201  # Pillow holds them all in memory


class Movie(FuncAnimation):
    """The profiles on fixed axes, over the first one in grey. It plays in a notebook."""

    def __init__(self, scene: Scene, request: Request) -> None:
        """Set it up, and save it if the request has a path."""
        labels = scene.labels
        self._rows = chosen_frames(scene.frames, _MOST_PICTURES)
        self._moving: dict[Any, list[tuple[np.ndarray, np.ndarray]]] = {}  # each line's profiles
        top = each_field(self._set_up, scene, request.ax, height=2.6)
        self.figure = top.figure.figure
        # A fixed number of decimals keeps the clock from jittering.
        times = scene.frames.times[self._rows]
        decimals = max(0, 2 - int(np.floor(np.log10(np.ptp(times) / labels.unit("t")[1] or 1))))
        self._readings = [labels.at("t", time, f".{decimals}f") for time in times]
        self._clock = entitle(top, self._readings[0])
        self._milliseconds = min(6000 // len(times), 500)  # for each picture: 6 s in all
        super().__init__(self.figure, self._pose, len(times), interval=self._milliseconds)
        if request.title is not None:  # the left is the clock's place
            entitle(request.ax or self.figure, typeset(str(request.title)), "right")
        if request.path is not None:
            self.write(Path(request.path), format=request.format, dpi=request.dpi)
        elif request.dpi and not request.ax:
            self.figure.set_dpi(request.dpi)

    def __del__(self) -> None:
        """Matplotlib would warn that a movie which only `write` has drawn was never drawn."""

    def _set_up(self, axes: Axes, scene: Scene, name: str) -> None:
        profiles = [profile(scene.frames, scene.frames.fields[name][row]) for row in self._rows]
        low, high = limits(*(u for _, u in profiles))
        margin = (high - low) / 20
        axes.set(xlim=scene.frames.interval, ylim=(low - margin, high + margin))
        axes.plot(*profiles[0], color=GREY, linewidth=0.8)
        self._moving[axes.plot(*profiles[0], color=COLOURS[0])[0]] = profiles
        label(axes, scene.labels("x"), scene.labels(name))

    def _pose(self, index: int) -> list[Any]:
        self._clock.set_text(self._readings[index])
        for line, profiles in self._moving.items():
            line.set_data(*profiles[index])
        return [self._clock, *self._moving]

    def _repr_html_(self) -> str:
        file = io.BytesIO()
        self._gif(file, None)
        return f'<img src="data:image/gif;base64,{base64.b64encode(file.getvalue()).decode()}">'

    def write(self, path: Path, *, format: str | None = None, dpi: float | None = None) -> None:
        """Write the movie whole or not at all, by default in the format of the path's suffix."""
        kind = (format or path.suffix[1:] or "gif").lower()
        if kind not in MOVIE_FORMATS:
            name = format or path.name
            raise InputError(f"Cannot save an animation as {name}. Use .gif or .mp4.")
        if kind == "mp4" and not writers.is_available("ffmpeg"):
            raise InputError("An .mp4 needs the program ffmpeg. Install it, or use .gif.")
        with replacing(path) as partial, partial.open("wb") as file, without_glyph_warnings():
            if kind == "gif":
                self._gif(file, dpi)
            else:
                self.save(partial.absolute(), "ffmpeg", dpi=dpi, extra_args=["-f", "mp4"])

    def _gif(self, file: IO[bytes], dpi: float | None) -> None:
        figure = self.figure
        own = {"dpi": figure.dpi, "canvas": figure.canvas}
        canvas = FigureCanvasAgg(figure)
        figure.set_dpi(dpi or figure.dpi)
        try:
            with without_glyph_warnings(), canvas.callbacks.blocked(signal="draw_event"):
                first, *others = self._pictures(canvas)
        finally:
            figure.set(**own)
        durations = [self._milliseconds] * len(others) + [1000]  # a pause before the loop
        options = {"save_all": True, "loop": 0, "optimize": False}
        first.save(file, "GIF", append_images=others, duration=durations, **options)

    def _pictures(self, canvas: FigureCanvasAgg) -> Iterator[Image.Image]:
        """Draw the axes once, and only the curves and the clock for each picture."""
        for artist in self._pose(0):
            artist.set_alpha(0)
        canvas.draw()
        background = canvas.copy_from_bbox(self.figure.bbox)
        palette = None
        for index in range(len(self._rows)):
            canvas.restore_region(background)
            for artist in self._pose(index):
                artist.set_alpha(1)
                self.figure.draw_artist(artist)
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            if not palette:  # sharing the first picture's avoids flicker
                palette = picture.quantize(colors=64)
                colours = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
                colours[colours.min(axis=1) >= 246] = 255  # or the paper would turn light grey
                palette.putpalette(colours.tobytes())
            yield picture.quantize(palette=palette, dither=Image.Dither.NONE)
