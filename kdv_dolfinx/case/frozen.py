"""Read-only copies of tables, arrays and files, which later changes to the originals miss."""

import copy
import io
import os
from collections.abc import Buffer, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from kdv_dolfinx.readers.objects import is_labelled
from kdv_dolfinx.readers.text import MAX_FILE_BYTES, open_file


def _refuse(*arguments: object, **keywords: object) -> NoReturn:
    raise TypeError("This belongs to a case or a result, and is read-only. Change a copy.")


class FrozenDict(dict):
    """A dict that cannot be changed. Its copies and pickles are plain dicts."""

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return dict, (dict(self),)


class FrozenList(list):
    """Likewise, a list. A tuple would not do: in a case it means a pair (x, values)."""

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[type, tuple[list]]:
        return list, (list(self),)


_UNCHANGING = str | int | float | np.generic | FrozenDict | FrozenList | None


class FrozenFile(Path):
    """A path that opens as the file was when this was made."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        with open_file(Path(path), limit=MAX_FILE_BYTES) as file:
            self.content = file.read()
            self._status = os.fstat(file.fileno())

    def with_segments(self, *segments: Any) -> Any:
        return Path(*segments)

    def stat(self, **_: Any) -> os.stat_result:
        return self._status

    def open(self, *_: Any, **__: Any) -> Any:  # type: ignore[override]
        return io.BytesIO(self.content)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (str(self), self.content, self._status)


def _unpickled(path: str, content: bytes, status: os.stat_result) -> FrozenFile:
    file = FrozenFile.__new__(FrozenFile)
    Path.__init__(file, path)
    file.content = content
    file._status = status
    return file


def frozen(value: Any, *, copies: bool = True) -> Any:
    """Return a read-only copy of nested tables and arrays. Code is left as it is.

    Without `copies` the arrays are read-only views, for those that nobody else writes to.
    """
    if isinstance(value, _UNCHANGING) or callable(value):
        return value
    if isinstance(value, list | tuple):
        kind = FrozenList if isinstance(value, list) else tuple
        return kind([frozen(item, copies=copies) for item in value])
    if isinstance(value, Mapping) and not is_labelled(value):
        return FrozenDict({key: frozen(item, copies=copies) for key, item in value.items()})
    if getattr(value, "ndim", None) == 0 and np.asarray(value).dtype.kind in "biuf":
        return value.item()
    if is_labelled(value) or hasattr(value, "to_numpy"):  # an array would lose an index's time zone
        return copy.deepcopy(value) if copies else value
    if hasattr(value, "__array__") or (isinstance(value, Buffer) and not isinstance(value, bytes)):
        array = np.asanyarray(value)
        array = array.copy() if copies else array.view()
        array.flags.writeable = False
        return array
    return value
