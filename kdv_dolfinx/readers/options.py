"""What a case can say about a table of samples, besides where it is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """How to read a table.

    Attributes:
        missing: The codes for a missing value. With an empty tuple every number is data; else
            one that looks like another code is refused.
        bridge: The most missing samples in a row that interpolation may span.
        origin: The time stamp from which stamps are counted. None takes the first.
        sheet: A workbook's sheet, by name or by number from 1.
        dates: "dmy", "mdy" or "ymd" for the order in a date, or "serial" for a spreadsheet's days.
        profile: Which of a file's profiles, by number from 1.
        average: The width of the bins in which samples are averaged; 0 for equal arguments alone.
        trim: Whether the samples start at the first value and stop at the last, without gaps.
    """

    missing: tuple[float, ...] | None = None
    bridge: int = 0
    origin: str | None = None
    sheet: str | int | None = None
    dates: str | None = None
    profile: int | None = None
    average: float | None = None
    trim: bool = False


PLAIN = Reading()
