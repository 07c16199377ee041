"""Text in pictures: with its units, and in a font that has its letters.

A caller's $...$ is mathematics. Text from a case or a file never is, and passes through `literal`.
"""

import functools
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font
from matplotlib.mathtext import MathTextParser

from kdv_dolfinx.constants import SECONDS_IN

_SCALES = {("m", "km"): 1e3} | {("s", unit): seconds for unit, seconds in SECONDS_IN.items()}
_FEWEST_UNITS = 3  # that an axis must span before the larger unit reads better

type _Texts = Mapping[str, str]


class AxisLabel(str):
    """The label of an axis whose ticks count in a unit that is `scale` times the data's."""

    scale = 1.0


class Labels:
    """The stored names and units of "x", "t", fields and invariants, and those shown instead."""

    def __init__(self, names: _Texts, units: _Texts, x: float = 0, t: float = 0) -> None:
        """Kilometres or hours are shown if the spans `x` or `t` have several."""
        self.names = keyed(names)
        self.units = keyed(units)
        self.shown_names: dict[str, str] = {}
        self.shown_units = {
            key: larger
            for key, span, own, larger in (("x", x, "m", "km"), ("t", t, "s", "h"))
            if self.units.get(key) == own and span >= _FEWEST_UNITS * _SCALES[own, larger]
        }

    def name(self, key: str, length: int = 60) -> str:
        if key in self.shown_names:
            return typeset(self.shown_names[key])
        return literal(self.names.get(key, key), length)

    def unit(self, key: str) -> tuple[str, float]:
        """Return the unit that is shown, and its size in that of the data."""
        own = self.units.get(key, "")
        unit = typeset(self.shown_units[key]) if key in self.shown_units else literal(own, 60)
        scale = _SCALES.get((own, unit), 1.0) if key in ("x", "t") else 1.0
        return "" if unit == "1" else unit, scale

    def __call__(self, key: str) -> AxisLabel:
        unit, scale = self.unit(key)
        text = AxisLabel(f"{self.name(key)} ({unit})" if unit else self.name(key))
        text.scale = scale
        return text

    def at(self, key: str, value: float, layout: str = ".6g") -> str:
        """Return a text such as "t = 2 s"."""
        unit, scale = self.unit(key)
        return f"{key} = {value / scale:{layout}} {unit}".strip()


def keyed(texts: _Texts) -> dict[str, str]:
    return {"t" if key == "time" else key: str(text) for key, text in texts.items()}


def literal(text: str, length: int = 30) -> str:
    """Return the text as one printable line of at most this length, without mathematics."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return (line if len(line) <= length else line[: length - 1] + "…").replace("$", r"\$")


def typeset(text: str) -> str:
    """Return a caller's text, with its mathematics unless that is faulty."""
    try:
        if "$" in text:
            MathTextParser("path").parse(text)
    except ValueError:
        return text.replace("$", r"\$")
    return text


def lettering(text: str) -> dict[str, Any]:
    """Return the properties with which Matplotlib draws this text, whatever its settings."""
    fonts = {} if text.isascii() else {"fontfamily": _families(text, *rcParams["font.family"])}
    return {"parse_math": "$" in text, "usetex": False, **fonts}


@functools.lru_cache
def _families(text: str, *preferred: str) -> list[str]:
    """Return the preferred font families, and then others for the letters that they lack."""
    families = list(preferred)
    usual = FT2Font(font_manager.findfont(font_manager.FontProperties(family=list(preferred))))
    missing = {c for c in text if c.isprintable() and not usual.get_char_index(ord(c))}
    known = {entry.fname for entry in font_manager.fontManager.ttflist}
    # Matplotlib's own list does not notice fonts installed since it was made.
    paths = {*known, *font_manager.findSystemFonts()} if missing else ()
    for path in sorted(paths, key=lambda path: ("sans" not in path.lower(), path)):
        with suppress(OSError, RuntimeError, NotImplementedError):  # broken, or of bitmaps only
            font = FT2Font(path) if missing and "LastResort" not in path else usual
            if found := {c for c in missing if font.get_char_index(ord(c))}:
                if path not in known:
                    font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                missing -= found
    return families
