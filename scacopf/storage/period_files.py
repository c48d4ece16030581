"""The solution files of a schedule. Each period has its own, in the folder of a run of its own."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from scacopf.arrays import Flags
from scacopf.formats.files import synchronise_folder, write_atomically, write_error
from scacopf.formats.solution import format_solution1
from scacopf.grid import Case, State
from scacopf.grid.horizon import Horizon
from scacopf.recourse.replies import Written
from scacopf.results.history import RunRecord
from scacopf.results.responses import WrittenResponses
from scacopf.storage.checkpointer import Checkpointer
from scacopf.storage.folder import RunFolder
from scacopf.system.files import replace_file


class PeriodResponseFiles:
    """A period's `solution2.txt` gets its name when it is whole. A resumed run begins any other one again."""

    def __init__(self, folder: RunFolder, numbers: range) -> None:
        self._folders = list(map(folder.period, numbers))

    def holds(self, written: WrittenResponses) -> bool:
        return all(
            folder.solution2.exists() for folder, done in self._with_done(written) if len(done) and done.all()
        )

    def _with_done(self, written: WrittenResponses) -> Iterator[tuple[RunFolder, Flags]]:
        return zip(self._folders, np.split(written.done, len(self._folders)), strict=True)

    @contextmanager
    def continued(self, written: WrittenResponses) -> Iterator[None]:
        for folder, done in self._with_done(written):
            if not len(done):
                write_atomically(folder.solution2, b"")
            elif not done.all():
                done[:] = False
                _remove(folder)
        yield

    def discard(self, written: WrittenResponses) -> None:
        for folder, done in self._with_done(written):
            if not done.all():
                _remove(folder)

    def append(self, batch: Written, written: WrittenResponses) -> None:
        """Before `written` gets the batch."""
        done = written.done.reshape(len(self._folders), -1)
        outages = batch.findings.lists.outages
        t = outages[0] // done.shape[1]
        folder, is_last = self._folders[t], done[t].sum() + len(outages) == done.shape[1]
        try:
            with open(folder.partial_solution2, "ab") as stream:
                stream.write(batch.text)
                if is_last:
                    stream.flush()
                    os.fsync(stream.fileno())
            if is_last:
                replace_file(folder.partial_solution2, folder.solution2)
                synchronise_folder(folder.path)
        except OSError as error:
            raise write_error(folder.solution2, error) from error

    def synchronise(self) -> None:
        """No checkpoint counts on the text of a period that is not whole."""


def _remove(folder: RunFolder) -> None:
    for file in (folder.partial_solution2, folder.solution2):
        with suppress(FileNotFoundError):
            file.unlink()


class ScheduleCheckpointer(Checkpointer):
    """The checkpoint is that of the stacked case."""

    def __init__(
        self,
        horizon: Horizon,
        stacked: Case,
        folder: RunFolder,
        fingerprint: str,
        record: Callable[[], RunRecord],
    ) -> None:
        super().__init__(stacked, folder, fingerprint, record)
        self._horizon, self.file = horizon, PeriodResponseFiles(folder, horizon.numbers)

    def _write_base(self, base: State) -> None:
        for t, number in enumerate(self._horizon.numbers):
            text = format_solution1(self._horizon.case.grid, self._horizon.state(base, t))
            write_atomically(self._folder.period(number).solution1, text)
