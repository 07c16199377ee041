"""The [boundary] table: what holds at the two ends. Only the equation can say if it is enough."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from kdv_dolfinx.case.section import Section
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression

SIDES = ("left", "right")


@dataclass(frozen=True)
class End:
    """One end of the interval.

    Attributes:
        kind: Whether its conditions are given, are taken from the exact solution, or are those
            of a line that goes on.
        values: The given conditions, as expressions in t, by keys such as "u" and "u_x".
    """

    side: str
    kind: Literal["given", "exact", "open"]
    values: Mapping[str, Expression] = field(default_factory=dict)

    @property
    def normal(self) -> int:
        """The outward direction."""
        return -1 if self.side == "left" else 1


def read_boundary(section: Section, has_exact: bool) -> tuple[End, ...]:
    """Return the left and the right end, or nothing for a periodic interval."""
    if not section.entries:
        return ()
    return tuple(_end(section, side, has_exact) for side in SIDES)


def _end(section: Section, side: str, has_exact: bool) -> End:
    entry = section.entries.get(side)
    if isinstance(entry, Mapping):
        if key := next((key for key, value in entry.items() if callable(value)), None):
            raise InputError(
                f"boundary.{side}.{key} is a Python function. Give an expression in t, or samples "
                "as a pair (times, values)."
            )
        conditions = section.inner(side)
        values = {key: conditions.expression(key, "t") for key in conditions.entries}
        return End(side, "given", values)
    if not isinstance(entry, str):
        raise section.error(side, 'conditions such as { u = "sin(t)" }, or "open", or "exact"')
    if entry == "periodic":
        raise InputError(f'boundary.{side} is "periodic". For that, remove the table [boundary].')
    if entry not in ("open", "exact"):
        raise InputError(
            f"{unknown_name(f'boundary.{side}', entry, ('open', 'exact'))} "
            'A condition is a table, such as { u = "sin(t)" }.'
        )
    if entry == "exact" and not has_exact:
        raise InputError(f'boundary.{side} is "exact", and the case has no [exact]. Add it.')
    return End(side, "open" if entry == "open" else "exact")
