"""The bytes of NetCDF-3 files with 64-bit offsets, for variables that hold doubles.

It follows Unidata's "File Format Specifications". SciPy's writer would keep every record in memory.
"""

import math
import struct
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

MAGIC = b"CDF\x02"
COUNT_OFFSET = len(MAGIC)  # where the number of records is stored
DOUBLE = np.dtype(">f8")

_CHAR, _INT, _DOUBLE = 2, 4, 6
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = {1: "i1", 3: ">i2", _INT: ">i4", 5: ">f4", _DOUBLE: ">f8"}


def integer(value: int) -> bytes:
    return struct.pack(">i", value)


@dataclass(frozen=True)
class Header:
    """What a file holds.

    The record dimension has the length 0. `variables` gives the dimensions of each, the record
    variables last. The shape and the size, in bytes, of a record variable are those of one record.
    """

    dimensions: dict[str, int]
    attributes: dict[str, Any]
    variables: dict[str, tuple[str, ...]]
    variable_attributes: dict[str, dict[str, Any]] = field(default_factory=dict)

    def is_record(self, variable: str) -> bool:
        return any(not self.dimensions[axis] for axis in self.variables[variable][:1])

    def shape(self, variable: str) -> tuple[int, ...]:
        axes = self.variables[variable][self.is_record(variable) :]
        return tuple(self.dimensions[axis] for axis in axes)

    def size(self, variable: str) -> int:
        return DOUBLE.itemsize * math.prod(self.shape(variable))

    def encode(self, count: int = 0) -> bytes:
        """Return the header of a file with `count` records. The data follow it without gaps."""
        dimensions = [_text(name) + integer(length) for name, length in self.dimensions.items()]
        head = MAGIC + integer(count) + _list(_DIMENSIONS, dimensions) + _encoded(self.attributes)
        # The offsets depend on the header's length, which does not depend on them.
        return head + self._variable_list(len(head + self._variable_list(0)))

    def _variable_list(self, begin: int) -> bytes:
        items = []
        for name, axes in self.variables.items():
            ids = [integer(list(self.dimensions).index(axis)) for axis in axes]
            attributes = _encoded(self.variable_attributes.get(name, {}))
            place = struct.pack(">iIq", _DOUBLE, self.size(name), begin)
            items.append(b"".join([_text(name), integer(len(ids)), *ids, attributes, place]))
            begin += self.size(name)
        return _list(_VARIABLES, items)


def _text(text: str) -> bytes:
    data = text.encode(errors="replace")  # a title made from a file name may hold surrogates
    return integer(len(data)) + data + bytes(-len(data) % 4)


def _encoded(attributes: dict[str, Any]) -> bytes:
    return _list(_ATTRIBUTES, [_text(name) + _value(value) for name, value in attributes.items()])


def _value(value: Any) -> bytes:
    if isinstance(value, int) and abs(value) <= np.iinfo(np.int32).max:
        return integer(_INT) + integer(1) + integer(value)
    values = np.ravel(value)
    if values.dtype.kind not in "iuf":
        return integer(_CHAR) + _text(" ".join(map(str, values)))
    return integer(_DOUBLE) + integer(len(values)) + values.astype(DOUBLE).tobytes()


def _list(tag: int, items: list[bytes]) -> bytes:
    return integer(tag if items else 0) + integer(len(items)) + b"".join(items)


@dataclass(frozen=True)
class Layout:
    """The records that a file claims, the offset of each variable, and that of the first record."""

    header: Header
    count: int
    begins: dict[str, int]
    start: int
    record_bytes: int

    def columns(self, name: str) -> slice:
        """Return where a variable lies among the doubles of a record."""
        first = self.begins[name] - self.start
        return slice(first // DOUBLE.itemsize, (first + self.header.size(name)) // DOUBLE.itemsize)


def read_layout(file: BinaryIO) -> Layout | None:
    """Read the header of a file that starts with `MAGIC`, unless a variable holds other numbers.

    A damaged header raises `ValueError` or `LookupError`.
    """
    end = file.seek(0, 2)
    file.seek(COUNT_OFFSET)

    def take(size: int) -> bytes:
        if size > end - file.tell():
            raise ValueError("The header is cut short.")
        return file.read(size + -size % 4)[:size]

    def number() -> int:
        return int.from_bytes(take(4))

    def text() -> str:
        return take(number()).decode(errors="replace")

    def value() -> Any:
        if (kind := number()) == _CHAR:
            return text()
        dtype = np.dtype(_TYPES[kind])
        values = np.frombuffer(take(number() * dtype.itemsize), dtype).tolist()
        return values[0] if len(values) == 1 else values

    def items() -> range:
        number()  # the tag
        return range(number())

    count = number()
    header = Header({text(): number() for _ in items()}, {text(): value() for _ in items()}, {})
    begins = {}
    for _ in items():
        name = text()
        header.variables[name] = tuple(list(header.dimensions)[number()] for _ in range(number()))
        header.variable_attributes[name] = {text(): value() for _ in items()}
        kind, size, begins[name] = struct.unpack(">iIq", take(16))
        if (size == header.size(name)) != (kind == _DOUBLE):
            raise ValueError("A variable's size does not fit its shape and its type.")
        if kind != _DOUBLE:
            return None

    position = file.tell()
    record_bytes = 0
    for name in sorted(begins, key=lambda name: (header.is_record(name), begins[name])):
        # Tools leave room between the variables, but never within a record.
        if begins[name] < position or (record_bytes and begins[name] > position):
            raise ValueError("A variable is out of place.")
        position = begins[name] + header.size(name)
        record_bytes += header.size(name) * header.is_record(name)
    return Layout(header, count, begins, position - record_bytes, record_bytes)
