"""The numbers that a fit seeks, as one vector."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from kdv_dolfinx.case.case import read_constants
from kdv_dolfinx.case.changes import Tables, check_constant_is_used
from kdv_dolfinx.case.data import data_entries, read_data_tables
from kdv_dolfinx.case.section import KEYS, Section
from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.samples import MIN_SAMPLES
from kdv_dolfinx.studies.plan import swept_key

_KEYS = ("start", "least", "most", "nodes", "roughness")
_MOST_NUMBERS = 100  # each costs a run in every iteration
_NUMERICAL = ("accuracy.", "parallel.", "petsc.", "study.", "output.", "time.", "domain.")


class Unknown(NamedTuple):
    """One number of the case, or the values of a table at its `nodes`."""

    key: str
    start: list[float]
    least: float
    most: float
    scale: float  # the size that the user expects, as far as the start and the bounds tell
    nodes: np.ndarray | None
    penalty: np.ndarray  # the matrix of second differences, times the roughness


class Unknowns:
    """The unknowns by the user's names. Each array has an entry for each of their numbers."""

    def __init__(self, given: object, tables: Tables) -> None:
        if not (isinstance(given, Mapping) and given):
            raise InputError(
                'A fit needs its unknowns with their starts, as in unknowns={"dispersion": 0.01}, '
                "or in a case file under [fit.unknowns]."
            )
        self.named = {name: _unknown(name, value, tables) for name, value in _flat(given)}
        each = list(self.named.values())
        if len({unknown.key for unknown in each}) < len(each):
            raise InputError(f"Two of {', '.join(self.named)} are the same entry. Remove one.")
        self.owner = np.repeat(range(len(each)), [len(unknown.start) for unknown in each])
        if len(self.owner) > _MOST_NUMBERS:
            raise InputError(
                f"The unknowns are {len(self.owner):,} numbers, and a fit takes {_MOST_NUMBERS}. "
                "Give a table fewer nodes."
            )
        self.start = np.concatenate([unknown.start for unknown in each])
        self.least = np.array([unknown.least for unknown in each])[self.owner]
        self.most = np.array([unknown.most for unknown in each])[self.owner]
        self.scale = np.array([unknown.scale for unknown in each])[self.owner]
        self.reach = self.scale  # what would change the solution by its own size, as last measured
        self.penalty = block_diag(*(unknown.penalty for unknown in each))

    def by_name(self, vector: np.ndarray) -> dict[str, Any]:
        """Return a number for each unknown, or a list for a table."""
        parts = (vector[self.owner == index].tolist() for index in range(len(self.named)))
        return {
            name: part[0] if unknown.nodes is None else part
            for (name, unknown), part in zip(self.named.items(), parts, strict=True)
        }

    def clip(self, vector: np.ndarray) -> np.ndarray:
        return vector.clip(self.least, self.most)

    def names_where(self, chosen: np.ndarray) -> str:
        return " and ".join(np.array(list(self.named))[np.unique(self.owner[chosen])])

    def changes(self, vector: np.ndarray, tables: Tables) -> dict[str, Any]:
        """Return the entries that give a case these values."""
        changes = {}
        for unknown, value in zip(self.named.values(), self.by_name(vector).values(), strict=True):
            if unknown.nodes is not None:
                old = tables.get("data", {}).get(unknown.key.removeprefix("data."), {})
                usual = "linear" if len(value) < MIN_SAMPLES else "smooth"
                kind = data_entries(old).get("interpolation", usual)
                samples = unknown.nodes, np.array(value)
                value = {"samples": samples, "missing": [], "interpolation": kind}
            changes[unknown.key] = value
        return changes


def _flat(given: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads constants.d = 1 as a table within a table."""
    for name, value in given.items():
        is_table = isinstance(value, Mapping)
        if is_table and (name in KEYS or (value and value.keys().isdisjoint(_KEYS))):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _unknown(name: str, given: Any, tables: Tables) -> Unknown:
    key = f"data.{name}" if name in tables.get("data", {}) else swept_key(tables, name)
    check_constant_is_used(tables, key)
    if key.startswith(_NUMERICAL) and key != "time.start":
        raise InputError(f"{key} cannot be fitted. If it is physical, write it with a constant.")
    is_table = key.startswith("data.") or (isinstance(given, Mapping) and "nodes" in given)
    if not isinstance(given, Mapping):
        has_bounds = isinstance(given, tuple if is_table else tuple | list) and len(given) == 3
        given = dict(zip(_KEYS, given, strict=False)) if has_bounds else {"start": given}
    given = {k: v for k, v in given.items() if not (k in _KEYS[1:3] and v in (np.inf, -np.inf))}
    constants = read_constants(tables.get("constants", {}))
    section = Section(f"fit.unknowns.{name}", given, constants, _KEYS if is_table else _KEYS[:3])
    nodes, start = _table(section, key, tables) if is_table else (None, section.numbers("start"))
    if len(start) != (1 if nodes is None else len(nodes)):
        raise section.error("start", "a number, or (start, least, most); or one for each node")
    least = section.number("least") if "least" in section else -np.inf
    most = section.number("most") if "most" in section else np.inf
    if not (least <= min(start) and max(start) <= most and least < most):
        raise InputError(
            f"The start of {name} must lie between its bounds, {least:g} and {most:g}. Give "
            "(start, least, most) in that order."
        )
    span = most - least
    scale = min(max(map(abs, start)), span) or (span if span < np.inf else 1.0)
    penalty = np.zeros((0, len(start)))
    if nodes is not None and "roughness" in section:
        slopes = np.diff(np.eye(len(nodes)), axis=0) / np.diff(nodes)[:, None]
        penalty = section.number("roughness") * np.diff(nodes).mean() * np.diff(slopes, axis=0)
    return Unknown(key, start, least, most, scale, nodes, penalty)


def _table(section: Section, key: str, tables: Tables) -> tuple[np.ndarray, list[float]]:
    """Return the nodes and the values at the start. The case's table gives what is left out."""
    name = key.removeprefix("data.")
    nodes = np.array(section.numbers("nodes"))
    start = section.numbers("start")
    if name in tables.get("data", {}):
        table = read_data_tables({name: tables["data"][name]}, section.constants)[name]
        if len(table.axes) > 1:
            raise InputError(f"{key} has two arguments. A fit finds tables of one.")
        nodes = nodes if len(nodes) else table.axes[0].argument
        start = start or table.axes[0](nodes).tolist()
    if len(nodes) < 2 or (np.diff(nodes) <= 0).any():
        raise section.error("nodes", "two or more rising points, at which the table is sought")
    return nodes, start * len(nodes) if len(start) == 1 else start
