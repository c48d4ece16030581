"""`solution2.txt`, as it grows."""

import os
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Protocol

from scacopf.formats.files import synchronise_folder, write_error
from scacopf.recourse.replies import Written
from scacopf.results.responses import WrittenResponses
from scacopf.system.files import replace_file

CHUNK_BYTES = 1 << 24


class ResponseStore(Protocol):
    """Where the responses' text goes. `ResponseFile` describes the methods."""

    def holds(self, written: WrittenResponses) -> bool: ...

    def continued(self, written: WrittenResponses) -> AbstractContextManager[None]: ...

    def discard(self, written: WrittenResponses) -> None: ...

    def append(self, batch: Written, written: WrittenResponses) -> None: ...

    def synchronise(self) -> None: ...


class ResponseFile:
    """`solution2.txt` grows under another name, which outlives a killed run, and is renamed when whole."""

    def __init__(self, path: Path, partial: Path) -> None:
        self._path, self._partial = path, partial
        self._stream: BinaryIO | None = None

    def holds(self, written: WrittenResponses) -> bool:
        """Whether the text that the record counts on is there, undamaged."""
        if written.size == 0:
            return not written.done.any()
        checksum, left = 0, written.size
        with (
            suppress(OSError),
            open(self._path if self._is_finished(written) else self._partial, "rb") as stream,
        ):
            while left and (chunk := stream.read(min(left, CHUNK_BYTES))):
                checksum, left = zlib.crc32(chunk, checksum), left - len(chunk)
        return left == 0 and checksum == written.checksum

    def _is_finished(self, written: WrittenResponses) -> bool:
        return bool(written.done.all()) and self._path.exists() and not self._partial.exists()

    @contextmanager
    def continued(self, written: WrittenResponses) -> Iterator[None]:
        """Go on after the record's last byte. The file gets its name if the block ends normally."""
        if self._is_finished(written):
            yield
            return
        try:
            with open(self._partial, "ab") as self._stream:
                self._stream.truncate(written.size)
                try:
                    yield
                finally:
                    self.synchronise()
            replace_file(self._partial, self._path)
        except OSError as error:
            raise write_error(self._path, error) from error
        finally:
            self._stream = None
        synchronise_folder(self._path.parent)

    def discard(self, written: WrittenResponses) -> None:
        """For a run that goes on without the file, which could then never be completed."""
        written.size = 0
        with suppress(OSError):
            self._partial.unlink()

    def append(self, batch: Written, written: WrittenResponses) -> None:
        assert self._stream is not None
        self._stream.write(batch.text)
        written.count_text(batch.text)

    def synchronise(self) -> None:
        """Before a checkpoint counts on the text."""
        if self._stream is not None:
            self._stream.flush()
            os.fsync(self._stream.fileno())
