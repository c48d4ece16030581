"""Keeps a run's progress on disk, so that a kill at any moment loses little."""

import time

from scacopf.decomposition.state import Standing
from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_atomically
from scacopf.formats.solution import format_solution1
from scacopf.grid import Case, State
from scacopf.run.log import Journal
from scacopf.storage.checkpoint import Checkpoint, layout, read_checkpoint, write_checkpoint
from scacopf.storage.folder import RunFolder
from scacopf.storage.response_file import Ledger, ResponseFile

LEAST_INTERVAL_SECONDS = 1.0
INTERVAL_PER_SAVE = 50
"""Checkpoints within a sweep are this many times as far apart as one takes."""


class Keeper:
    def __init__(self, case: Case, folder: RunFolder, journal: Journal, fingerprint: str) -> None:
        self._case, self._folder, self._journal, self._fingerprint = case, folder, journal, fingerprint
        self.responses = ResponseFile(folder.solution2, folder.partial_solution2)
        self.standing: Standing | None = None
        self.ledger = Ledger.empty(len(case.outages))
        self._written: State | None = None
        self._saved_at, self._interval = time.monotonic(), LEAST_INTERVAL_SECONDS

    def load(self) -> None:
        path = self._folder.checkpoint
        checkpoint = read_checkpoint(path)
        if checkpoint.fingerprint != self._fingerprint:
            cause = "The checkpoint is from another case, outage list or command"
            remedy = (
                "Give the same ones, or use --warm-start with another folder, or start again with --overwrite"
            )
            raise InputError(Fault(cause, remedy, str(path)))
        self.standing, self.ledger = checkpoint.standing, checkpoint.ledger
        self._journal.resume(checkpoint.record)

    def save(self) -> None:
        """The checkpoint comes first, so a resumed run never goes back behind `solution1.txt`."""
        if self.standing is None:
            return
        started = time.monotonic()
        self.responses.synchronise()
        labels = tuple(outage.label for outage in self._case.outages)
        progress = (self.standing, self.ledger, self._journal.snapshot())
        write_checkpoint(
            self._folder.checkpoint, Checkpoint(self._fingerprint, layout(self._case), labels, *progress)
        )
        if (best := self.standing.best.dispatch.state) is not self._written:
            write_atomically(self._folder.solution1, format_solution1(self._case.grid, best))
            self._written = best
        self._saved_at = time.monotonic()
        self._interval = max(LEAST_INTERVAL_SECONDS, INTERVAL_PER_SAVE * (self._saved_at - started))

    def save_if_due(self, least_seconds: float = 0.0) -> None:
        if time.monotonic() - self._saved_at > max(self._interval, least_seconds):
            self.save()
