"""`windows.tar`: the checkpoint of a schedule that is solved in windows, and the files of its periods.

It only ever grows, so a kill can tear nothing but its end. Of two members with one name, the later counts.
"""

import io
import json
import os
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from scacopf import timing
from scacopf.decomposition.windows import Plan
from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_atomically, write_error
from scacopf.storage.archive import too_new

FORMAT_VERSION = 1
HEADER = "header.json"
SYNCHRONISE_SECONDS = 1.0
"""A power cut can lose the members of this long. Their checksums tell."""
DAMAGE = (EOFError, KeyError, TypeError, ValueError, tarfile.TarError, zipfile.BadZipFile, zlib.error)
_END = bytes(2 * tarfile.BLOCKSIZE)


class WindowArchive:
    def __init__(self, path: Path) -> None:
        self.path, self._end, self._synchronised = path, 0, timing.now()
        self._members: dict[str, tuple[int, int]] = {}
        """Where each begins, and its size."""
        try:
            self._scan()
            header = self.read_json(HEADER)
            if (version := header["format_version"]) != FORMAT_VERSION:
                raise too_new(path, "archive of windows", version, FORMAT_VERSION)
            self.fingerprint = str(header["fingerprint"])
            self.plan = Plan(tuple(map(int, header["edges"])), int(header["overlap"]))
        except OSError as error:
            cause = f"The file cannot be read ({error.strerror})"
            raise InputError(Fault(cause, "Copy it from the run", str(path))) from None
        except DAMAGE:
            raise InputError(
                Fault("The file is damaged", "Start again with --overwrite", str(path))
            ) from None

    def _scan(self) -> None:
        size = self.path.stat().st_size
        with tarfile.open(self.path, "r:") as archive, suppress(tarfile.ReadError):
            while (member := archive.next()) and member.offset_data + member.size <= size:
                self._note(member.name, member.offset_data, member.size)
                archive.members.clear()  # type: ignore[attr-defined]

    def _note(self, name: str, offset: int, size: int) -> None:
        self._members[name], self._end = (offset, size), offset + size + -size % tarfile.BLOCKSIZE

    def __contains__(self, name: str) -> bool:
        return name in self._members

    @contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        member = tarfile.TarInfo(name)
        member.offset_data, member.size = self._members[name]
        with tarfile.open(self.path, "r:") as archive:
            stream = archive.extractfile(member)
            assert stream is not None
            yield stream

    def read_json(self, name: str) -> Any:
        with self._opened(name) as stream:
            return json.load(stream)

    @contextmanager
    def zipped(self, name: str) -> Iterator[zipfile.ZipFile]:
        """A member that is a zip file."""
        try:
            with self._opened(name) as stream, zipfile.ZipFile(stream) as content:
                yield content
        except DAMAGE:
            remedy = "Give the run's command again with --resume"
            raise InputError(Fault(f"Its {name} is missing or damaged", remedy, str(self.path))) from None

    def is_intact(self, name: str) -> bool:
        """Of a zip file."""
        with suppress(InputError), self.zipped(name) as content:
            return content.testzip() is None
        return False

    def append(self, name: str, content: IO[bytes]) -> None:
        try:
            with open(self.path, "r+b") as stream:
                stream.seek(self._end)
                stream.truncate()
                offset, size = _write_member(stream, name, content)
        except OSError as error:
            raise write_error(self.path, error) from error
        self._note(name, offset, size)
        if timing.now() - self._synchronised > SYNCHRONISE_SECONDS:
            self.synchronise()

    def synchronise(self) -> None:
        try:
            with open(self.path, "r+b") as stream:
                os.fsync(stream.fileno())
        except OSError as error:
            raise write_error(self.path, error) from error
        self._synchronised = timing.now()


def create_archive(path: Path, fingerprint: str, plan: Plan) -> None:
    header = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, **vars(plan)}
    _write_member(stream := io.BytesIO(), HEADER, io.BytesIO(json.dumps(header).encode()))
    write_atomically(path, stream.getvalue())


def _write_member(stream: IO[bytes], name: str, content: IO[bytes]) -> tuple[int, int]:
    """`tarfile` would read the whole file again before each append, and refuse one with a torn end."""
    member = tarfile.TarInfo(name)
    member.size = content.seek(0, os.SEEK_END)
    content.seek(0)
    stream.write(member.tobuf())
    offset = stream.tell()
    shutil.copyfileobj(content, stream, 2**20)
    stream.write(bytes(-member.size % tarfile.BLOCKSIZE) + _END)
    return offset, member.size
