"""The norm that local errors are measured against."""

from dataclasses import dataclass


@dataclass
class ErrorScale:
    """The solution's own norm, unless that is small beside what it was or will be.

    Attributes:
        floor: The share of the largest norm below which the reference does not fall.
        least: A norm that forcing will bring u to.
        from_rest: Whether u starts at 0. No step then changes it by a small part of itself, so
            the first norm that is seen becomes `least`, if that is unknown.
        largest: The largest norm so far.
    """

    floor: float
    least: float = 0.0
    from_rest: bool = False
    largest: float = 0.0

    def reference(self, norm: float) -> float:
        if self.from_rest and not self.least:
            self.least = norm
        return max(norm, self.least, self.floor * self.largest)

    def note(self, norm: float) -> None:
        self.largest = max(self.largest, norm)
