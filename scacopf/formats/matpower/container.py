"""Checks how the elements of a MAT-file nest. SciPy trusts this, and a damaged file can crash it."""

import math
import struct
import zlib
from collections.abc import Iterator

from scacopf.formats.limits import FILE_BYTES

_HEADER_BYTES, _TAG_BYTES = 128, 8
_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}
_ARRAY, _COMPRESSED = 14, 15
_PLAIN_TYPES = frozenset((1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18))
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_PLAIN_PARTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _TEXT: 4, _SPARSE: 6, _FUNCTION: 3, _OPAQUE: 4}
_PARTS_OF_NUMBERS = 4
_COMPLEX_FLAG = 0x800
_DEEPEST = 32


def unpacked(content: bytes) -> bytes:
    """The file without compression. Raises `ValueError`, `struct.error` or `zlib.error` if it is damaged."""
    order = _BYTE_ORDERS.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise ValueError("its header is of another kind")
    plain = bytearray(content[:_HEADER_BYTES])
    for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            plain += zlib.decompressobj().decompress(data, FILE_BYTES + 1 - len(plain))
        else:
            plain += struct.pack(f"{order}II", kind, len(data)) + data
        if len(plain) > FILE_BYTES:
            raise ValueError(f"it unpacks to more than {FILE_BYTES:,} bytes")
    for kind, data in _elements(memoryview(plain)[_HEADER_BYTES:], order):
        _check_array(kind, data, order, 0)
    return bytes(plain)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start = position + _TAG_BYTES
        if kind >> 16:
            # Up to four bytes are held in the tag itself.
            size, kind = divmod(kind, 1 << 16)
            start, position = position + 4, start
        else:
            position = start + size + (0 if kind == _COMPRESSED else -size % _TAG_BYTES)
        if start + size > min(position, len(data)):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]


def _check_array(kind: int, data: memoryview, order: str, depth: int) -> None:
    _require(kind == _ARRAY and depth < _DEEPEST)
    parts = list(_elements(data, order))
    if not parts:
        return
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    family = flags & 0xFF
    count = _PLAIN_PARTS.get(family, _PARTS_OF_NUMBERS)
    if family == _SPARSE or family not in _PLAIN_PARTS:
        count += bool(flags & _COMPLEX_FLAG)
    _require(len(parts) >= count and all(kind in _PLAIN_TYPES for kind, _ in parts[:count]))
    members = 1
    if family not in (_FUNCTION, _OPAQUE):
        shape = [length for (length,) in struct.iter_unpack(f"{order}I", parts[1][1])]
        size = math.prod(shape)
        _require(2 <= len(shape) <= _DEEPEST and (family == _SPARSE or size <= len(data)))
        members = size if family == _CELL else 0
        if family in (_STRUCT, _OBJECT):
            (name_length,) = struct.unpack(f"{order}I", parts[count - 2][1])
            _require(name_length > 0)
            members = size * (len(parts[count - 1][1]) // name_length)
    _require(len(parts) == count + members)
    for part in parts[count:]:
        _check_array(*part, order, depth + 1)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("its elements do not fit together")
