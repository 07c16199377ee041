"""Open users' files and decode their text, however an editor saved it."""

import bz2
import codecs
import difflib
import gzip
import io
import lzma
import re
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from kdv_dolfinx.errors import InputError
from kdv_dolfinx.limits import BLOCK_BYTES

MAX_FILE_BYTES = 2 * 2**30
_PROBE_BYTES = 4096
_HEADER_BYTES = 2**17
_MAX_NAMES_COMPARED = 5000
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts like UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BINARY_KINDS = {
    b"PK\x03\x04": "a spreadsheet or ZIP archive",
    b"\xd0\xcf\x11\xe0": "an old Excel (.xls) or a Word file",
    b"%PDF-": "a PDF document",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"{\\rtf": "a rich-text document",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_BYTES_AS_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def read_text(path: Path, *, limit: int) -> str:
    """Return a file's text, with plain line feeds and no byte-order mark.

    Bytes that are neither UTF-8, UTF-16 nor UTF-32 are read as Windows-1252. That keeps the
    digits and the ASCII words of every other code page.

    Raises:
        InputError: The file is missing, unreadable, not text, or over `limit` bytes.
    """
    return as_text(read_content(path, limit=limit), path)


def read_content(path: Path, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's bytes, unpacked if it is compressed with gzip, bzip2 or xz."""
    with open_file(path, limit=limit) as file:
        content = file.read()
    for signature, opener in _COMPRESSIONS.items():
        if re.match(signature, content):
            try:
                with opener(io.BytesIO(content)) as stream:
                    blocks = iter(lambda: stream.read(BLOCK_BYTES), b"")
                    content = b"".join(islice(blocks, limit // BLOCK_BYTES + 1))
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise InputError(
                    f"{path} is not text, and is damaged or cut short as a compressed file. "
                    "Copy it again."
                ) from None
            break
    if len(content) > limit:
        raise InputError(f"{path} unpacks to over {limit:,} bytes. Keep only the part needed.")
    return content


def first_text(data: bytes) -> str:
    """Return as much of the start as a header takes, whether or not the content is text."""
    return _decode(data[:_HEADER_BYTES]).lstrip("\ufeff").replace("\r", "\n")


def as_text(data: bytes, path: Path) -> str:
    """Decode a file's content, as `read_text` does."""
    for signature, kind in _BINARY_KINDS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {kind}, not text. Save it as plain text (a table as CSV).")
    text = _decode(data).rstrip("\x00\x1a").replace("\ufeff", "")
    probe = text[:_PROBE_BYTES]
    if len(_CONTROL_CHARACTER.findall(probe)) > 2 + len(probe) // 20:
        raise InputError(f"{path} is binary, not text. Save it as plain text (a table as CSV).")
    # Fixed-width exports pad with NUL, and Python's csv module on Windows writes CR CR LF.
    text = text.replace("\x00", " ").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
    if status.st_size > limit:
        raise InputError(
            f"{path} has {status.st_size:,} bytes, over the limit of {limit:,}. "
            "Check that it is the right file, or keep only the part that is needed."
        )
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def _missing_file_remedy(path: Path) -> str:
    with suppress(OSError):
        entries = islice(path.parent.iterdir(), _MAX_NAMES_COMPARED)
        names = {entry.name.lower(): entry.name for entry in entries if entry.name != path.name}
        if nearest := difflib.get_close_matches(path.name.lower(), names, n=1):
            return f"Did you mean {names[nearest[0]]!r}?"
        return "Check the name."
    return f"Check the folder {path.parent}."


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data[:_PROBE_BYTES]):
        return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_STRAY_BYTES_AS_CP1252)


def _wide_encoding(probe: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by its mark, or else by its being mostly ASCII."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if probe.startswith(mark):
            return encoding
    if b"\x00" in probe:
        for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = probe.decode(encoding, "replace")
            if 2 * sum("\t" <= character <= "~" for character in text) > len(text):
                return encoding
    return None
