"""The one place where the bytes of an input become lines of text."""

import codecs
import re
from pathlib import Path

from scacopf.errors import Fault, InputError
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


def read_lines(path: Path) -> list[str]:
    """The lines of a text file, whatever its encoding and its line ends."""
    check_file_size(path)
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(Fault(f"The file cannot be read ({reason})", "Check the path", str(path))) from None
    if content.startswith(_ARCHIVES):
        raise InputError(Fault("This is a compressed file or a workbook", "Give plain text", str(path)))
    text = _decode(content)
    for noise in _NOISE:
        text = text.replace(noise, "")
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(Fault("This is not a text file", "Export the data as text", str(path)))
    if "\r" in text:
        text = re.sub("(?<!\r)\r++\n", "\n", text).replace("\r", "\n")
    return text.split("\n")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows by the zero byte in each of its ASCII characters.
    head = content[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
