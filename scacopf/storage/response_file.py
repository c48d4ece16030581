"""The responses that are written so far: their record, and their file."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.formats.files import synchronise_folder, write_error
from scacopf.physics.violations import Extremes, Finding

CHUNK_BYTES = 1 << 24


@dataclass(eq=False)
class Ledger:
    """Per outage, of the response written."""

    done: Flags
    penalty: Floats
    hard_violation: Floats
    method: Ints
    size: int = 0
    checksum: int = 0
    """With `size`, the CRC-32 and the length of the text of the responses that are done."""
    findings: dict[int, Finding] = field(default_factory=dict)
    extremes: Extremes | None = None

    @classmethod
    def empty(cls, outages: int) -> "Ledger":
        return cls(np.zeros(outages, bool), np.zeros(outages), np.zeros(outages), np.zeros(outages, np.int64))


class ResponseFile:
    """`solution2.txt` grows under another name, which outlives a killed run, and is renamed when whole."""

    def __init__(self, path: Path, partial: Path) -> None:
        self._path, self._partial = path, partial
        self._stream: BinaryIO | None = None

    def holds(self, ledger: Ledger) -> bool:
        """Whether the text that the ledger counts on is there, undamaged."""
        if ledger.size == 0:
            return not ledger.done.any()
        checksum, left = 0, ledger.size
        with (
            suppress(OSError),
            open(self._path if self._is_finished(ledger) else self._partial, "rb") as stream,
        ):
            while left and (chunk := stream.read(min(left, CHUNK_BYTES))):
                checksum, left = zlib.crc32(chunk, checksum), left - len(chunk)
        return left == 0 and checksum == ledger.checksum

    def _is_finished(self, ledger: Ledger) -> bool:
        return bool(ledger.done.all()) and self._path.exists() and not self._partial.exists()

    @contextmanager
    def continued(self, ledger: Ledger) -> Iterator[None]:
        """Go on after the ledger's last byte. The file gets its name if the block ends normally."""
        if self._is_finished(ledger):
            yield
            return
        try:
            with open(self._partial, "ab") as self._stream:
                self._stream.truncate(ledger.size)
                try:
                    yield
                finally:
                    self.synchronise()
            os.replace(self._partial, self._path)
        except OSError as error:
            raise write_error(self._path, error) from error
        finally:
            self._stream = None
        synchronise_folder(self._path.parent)

    def discard(self, ledger: Ledger) -> None:
        """For a run that goes on without the file, which could then never be completed."""
        ledger.size = 0
        with suppress(OSError):
            self._partial.unlink()

    def append(self, text: bytes, ledger: Ledger) -> None:
        assert self._stream is not None
        self._stream.write(text)
        ledger.size, ledger.checksum = ledger.size + len(text), zlib.crc32(text, ledger.checksum)

    def synchronise(self) -> None:
        """Before a checkpoint counts on the text."""
        if self._stream is not None:
            self._stream.flush()
            os.fsync(self._stream.fileno())
