"""The names and units that a case gives to the variables of its result."""

from collections.abc import Mapping

from kdv_dolfinx.case.section import Section


def read_labels(section: Section, key: str) -> dict[str, str]:
    """Return a table of texts by variable, in which "t" may stand for "time"."""
    table = section.entries.get(key, {})
    if not isinstance(table, Mapping) or not all(
        (isinstance(text, str) and text.isprintable() and text.strip()) or text == 1
        for text in table.values()
    ):
        example = '{ x = "m", time = "s" }' if key == "units" else '{ u = "surface elevation" }'
        raise section.error(key, f"a quoted text for each variable, as in {example}")
    return {"time" if name == "t" else name: str(text) for name, text in table.items()}
