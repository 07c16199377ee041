"""Text in pictures: taken literally, in a font that has its letters, with its units."""

import functools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font
from matplotlib.mathtext import MathTextParser


class Typeset(str):
    """A label from a Python call, whose $...$ is mathematics. Text from files never is."""


class Rescaled(str):
    """The label of an axis whose ticks count in a unit that is `scale` times the data's."""

    text: str
    scale: float

    @classmethod
    def of(cls, text: str, scale: float) -> "Rescaled":
        label = cls(text)
        label.text = text  # which may be `Typeset`
        label.scale = scale
        return label


_SCALES = {("m", "km"): 1e3, ("s", "min"): 60.0, ("s", "h"): 3600.0, ("s", "d"): 86400.0}
_LARGER = {"m": "km", "s": "h"}
_FEWEST_UNITS = 3  # that an axis must span before the larger unit reads better


@dataclass(frozen=True)
class Labels:
    """What to call "x", "t", the fields and the invariants, and their units.

    `shown` has the larger units in which some of them are drawn. The data stay in `units`.
    """

    names: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    shown: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def stored(cls, names: Mapping[str, str], units: Mapping[str, str]) -> "Labels":
        """Return the labels that a case or a file gives, which call t "time"."""
        return cls().updated(names, units, str)

    def spanning(self, **spans: float) -> "Labels":
        """Return these labels with kilometres or hours for the axes that are long enough."""
        larger = {key: _LARGER[unit] for key in spans if (unit := self.units.get(key)) in _LARGER}
        scales = {key: _SCALES[self.units[key], unit] for key, unit in larger.items()}
        shown = {key: larger[key] for key in larger if spans[key] >= _FEWEST_UNITS * scales[key]}
        return replace(self, shown=shown)

    def unit(self, key: str) -> tuple[str, float]:
        """Return the unit that is shown, and its size in that of the data."""
        own = self.units.get(key, "")
        unit = self.shown.get(key, own)
        return "" if unit == "1" else unit, _SCALES.get((own, unit), 1.0)

    def __call__(self, key: str) -> str:
        """Return an axis's label."""
        name = self.names.get(key, key)
        unit, scale = self.unit(key)
        text = f"{name} ({unit})" if unit else name
        is_typeset = isinstance(name, Typeset) or isinstance(unit, Typeset)
        text = Typeset(text) if is_typeset else shorten(text, length=60)
        return text if scale == 1 else Rescaled.of(text, scale)

    def at(self, key: str, value: float, layout: str = ".6g") -> str:
        """Return a text such as "t = 2 s"."""
        unit, scale = self.unit(key)
        text = f"{key} = {value / scale:{layout}} {unit}".strip()
        return Typeset(text) if isinstance(unit, Typeset) else text

    def updated(
        self, names: Mapping[str, str], units: Mapping[str, str], kind: type[str] = Typeset
    ) -> "Labels":
        """Return these labels with a caller's in place of some."""

        def given(texts: Mapping[str, str]) -> dict[str, str]:
            return {"t" if key == "time" else key: kind(text) for key, text in texts.items()}

        asked = given(units)
        renamed = {
            key: unit
            for key, unit in asked.items()
            if key not in ("x", "t") or (self.units.get(key), unit) not in _SCALES
        }
        return Labels(
            {**self.names, **given(names)}, {**self.units, **renamed}, {**self.shown, **asked}
        )


def shorten(text: str, length: int = 30) -> str:
    """Return the text as one printable line of at most this length."""
    if isinstance(text, Typeset):
        return text
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= length else line[: length - 1] + "…"


def lettering(text: str) -> dict[str, Any]:
    """Return the properties with which Matplotlib draws this text as it was meant."""
    properties: dict[str, Any] = {"parse_math": _is_mathematics(text), "usetex": False}
    if not text.isascii():
        properties["fontfamily"] = _families(text, tuple(rcParams["font.family"]))
    return properties


def _is_mathematics(text: str) -> bool:
    if not isinstance(text, Typeset) or "$" not in text:
        return False
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


@functools.lru_cache
def _families(text: str, preferred: tuple[str, ...]) -> list[str]:
    """Return the preferred font families, and then others for the letters that they lack."""
    usual = FT2Font(font_manager.findfont(font_manager.FontProperties(family=list(preferred))))
    families = list(preferred)
    missing = {c for c in text if c.isprintable() and not usual.get_char_index(ord(c))}
    for path in _font_files() if missing else ():
        with suppress(OSError, RuntimeError, NotImplementedError):  # broken, or of bitmaps only
            font = FT2Font(path)
            if found := {c for c in missing if font.get_char_index(ord(c))}:
                # Matplotlib's own list does not notice fonts installed since it was made.
                if path not in {entry.fname for entry in font_manager.fontManager.ttflist}:
                    font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                missing -= found
        if not missing:
            break
    return families


@functools.cache
def _font_files() -> list[str]:
    """Return the fonts that are installed, those without serifs first."""
    known = [entry.fname for entry in font_manager.fontManager.ttflist]
    paths = {path for path in (*known, *font_manager.findSystemFonts()) if "LastResort" not in path}
    return sorted(paths, key=lambda path: ("sans" not in path.lower(), path))
