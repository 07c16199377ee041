"""The [boundary] table: what holds at the two ends. Only the equation can say if it is enough."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from kdv_dolfinx.case.section import Section
from kdv_dolfinx.errors import InputError, unknown_name
from kdv_dolfinx.expressions.expression import Expression

_NAMED = ("open", "wall", "exact")


@dataclass(frozen=True)
class End:
    """One end of the interval.

    Attributes:
        kind: "given" conditions, those of the "exact" solution, of an "open" line that goes on, or
            of a "wall".
        values: The given conditions, as expressions in t, by keys such as "u" and "u_x". An open
            end may have "incident".
    """

    side: str
    kind: str
    values: Mapping[str, Expression] = field(default_factory=dict)

    @property
    def normal(self) -> int:
        """The outward direction."""
        return -1 if self.side == "left" else 1


def read_end(section: Section, side: str, has_exact: bool) -> End:
    entry = section.entries.get(side)
    if isinstance(entry, Mapping):
        if key := next((key for key, value in entry.items() if callable(value)), None):
            raise InputError(
                f"boundary.{side}.{key} is a Python function. Give an expression in t, or samples "
                "as a pair (times, values)."
            )
        conditions = section.inner(side)
        values = {key: conditions.expression(key, "t") for key in conditions.entries}
        if "incident" in values and len(values) > 1:
            raise InputError(f"boundary.{side}.incident takes no other condition. Remove those.")
        return End(side, "open" if "incident" in values else "given", values)
    if not isinstance(entry, str):
        raise section.error(side, 'conditions such as { u = "sin(t)" }, "open", "wall" or "exact"')
    if entry == "periodic":
        raise InputError(f'boundary.{side} is "periodic". For that, remove the table [boundary].')
    if entry not in _NAMED:
        error = unknown_name(f"boundary.{side}", entry, _NAMED)
        raise InputError(f'{error} A condition is a table, such as {{ u = "sin(t)" }}.')
    if entry == "exact" and not has_exact:
        raise InputError(f'boundary.{side} is "exact", and the case has no [exact]. Add it.')
    return End(side, entry)
