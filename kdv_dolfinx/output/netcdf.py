"""The bytes of NetCDF-3 files with 64-bit offsets, for variables that hold doubles.

It follows Unidata's "File Format Specifications". SciPy's writer would keep every record in memory.
"""

import math
import mmap
import re
import struct
import unicodedata
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

MAGIC = b"CDF\x02"
COUNT_OFFSET = len(MAGIC)
"""Where the number of records is stored."""
DOUBLE = np.dtype(">f8")

_CHAR, _INT, _DOUBLE = 2, 4, 6
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = {1: "i1", _CHAR: "S1", 3: ">i2", _INT: ">i4", 5: ">f4", _DOUBLE: ">f8"}
_NAME = re.compile(r"[A-Za-z0-9_\x80-\U0010ffff][^/]*(?<! )")
_MAX_NAME_BYTES = 256  # the C library's NC_MAX_NAME


def is_name(name: str) -> bool:
    """Whether a variable may be called this."""
    return (
        bool(_NAME.fullmatch(name))
        and name.isprintable()
        and unicodedata.is_normalized("NFC", name)
        and len(name.encode()) <= _MAX_NAME_BYTES
    )


def integer(value: int) -> bytes:
    """Encode a count or a tag."""
    return struct.pack(">i", value)


@dataclass(frozen=True)
class Header:
    """What a file holds.

    Attributes:
        dimensions: Lengths by name. That of the record dimension is 0.
        attributes: The global attributes: text, integers or sequences of floats.
        variables: The names of each variable's dimensions, the record variables last.
    """

    dimensions: dict[str, int]
    attributes: dict[str, Any]
    variables: dict[str, tuple[str, ...]]

    def size(self, variable: str) -> int:
        """The bytes of a variable, or of one record of it."""
        return DOUBLE.itemsize * math.prod(
            self.dimensions[d] or 1 for d in self.variables[variable]
        )

    def encode(self) -> bytes:
        """The header of a file without records; the variables' data follow it without gaps."""
        # The offsets depend on the header's length, which does not depend on them.
        return self._encode(len(self._encode(0)))

    def _encode(self, begin: int) -> bytes:
        dimensions = [_text(name) + integer(length) for name, length in self.dimensions.items()]
        attributes = [_text(name) + _value(value) for name, value in self.attributes.items()]
        variables = []
        for name, axes in self.variables.items():
            ids = [list(self.dimensions).index(axis) for axis in axes]
            variables.append(
                _text(name)
                + b"".join(map(integer, [len(ids), *ids]))
                + _list(_ATTRIBUTES, [])
                + struct.pack(">iIq", _DOUBLE, self.size(name), begin)
            )
            begin += self.size(name)
        return (
            MAGIC
            + integer(0)
            + _list(_DIMENSIONS, dimensions)
            + _list(_ATTRIBUTES, attributes)
            + _list(_VARIABLES, variables)
        )


def _text(text: str) -> bytes:
    data = text.encode(errors="replace")  # a title made from a file name may hold surrogates
    return integer(len(data)) + data + bytes(-len(data) % 4)


def _value(value: Any) -> bytes:
    if isinstance(value, str):
        return integer(_CHAR) + _text(value)
    if isinstance(value, int):
        return integer(_INT) + integer(1) + integer(value)
    return integer(_DOUBLE) + integer(len(value)) + np.asarray(value, DOUBLE).tobytes()


def _list(tag: int, items: list[bytes]) -> bytes:
    return integer(tag if items else 0) + integer(len(items)) + b"".join(items)


def read_header(file: BinaryIO) -> tuple[Header, int]:
    """Return the header of a file that starts with `MAGIC`, and its number of records.

    The variables' own attributes, types and offsets are skipped: compare the file's start with
    `Header.encode` before trusting its layout.

    Raises:
        ValueError, LookupError: The header is damaged.
    """
    end = file.seek(0, 2)
    file.seek(COUNT_OFFSET)

    def take(size: int) -> bytes:
        if not 0 <= size <= end - file.tell():
            raise ValueError("The header is cut short.")
        return file.read(size + -size % 4)[:size]

    def number() -> int:
        return int.from_bytes(take(4))

    def text() -> str:
        return take(number()).decode(errors="replace")

    def value() -> Any:
        kind = number()
        if kind == _CHAR:
            return text()
        dtype = np.dtype(_TYPES[kind])
        values = np.frombuffer(take(number() * dtype.itemsize), dtype).tolist()
        return values[0] if len(values) == 1 else values

    def items() -> range:
        number()  # the tag
        return range(number())

    count = number()
    dimensions = {text(): number() for _ in items()}
    attributes = {text(): value() for _ in items()}
    variables = {}
    for _ in items():
        name = text()
        variables[name] = tuple(list(dimensions)[number()] for _ in range(number()))
        for _ in items():
            text(), value()
        take(16)
    return Header(dimensions, attributes, variables), count


def release(array: np.ndarray) -> None:
    """Unmap the pages read through a mapped array, which would count as the process's memory.

    The array stays valid. One that is held in memory is left alone.
    """
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap):
        with memoryview(owner) as view:
            if view.readonly:  # a private, writable map would lose its changes
                owner.madvise(mmap.MADV_DONTNEED)
