"""The folders of a window's periods as one zip file, from which each is unpacked when it is asked for."""

import shutil
from bisect import bisect_right
from collections.abc import Iterable
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, ZipFile

from scacopf.formats.files import atomic_stream, write_error
from scacopf.storage.folder import RunFolder
from scacopf.storage.window_archive import WindowArchive


def periods_member(start: int) -> str:
    """Its name in the archive, by the window's first period from zero."""
    return f"periods-{start + 1:05d}.zip"


def quick_zip(stream: IO[bytes]) -> ZipFile:
    return ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1)


def _name_of(file: Path) -> str:
    return "/".join(file.parts[-3:])


def pack_periods(run: RunFolder, numbers: Iterable[int], stream: IO[bytes]) -> None:
    with quick_zip(stream) as packed:
        for number in numbers:
            for file in filter(Path.exists, run.period(number).files()):
                packed.write(file, _name_of(file))


def unpack_period(packed: ZipFile, period: RunFolder) -> None:
    """Only a run's own files, whatever else the zip file names. `case.npz` is the last."""
    try:
        period.path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(period.path, error) from error
    names = set(packed.namelist())
    for file in period.files():
        if _name_of(file) in names:
            _unpack(packed, file)


def _unpack(packed: ZipFile, file: Path) -> None:
    with packed.open(_name_of(file)) as source, atomic_stream(file) as target:
        shutil.copyfileobj(source, target, 2**20)


class PackedPeriods:
    """Those of a run. They are counted from 1."""

    def __init__(self, run: RunFolder) -> None:
        self._run, self.archive = run, WindowArchive(run.windows)

    def _member(self, number: int) -> str:
        at = bisect_right(edges := self.archive.plan.edges, number - 1)
        return periods_member(edges[at - 1]) if 0 < at < len(edges) else ""

    def __contains__(self, number: int) -> bool:
        return self._member(number) in self.archive

    def unpack(self, number: int, into: RunFolder) -> RunFolder:
        with self.archive.zipped(self._member(number)) as packed:
            unpack_period(packed, into.period(number))
        return into.period(number)

    def solution1(self, number: int) -> bytes:
        with self.archive.zipped(self._member(number)) as packed:
            return packed.read(_name_of(self._run.period(number).solution1))
