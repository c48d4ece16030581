"""`.npz` files of plain arrays, one of which holds a JSON header. Nothing is executed or unpickled."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.formats.files import atomic_stream

Arrays = Mapping[str, np.ndarray]
Header = dict[str, Any]
Content = TypeVar("Content")
_ITEMS_PER_PIECE = 500
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def write_archive(path: Path, version: int, header: Header, arrays: Arrays) -> None:
    """A long list in the header may be given as an iterator. The header's values are read in their order."""
    text = bytearray(f'{{"format_version": {version}'.encode())
    for key, value in header.items():
        text += f", {json.dumps(key)}: ".encode()
        for piece in json_pieces(value, lambda number: number.item()):
            text += piece
    text += b"}"
    stored: dict[str, Any] = {"header": np.frombuffer(text, np.uint8), **arrays}
    with atomic_stream(path) as stream:
        np.savez(stream, **stored)


def json_pieces(value: object, default: Callable[[Any], object]) -> Iterator[bytes]:
    """The text of `json.dumps`. An iterator stands for a list, which is never held whole."""
    if not isinstance(value, Iterator):
        yield json.dumps(value, default=default).encode()
        return
    yield b"["
    separator = ""
    while items := list(islice(value, _ITEMS_PER_PIECE)):
        yield (separator + json.dumps(items, default=default, check_circular=False)[1:-1]).encode()
        separator = ", "
    yield b"]"


def read_archive(
    path: Path, newest: int, assemble: Callable[[Header, Arrays], Content], noun: str, remedy: str
) -> Content:
    """`assemble` must take every format version up to the `newest`. `remedy` is for a damaged file."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(arrays["header"].tobytes())
        if (version := header["format_version"]) in range(1, newest + 1):
            return assemble(header, arrays)
    except _DAMAGE:
        raise InputError(Fault(f"The {noun} is damaged", remedy, str(path))) from None
    raise too_new(path, noun, version, newest)


def too_new(path: Path, noun: str, version: object, newest: int) -> InputError:
    cause = f"The {noun} has format version {version}, and this scacopf reads up to version {newest}"
    return InputError(Fault(cause, "Upgrade scacopf", str(path)))


def packed(name: str, parts: list[np.ndarray], dtype: Any = float) -> dict[str, np.ndarray]:
    """Many arrays as one."""
    ends = np.cumsum([len(part) for part in parts], dtype=np.int64)
    return {name: np.concatenate(parts) if parts else np.empty(0, dtype), f"{name}.ends": ends}


def unpacked(name: str, arrays: Arrays) -> list[np.ndarray]:
    return np.split(arrays[name], arrays[f"{name}.ends"])[:-1]


def prefixed(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
