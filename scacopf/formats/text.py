"""The one place where a case's files are opened, and their bytes become text."""

import codecs
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_file_size

# The UTF-32 marks come first: the little-endian one begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")
_NOISE = "\ufeff\u200b\x1a"
# Decoding leaves each byte that is not UTF-8 as a lone surrogate.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = dict(enumerate(bytes(range(0x80, 0x100)).decode("cp1252", errors="replace"), start=0xDC80))
_CHUNK_CHARACTERS = 2**20
_NOT_UTF8 = "Text that is not UTF-8 is read as Windows-1252; if names look wrong, save the file as UTF-8"


def read_bytes(path: Path) -> bytes:
    try:
        check_file_size(path)
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise read_error(path, error) from None


def read_error(path: str | PathLike[str], error: OSError | ValueError) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(Fault(f"The file cannot be read ({reason})", "Check the path", str(path)))


def read_lines(path: Path, findings: Findings) -> list[str]:
    return read_text(path, findings).split("\n")


def each_line(text: str) -> Iterator[str]:
    """As `split` gives them, but without holding millions at once."""
    start = 0
    while (end := text.find("\n", start + _CHUNK_CHARACTERS)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].split("\n")


def read_text(path: Path, findings: Findings) -> str:
    """A text file, whatever its encoding and its line ends."""
    content = read_bytes(path)
    if content.startswith(_ARCHIVES):
        raise InputError(Fault("This is a compressed file or a workbook", "Give plain text", str(path)))
    text = decoded(content)
    for noise in _NOISE:
        text = text.replace(noise, "")
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(Fault("This is not a text file", "Export the data as text", str(path)))
    if "\r" in text:
        text = re.sub("(?<!\r)\r++\n", "\n", text).replace("\r", "\n")
    if not text.isascii() and (stray := _STRAY_BYTE.search(text)):
        line = text.count("\n", 0, stray.start()) + 1
        findings.warn(str(path), _NOT_UTF8, f"first on line {line}")
        text = text.translate(_WINDOWS_1252)
    return text


def decoded(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows by the zero byte in each of its ASCII characters.
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return content.decode(encoding, errors="replace")
    return content.decode("utf-8", errors="surrogateescape")
