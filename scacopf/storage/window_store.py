"""Keeps the seams and the windows of a schedule as they are solved, and finds them again after a kill."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO
from zipfile import ZipFile

import numpy as np

from scacopf.decomposition.windows import Plan, Span
from scacopf.grid.horizon import Seam
from scacopf.storage.checkpointer import other_question
from scacopf.storage.fingerprint import digest
from scacopf.storage.folder import RunFolder
from scacopf.storage.packed_periods import periods_member, unpack_period
from scacopf.storage.window_archive import DAMAGE, WindowArchive, create_archive
from scacopf.storage.window_results import WindowResult, results_member, unpack_result


def _seam_member(t: int) -> str:
    return f"seam-{t + 1:05d}.json"


class WindowStore:
    def __init__(self, folder: RunFolder, question: str, has_folders: bool, wraps: bool = False) -> None:
        """Without `has_folders`, the periods' files stay packed. `wraps` follows from the question."""
        self.folder, self.archive, self._has_folders = folder, WindowArchive(folder.windows), has_folders
        if self.archive.fingerprint != question:
            raise other_question(folder.windows)
        self.plan = replace(self.archive.plan, wraps=wraps)
        self.seams: dict[int, Seam] = {}
        self.results: dict[Span, WindowResult] = {}

    @classmethod
    def created(cls, folder: RunFolder, question: str, plan: Plan, has_folders: bool) -> "WindowStore":
        create_archive(folder.windows, question, plan)
        return cls(folder, question, has_folders, plan.wraps)

    def load(self, solution2: bool) -> None:
        """All that is whole, and has its `solution2.txt` if that is wanted."""
        for t in self.plan.edges:
            with suppress(*DAMAGE):
                self.seams[t] = Seam(*map(np.array, self.archive.read_json(_seam_member(t))))
        for span in self.plan.windows:
            if (result := self._whole(span)) and result.solution2 >= solution2:
                self.results[span] = result

    def _whole(self, span: Span) -> WindowResult | None:
        if not self.archive.is_intact(name := results_member(span.start)):
            return None
        with self.archive.zipped(name) as packed:
            result = unpack_result(packed)
        has_files = self._is_unpacked(span, result) or self.archive.is_intact(periods_member(span.start))
        return result if has_files and result.seams == self.seams_fingerprint(span) else None

    def _is_unpacked(self, span: Span, result: WindowResult) -> bool:
        return all(
            file.exists()
            for each in self._periods(span)
            for file in (each.case, each.summary, each.checkpoint, each.solution1)
            + (each.solution2,) * result.solution2
        )

    def _periods(self, span: Span) -> list[RunFolder]:
        return [self.folder.period(t + 1) for t in range(span.start, span.stop)]

    def seams_fingerprint(self, span: Span) -> str:
        return digest(*(self.seams.get(t) for t in self.plan.seams_of(span)))

    def add_seam(self, t: int, seam: Seam) -> None:
        text = json.dumps([seam.energy, seam.output], default=np.ndarray.tolist)
        self.archive.append(_seam_member(t), io.BytesIO(text.encode()))
        self.seams[t] = seam

    def add_window(self, span: Span, result: bytes, periods: bytes | Path) -> WindowResult:
        """The result comes last, so it vouches for the periods' files."""
        with _taken(periods) as stream:
            if not self._has_folders:
                self.archive.append(periods_member(span.start), stream)
            if stale := [each for each in self._periods(span) if self._has_folders or each.case.exists()]:
                with ZipFile(stream) as packed:
                    for each in stale:
                        unpack_period(packed, each)
        self.archive.append(results_member(span.start), stream := io.BytesIO(result))
        with ZipFile(stream) as packed:
            self.results[span] = unpack_result(packed)
        return self.results[span]

    def unpack_all(self) -> None:
        """If folders are wanted now, for the windows that an earlier run has left packed."""
        for span, result in self.results.items():
            if self._has_folders and not self._is_unpacked(span, result):
                with self.archive.zipped(periods_member(span.start)) as packed:
                    for each in self._periods(span):
                        unpack_period(packed, each)


@contextmanager
def _taken(content: bytes | Path) -> Iterator[IO[bytes]]:
    if isinstance(content, bytes):
        yield io.BytesIO(content)
        return
    with open(content, "rb") as stream:
        yield stream
    content.unlink()
