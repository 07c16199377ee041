"""The bytes of NetCDF-3 files with 64-bit offsets, for variables that hold doubles.

It follows Unidata's "File Format Specifications". SciPy's writer would keep every record in memory.
"""

import math
import mmap
import re
import struct
import unicodedata
from dataclasses import dataclass, field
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
        variable_attributes: The attributes of those variables that have some.
    """

    dimensions: dict[str, int]
    attributes: dict[str, Any]
    variables: dict[str, tuple[str, ...]]
    variable_attributes: dict[str, dict[str, Any]] = field(default_factory=dict)

    def is_record(self, variable: str) -> bool:
        """Whether a variable grows with the records."""
        return any(not self.dimensions[axis] for axis in self.variables[variable][:1])

    def shape(self, variable: str) -> tuple[int, ...]:
        """The shape of a variable, or of one record of it."""
        axes = self.variables[variable][self.is_record(variable) :]
        return tuple(self.dimensions[axis] for axis in axes)

    def size(self, variable: str) -> int:
        """The bytes of a variable, or of one record of it."""
        return DOUBLE.itemsize * math.prod(self.shape(variable))

    def encode(self) -> bytes:
        """The header of a file without records; the variables' data follow it without gaps."""
        # The offsets depend on the header's length, which does not depend on them.
        return self._encode(len(self._encode(0)))

    def _encode(self, begin: int) -> bytes:
        dimensions = [_text(name) + integer(length) for name, length in self.dimensions.items()]
        variables = []
        for name, axes in self.variables.items():
            ids = [list(self.dimensions).index(axis) for axis in axes]
            variables.append(
                _text(name)
                + b"".join(map(integer, [len(ids), *ids]))
                + _attributes(self.variable_attributes.get(name, {}))
                + struct.pack(">iIq", _DOUBLE, self.size(name), begin)
            )
            begin += self.size(name)
        return (
            MAGIC
            + integer(0)
            + _list(_DIMENSIONS, dimensions)
            + _attributes(self.attributes)
            + _list(_VARIABLES, variables)
        )


def _text(text: str) -> bytes:
    data = text.encode(errors="replace")  # a title made from a file name may hold surrogates
    return integer(len(data)) + data + bytes(-len(data) % 4)


def _attributes(attributes: dict[str, Any]) -> bytes:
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
    """Where a file's variables lie, whichever program wrote its header.

    Attributes:
        header: What the file holds.
        count: The number of records that it claims.
        begins: The offset of each variable, or of its first record.
        sizes: The bytes of each variable, or of one record of it.
        all_doubles: Whether all variables are doubles, as those that this module writes are.
    """

    header: Header
    count: int
    begins: dict[str, int]
    sizes: dict[str, int]
    all_doubles: bool

    @property
    def start(self) -> int:
        """The offset of the first record, or the file's end if it has no record dimension."""
        starts = [begin for name, begin in self.begins.items() if self.header.is_record(name)]
        ends = [begin + self.sizes[name] for name, begin in self.begins.items()]
        return min(starts) if starts else max(ends, default=0)

    @property
    def record_bytes(self) -> int:
        return sum(size for name, size in self.sizes.items() if self.header.is_record(name))

    def columns(self, name: str) -> slice:
        """Where a variable lies among the doubles of a record."""
        first = self.begins[name] - self.start
        return slice(first // DOUBLE.itemsize, (first + self.sizes[name]) // DOUBLE.itemsize)

    @property
    def record(self) -> np.dtype:
        """The type of one record, if all variables are doubles."""
        names = sorted(filter(self.header.is_record, self.begins), key=self.begins.__getitem__)
        return np.dtype([(name, DOUBLE, self.header.shape(name)) for name in names])


def read_layout(file: BinaryIO) -> Layout:
    """Read the header of a file that starts with `MAGIC`.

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

    def attributes() -> dict[str, Any]:
        return {text(): value() for _ in items()}

    count = number()
    header = Header({text(): number() for _ in items()}, attributes(), {})
    begins = {}
    sizes = {}
    kinds = set()
    for _ in items():
        name = text()
        header.variables[name] = tuple(list(header.dimensions)[number()] for _ in range(number()))
        header.variable_attributes[name] = attributes()
        kind = number()
        sizes[name] = number()
        begins[name] = int.from_bytes(take(8))
        kinds.add(kind)
        size = np.dtype(_TYPES[kind]).itemsize * math.prod(header.shape(name))
        if sizes[name] != size + -size % 4:
            raise ValueError("A variable's size does not fit its shape.")
    layout = Layout(header, count, begins, sizes, kinds <= {_DOUBLE})
    _check_offsets(layout, file.tell())
    return layout


def _check_offsets(layout: Layout, position: int) -> None:
    """Refuse variables that overlap, and gaps within a record. Tools leave room elsewhere."""
    in_records = False
    for name in sorted(layout.begins, key=layout.begins.__getitem__):
        begin = layout.begins[name]
        is_record = layout.header.is_record(name)
        if begin < position or (in_records and not (is_record and begin == position)):
            raise ValueError("A variable is out of place.")
        position = begin + layout.sizes[name]
        in_records = is_record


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
