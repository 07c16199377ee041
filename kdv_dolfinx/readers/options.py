"""What a case can say about a table of samples, besides where it is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """How to read a table."""

    missing: tuple[float, ...] | None = None  # codes for a gap; with (), every number is data
    bridge: int = 0  # the most missing samples in a row that interpolation may span
    origin: str | None = None  # the stamp from which stamps are counted, if not the earliest
    sheet: str | int | None = None  # of a workbook, by name or by number from 1
    dates: str | None = None  # "dmy", "mdy" or "ymd", or "serial" for a spreadsheet's days
    profile: int | None = None  # which of a file's profiles, by number from 1
    average: float | None = None  # the width of the bins; 0 averages equal arguments alone
    trim: bool = False  # whether gaps before the first value and after the last are dropped


PLAIN = Reading()
