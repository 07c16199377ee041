"""Tables as aligned text and as HTML."""

import html
from collections.abc import Mapping, Sequence
from typing import Any


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return right-aligned columns under a rule."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def column_table(columns: Mapping[str, Sequence[str]]) -> str:
    """Return `table` for cells that are given by their headers."""
    return table(list(columns), list(zip(*columns.values(), strict=True)))


def html_table(above: str, columns: Mapping[str, Sequence[str]], below: str = "") -> str:
    """Return the same for a notebook, between two paragraphs."""

    def row(tag: str, cells: Any) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
    grid = f"<table><thead>{row('th', columns)}</thead><tbody>{body}</tbody></table>"
    return f"<p>{html.escape(above)}</p>{grid}<p>{html.escape(below)}</p>"


def cell(value: Any, layout: str, scale: float = 1) -> str:
    """Format a number; None is blank."""
    return "" if value is None else format(value * scale, layout)


def tidy(values: Sequence[Any]) -> list[str]:
    """Return short texts that tell a sweep's values apart: 0.3 for 0.30000000000000004."""
    for digits in range(6, 18):  # 17 digits tell any two doubles apart
        texts = [f"{v:.{digits}g}" if isinstance(v, float) else str(v) for v in values]
        if len(set(texts)) == len(texts):
            return texts
    return [f"{number}: {text}" for number, text in enumerate(texts, 1)]
