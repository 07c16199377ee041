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
    """

    missing: tuple[float, ...] | None = None
    bridge: int = 0
    origin: str | None = None
    sheet: str | int | None = None


PLAIN = Reading()
