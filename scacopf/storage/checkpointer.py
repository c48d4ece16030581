"""Keeps a run's progress on disk, so that a kill at any moment loses little."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from scacopf import timing
from scacopf.decomposition.state import SearchState
from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_atomically
from scacopf.formats.solution import format_solution1
from scacopf.grid import Case, State
from scacopf.physics.rules import is_feasible
from scacopf.physics.score import base_score
from scacopf.physics.situation import Situation
from scacopf.results.history import RunRecord
from scacopf.results.prices import Prices
from scacopf.results.responses import WrittenResponses
from scacopf.storage.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from scacopf.storage.fingerprint import layout
from scacopf.storage.folder import RunFolder
from scacopf.storage.response_file import ResponseFile, ResponseStore

LEAST_INTERVAL_SECONDS = 1.0
INTERVAL_PER_SAVE = 50
"""Checkpoints within a step are this many times as far apart as one takes."""


def other_question(checkpoint: Path) -> InputError:
    cause = "The checkpoint is from another case, outage list or command"
    remedy = "Give the same ones, or use --warm-start with another folder, or start again with --overwrite"
    return InputError(Fault(cause, remedy, str(checkpoint)))


class Checkpointer:
    is_scratch = False
    """Whether nobody can resume the run, so that its progress need not be written."""

    def __init__(
        self, case: Case, folder: RunFolder, fingerprint: str, record: Callable[[], RunRecord]
    ) -> None:
        self._case, self._folder, self._fingerprint, self._record = case, folder, fingerprint, record
        self.file: ResponseStore = ResponseFile(folder.solution2, folder.partial_solution2)
        self.state: SearchState | None = None
        self.responses = WrittenResponses.empty(len(case.outages))
        self.prices: Prices | None = None
        self._written: State | None = None
        self._offered_score = np.inf
        self._saved_at, self._interval = timing.now(), LEAST_INTERVAL_SECONDS

    def load(self) -> RunRecord:
        path = self._folder.checkpoint
        checkpoint = read_checkpoint(path)
        if checkpoint.fingerprint != self._fingerprint:
            raise other_question(path)
        self.state, self.responses, self.prices = checkpoint.state, checkpoint.responses, checkpoint.prices
        return checkpoint.record

    def offer(self, intact: Situation, base: State) -> None:
        """Before the search has a state: write a feasible base case at once, and better ones now and then."""
        if self.is_scratch or (self._written is not None and not self._is_due()):
            return
        if is_feasible(intact, base) and (score := base_score(intact, base)) < self._offered_score:
            started, self._offered_score = timing.now(), score
            self.write_solution1(base)
            self._note_save(started)

    def save(self, state: SearchState | None = None, least_seconds: float | None = None) -> None:
        """With `least_seconds`, only if the last time is that long ago, and long beside what it took.

        The checkpoint comes first, so a resumed run never goes back behind `solution1.txt`.
        """
        self.state = state or self.state
        if (
            self.is_scratch
            or self.state is None
            or (least_seconds is not None and not self._is_due(least_seconds))
        ):
            return
        started, labels = timing.now(), tuple(outage.label for outage in self._case.outages)
        self.file.synchronise()
        progress = (self.state, self.responses, self.prices, self._record())
        write_checkpoint(
            self._folder.checkpoint, Checkpoint(self._fingerprint, layout(self._case), labels, *progress)
        )
        self.write_solution1(self.state.best.dispatch.state)
        self._note_save(started)

    def write_solution1(self, base: State) -> None:
        if base is not self._written:
            self._write_base(base)
            self._written = base

    def _write_base(self, base: State) -> None:
        write_atomically(self._folder.solution1, format_solution1(self._case.grid, base))

    def _is_due(self, least_seconds: float = 0.0) -> bool:
        return timing.now() - self._saved_at > max(self._interval, least_seconds)

    def _note_save(self, started: float) -> None:
        self._saved_at = timing.now()
        self._interval = max(LEAST_INTERVAL_SECONDS, INTERVAL_PER_SAVE * (self._saved_at - started))
