"""Open users' files and decode their text, however an editor saved it."""

import bz2
import difflib
import gzip
import io
import lzma
import re
import stat
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import BLOCK_BYTES

MAX_FILE_BYTES = 2 * 2**30
MAX_TEXT_BYTES = 512 * 2**20
_ZIP = b"PK\x03\x04"
_PROBE_BYTES = 4096
_MAX_NAMES_COMPARED = 5000
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BINARY_KINDS = {
    _ZIP: "a spreadsheet or ZIP archive",
    rb"\xd0\xcf\x11\xe0": "an old Excel (.xls) or a Word file",
    rb"%PDF-": "a PDF document",
    rb"MATLAB (5\.0|7\.3) MAT": "a MATLAB file",
    rb"\{\\rtf": "a rich-text document",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_BYTES_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def read_text(path: Path, *, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, or raise `InputError`."""
    return as_text(read_content(path, limit=limit), path)


def read_content(path: Path, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's bytes, unpacked if it is compressed with gzip, bzip2 or xz."""
    with open_file(path, limit=limit) as file:
        content = file.read()
    for signature, opener in _COMPRESSIONS.items():
        if re.match(signature, content):
            fault = "is not text, and is damaged or cut short as a compressed file"
            with library_errors(path, fault, "Copy it again."), opener(io.BytesIO(content)) as file:
                blocks = iter(lambda: file.read(BLOCK_BYTES), b"")
                content = b"".join(islice(blocks, limit // BLOCK_BYTES + 1))
            check_size(len(content), f"{path}, unpacked,", limit)
            break
    return content


def members(content: bytes, source: object) -> list[str]:
    """Return the names in a ZIP archive that is within the limit, and none for any other file."""
    with library_errors(source):
        found = zipfile.ZipFile(io.BytesIO(content)).infolist() if content.startswith(_ZIP) else []
    check_size(sum(member.file_size for member in found), f"{source}, unpacked,")
    return [member.filename for member in found]


def as_text(data: bytes, path: Path) -> str:
    """Return a file's content as text, with plain line feeds and no byte-order mark."""
    text = _decode(data).rstrip("\x00\x1a").replace("\ufeff", "")
    probe = text[:_PROBE_BYTES]
    kinds = [kind for signature, kind in _BINARY_KINDS.items() if re.match(signature, data)]
    if kinds or len(_CONTROL_CHARACTER.findall(probe)) > 2 + len(probe) // 20:
        kind = kinds[0] if kinds else "binary"
        raise InputError(f"{path} is {kind}, not text. Save it as plain text (a table as CSV).")
    # Fixed-width exports pad with NUL, and Python's csv module on Windows writes CR CR LF.
    text = text.replace("\x00", " ").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    """Read UTF-32 or UTF-16 if a mark or mostly ASCII shows it, and else UTF-8 or Windows-1252.

    The last keeps the digits and the ASCII words of every other code page.
    """
    probe = data[:_PROBE_BYTES]
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = probe.decode(encoding, "replace")
        is_ascii = b"\x00" in probe and 2 * len(re.findall("[\t-~]", text)) > len(text)
        if is_ascii or text.startswith("\ufeff"):
            return data.decode(encoding, "replace")
    with suppress(UnicodeDecodeError):
        return data.decode()
    return data.decode(errors="surrogateescape").translate(_STRAY_BYTES_AS_CP1252)


@contextmanager
def open_file(path: Path, *, limit: int) -> Iterator[BinaryIO]:
    """Open a regular file of at most `limit` bytes, or raise `InputError`."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. {_missing_file_remedy(path)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open {str(path)!r} ({error}). Check the path.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device. Save its content to a file and name that.")
    check_size(status.st_size, path, limit)
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def _missing_file_remedy(path: Path) -> str:
    with suppress(OSError):
        entries = islice(path.parent.iterdir(), _MAX_NAMES_COMPARED)
        names = {entry.name.lower(): entry.name for entry in entries if entry.name != path.name}
        nearest = difflib.get_close_matches(path.name.lower(), names, n=1)
        return f"Did you mean {names[nearest[0]]!r}?" if nearest else "Check the name."
    return f"Check the folder {path.parent}."


def check_size(size: int, source: object, limit: int = MAX_FILE_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{source} is over the limit of {limit:,} bytes. Check that it is the right file, or "
            "keep only the part that is needed."
        )


@contextmanager
def library_errors(
    source: object,
    fault: str = "is damaged, cut short or holds Python objects",
    remedy: str = "Save it again, with arrays of plain numbers.",
) -> Iterator[None]:
    """Turn a library's failure to load a file into an `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"Reading {source} needs {error.name or 'a library'}, which cannot be imported "
            f"({error}). Install it, or save the table as CSV."
        ) from None
    except Exception as error:  # The loaders fail on damaged files with a dozen kinds of error.
        raise InputError(f"{source} {fault} ({str(error)[:100]}). {remedy}") from None
