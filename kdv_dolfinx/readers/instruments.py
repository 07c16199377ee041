"""Instruments' files, read by what they declare: Sea-Bird, LabVIEW, NDBC and Argo."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.readers.array_formats import PROFILE_AXES, Arrays, NamedArray, library_errors
from kdv_dolfinx.readers.options import PLAIN
from kdv_dolfinx.readers.stamps import stamp_seconds
from kdv_dolfinx.readers.table_lines import text_lines
from kdv_dolfinx.readers.table_numbers import parse_columns
from kdv_dolfinx.readers.text import first_text

_SEA_BIRD_WIDTH = 11  # of a cell, which a long number fills up to the one before
_NDBC_CODES = {  # It fills a missing value's cell with nines.
    **dict.fromkeys(("WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "PTDY", "TIDE"), 99),
    **dict.fromkeys(("WDIR", "WD", "MWD", "ATMP", "WTMP", "DEWP"), 999),
    **dict.fromkeys(("PRES", "BAR", "HEIGHT"), 9999),
}
_ARGO_BAD = b"4"

type _Rows = dict[int, list[str]]  # the cells of each line of data


def instrument_arrays(content: bytes, path: Path) -> Arrays | None:
    """Return the columns of a text file that is in one of these formats, or else None."""
    start = first_text(content)
    if start.startswith("LabVIEW Measurement"):
        read = _labview
    elif re.match(r"#?YY(YY)? +MM +DD +hh\b", start):
        read = _ndbc
    elif re.search(r"^# name 0 = ", start, re.M):
        read = _sea_bird
    else:
        return None
    with library_errors(path):
        return read(text_lines(content, path), path)


def _arrays(names: Sequence[str], rows: _Rows, path: Path) -> Arrays:
    if not rows:
        raise InputError(f"{path} has no rows of numbers below its header. Export it again.")
    for line, cells in rows.items():
        if len(cells) != len(names):
            raise InputError(
                f"{path}, row {line + 1} has {len(cells)} cells, and the header declares "
                f"{len(names)}. Correct the row or remove it."
            )
    numbers = parse_columns(list(zip(*rows.values(), strict=True)))
    variables = [
        NamedArray(name, data, ("row",)) for name, data in zip(names, numbers, strict=True)
    ]
    return Arrays(variables, lines=list(rows))


def _sea_bird(lines: list[str], path: Path) -> Arrays:
    ends = [index for index, line in enumerate(lines) if "*END*" in line]
    end = 1 + (ends[0] if ends else max(i for i, line in enumerate(lines) if line[:1] == "#"))
    header = "\n".join(lines[:end])
    if re.search(r"^# file_type = binary", header, re.M):
        raise InputError(f"{path} is a binary cast. Convert it with the output format ASCII.")
    declared = re.findall(r"^# name \d+ = ([^:\n]*):?(.*)", header, re.M)
    rows = {}
    for index, line in enumerate(lines[end:], end):
        cells = line.split()
        if len(cells) < len(declared) and len(line.rstrip()) == _SEA_BIRD_WIDTH * len(declared):
            cells = re.findall(f".{{{_SEA_BIRD_WIDTH}}}", line)[: len(declared)]
        if cells:
            rows[index] = cells
    arrays = _arrays([name.strip() for name, _ in declared], rows, path)
    flags = [float(flag) for flag in re.findall(r"^# bad_flag = (\S+)", header, re.M)]
    for variable, (_, description) in zip(arrays.variables, declared, strict=True):
        variable.data[np.isin(variable.data, flags)] = np.nan
        variable.attributes["description"] = description.strip()
    return arrays


def _ndbc(lines: list[str], path: Path) -> Arrays:
    rows = {index: line.split() for index, line in enumerate(lines) if line.lstrip()[:1].isdigit()}
    arrays = _arrays(lines[0].lstrip("#").split(), rows, path)
    for variable in arrays.variables:
        variable.data[variable.data == _NDBC_CODES.get(variable.name)] = np.nan
    return arrays


def _labview(lines: list[str], path: Path) -> Arrays:
    """Each segment has a header of keys and values, a row of names, and then its samples."""
    separator = lines[0].removeprefix("LabVIEW Measurement")[:1].strip(" ") or "\t"
    declared: dict[str, list[str]] = {}
    segments: list[tuple[dict[str, list[str]], _Rows]] = []
    for index, line in enumerate(lines):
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
    return _arrays(names, rows, path)


def _labview_times(
    header: dict[str, list[str]], first: dict[str, list[str]], count: int, path: Path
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
        start += np.diff(stamp_seconds(stamps, PLAIN, str(path))[0])[0]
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
        raise InputError(f"{source} has {count or 'no'} profile{'s' * (count != 1)}. {remedy}")
    return result
