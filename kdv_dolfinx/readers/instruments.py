"""Instruments' files, read by what they declare: Sea-Bird, LabVIEW, NDBC and Argo."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kdv_dolfinx.errors import InputError, counted
from kdv_dolfinx.readers.arrays import PROFILE_AXES, Arrays, NamedArray, unpacked
from kdv_dolfinx.readers.cells import parse_columns
from kdv_dolfinx.readers.lines import Lines
from kdv_dolfinx.readers.options import PLAIN
from kdv_dolfinx.readers.stamps import to_seconds
from kdv_dolfinx.readers.text import library_errors

_SEA_BIRD_WIDTH = 11  # of a cell, which a long number fills up to the one before
_NDBC_CODES = {  # It fills a missing value's cell with nines.
    **dict.fromkeys(("WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "PTDY", "TIDE"), 99),
    **dict.fromkeys(("WDIR", "WD", "MWD", "ATMP", "WTMP", "DEWP"), 999),
    **dict.fromkeys(("PRES", "BAR", "HEIGHT"), 9999),
}
_ARGO_BAD = b"4"

type _Rows = dict[int, list[str]]  # the cells of each line of data


def instrument_arrays(text: Lines) -> Arrays | None:
    """Return the columns of a text that is in one of these formats, or else None."""
    with library_errors(text.source):
        if text.lines[0].startswith("LabVIEW Measurement"):
            return _labview(text.lines, text.source)
        if re.match(r"#?YY(YY)? +MM +DD +hh\b", text.lines[0]):
            return _ndbc(text.lines, text.source)
        if any(line.startswith("# name 0 = ") for line in text.probe):
            return _sea_bird(text.lines, text.source)
    return None


def _arrays(declared: Sequence[tuple[str, dict[str, Any]]], rows: _Rows, path: str) -> Arrays:
    """Return the columns that have these names and attributes."""
    if not rows:
        raise InputError(f"{path} has no rows of numbers below its header. Export it again.")
    for line, cells in rows.items():
        if len(cells) != len(declared):
            raise InputError(
                f"{path}, row {line + 1} has {len(cells)} cells, and the header declares "
                f"{len(declared)}. Correct the row or remove it."
            )
    columns = zip(declared, parse_columns(list(zip(*rows.values(), strict=True))), strict=True)
    variables = [unpacked(name, data, ["row"], marks, False) for (name, marks), data in columns]
    return Arrays(variables, lines=list(rows))


def _sea_bird(lines: list[str], path: str) -> Arrays:
    ends = [index for index, line in enumerate(lines) if "*END*" in line]
    end = 1 + (ends[0] if ends else max(i for i, line in enumerate(lines) if line[:1] == "#"))
    header = "\n".join(lines[:end])
    if re.search(r"^# file_type = binary", header, re.M):
        raise InputError(f"{path} is a binary cast. Convert it with the output format ASCII.")
    flags = [float(flag) for flag in re.findall(r"^# bad_flag = (\S+)", header, re.M)]
    declared = [
        (name.strip(), {"description": description.strip(), "missing_value": flags})
        for name, description in re.findall(r"^# name \d+ = ([^:\n]*):?(.*)", header, re.M)
    ]
    rows = {index: line.split() for index, line in enumerate(lines[end:], end) if line.strip()}
    full_length = _SEA_BIRD_WIDTH * len(declared)
    for index, cells in rows.items():
        if len(cells) < len(declared) and len(lines[index].rstrip()) == full_length:
            rows[index] = re.findall("." * _SEA_BIRD_WIDTH, lines[index].rstrip())
    return _arrays(declared, rows, path)


def _ndbc(lines: list[str], path: str) -> Arrays:
    rows = {index: line.split() for index, line in enumerate(lines) if line.lstrip()[:1].isdigit()}
    names = lines[0].lstrip("#").split()
    return _arrays([(n, {"missing_value": _NDBC_CODES.get(n, [])}) for n in names], rows, path)


def _labview(lines: list[str], path: str) -> Arrays:
    """Each segment has a header of keys and values, a row of names, and then its samples."""
    separator = lines[0].removeprefix("LabVIEW Measurement")[:1].strip(" ") or "\t"
    declared: dict[str, list[str]] = {}
    segments: list[tuple[dict[str, list[str]], _Rows]] = []
    for index, line in enumerate(each.rstrip(" ") for each in lines):
        key, *cells = (line if separator == "," else line.replace(",", ".")).split(separator)
        if key[:1].isalpha() or key.startswith("*"):
            declared[key] = line.split(separator)[1:] if key == "X_Value" else cells
            if key == "X_Value":
                segments.append((dict(declared), {}))
        elif segments and (key or any(cells)):
            segments[-1][1][index] = [key, *cells]
    if not segments:
        raise InputError(f"{path} has no row of names that starts with X_Value. Export it again.")
    channels = map(str.strip, declared["X_Value"])
    names = ["X_Value", *(name for name in channels if name not in ("", "Comment"))]
    rows: _Rows = {}
    for header, own in segments:
        if header["X_Value"] != declared["X_Value"]:
            raise InputError(f"{path} has segments with different channels. Save them apart.")
        if declared.get("X_Columns", [""])[0] == "No":
            times = _labview_times(header, segments[0][0], len(own), path)
            own = {line: [repr(t), *own[line][1:]] for line, t in zip(own, times, strict=True)}
        # A row lacks the cells of channels that have ended, and may have a comment.
        rows |= {line: (cells + [""] * len(names))[: len(names)] for line, cells in own.items()}
    return _arrays([(name, {}) for name in names], rows, path)


def _labview_times(
    header: dict[str, list[str]], first: dict[str, list[str]], count: int, path: str
) -> list[float]:
    starts = {float(cell) for cell in header["X0"] if cell}
    steps = {float(cell) for cell in header["Delta_X"] if cell}
    if len(starts) > 1 or len(steps) > 1:
        raise InputError(
            f"{path} has channels with different times, and no columns of those. Save it with one "
            "X column for each channel."
        )
    start = starts.pop()
    if header is not first and header["X0"] == first["X0"]:  # each counts from its own stamp
        stamps = [f"{each['Date'][0]} {each['Time'][0]}" for each in (first, header)]
        start += np.diff(to_seconds(np.array(stamps), {}, PLAIN, path)[0])[0]
    return (start + steps.pop() * np.arange(count)).tolist()


def one_profile(variables: list[NamedArray], profile: int | None, source: str) -> list[NamedArray]:
    """Return the variables of the chosen profile, without the values that Argo flags as bad."""
    by_name = {variable.name: variable for variable in variables}
    result = []
    count = 0
    for variable in variables:
        data = variable.data
        flags = by_name.get(f"{variable.name}_QC")
        if flags and "N_LEVELS" in variable.axes and flags.data.shape == data.shape:
            data = np.where(flags.data.astype("S1") == _ARGO_BAD, np.nan, data)
        axes = list(variable.axes)
        if profile and (axis := next((a for a in axes if a in PROFILE_AXES), None)):
            count = data.shape[axes.index(axis)]
            data = data.take(min(profile, count) - 1, axes.index(axis)) if count else data
            axes.remove(axis)
        result.append(replace(variable, data=np.asarray(data), axes=tuple(axes)))
    if profile and profile > count:
        remedy = f"Give a profile from 1 to {count}." if count else "Remove profile."
        raise InputError(f"{source} has {counted(count, 'profile')}. {remedy}")
    return result
