"""The one owner of a run's time. It measures what the work takes, and hands out budgets.

From the end backwards, the time limit holds a margin, the tables, and one power flow and its text for every
outage that is not yet written. What lies before that is spare. The search may use all of it: whatever time
cuts short is dropped, and the incumbent is written.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from scacopf import timing, tuning
from scacopf.arrays import Floats
from scacopf.decomposition.interfaces import Pace
from scacopf.recourse.effort import Method
from scacopf.recourse.replies import Reply
from scacopf.recourse.requests import Batch, Score
from scacopf.recourse.worker import longest_seconds
from scacopf.run.durations import LEAST_SAMPLES, Durations
from scacopf.run.job_limit import JobLimit

FALLBACK_SHARE = 0.5
"""Of the time to write a response, what is left without its power flow."""
UNSEEN_MARGIN = 0.4
"""A sample misses the few outages whose true flow is slow. Without this margin, `net13-stressed` with 150 s
had no time left for a third of its power flows."""
COLLAPSE_SCREENS = 1000
"""The true flow of a voltage collapse is a hundred power flows, many of which diverge."""
LARGEST_CLOSING_SHARE = 0.05
"""A short limit is met to within two seconds, so the search need not give up more of it than this."""


class Clock:
    def __init__(
        self,
        limit: float | JobLimit,
        started: float,
        buses: int,
        outages: int,
        workers: int,
        periods: int = 1,
    ) -> None:
        """The `limit` may be infinite. It counts from `started`, by `timing.now`."""
        self._started, self._buses, self._workers = started, buses, workers
        self._periods, self._kept_back = periods, 0.0
        self._job = limit if isinstance(limit, JobLimit) else None
        self._set_limit(limit.seconds if isinstance(limit, JobLimit) else limit)
        screen = tuning.SCREEN_SECONDS[0] + tuning.SCREEN_SECONDS[1] * buses
        self._screen = Durations(outages, screen)
        self._writing = Durations(outages, tuning.WRITING_SECONDS[0] + tuning.WRITING_SECONDS[1] * buses)
        self._whole = Durations(outages, screen)
        """With any repair."""
        self._outages = self.unwritten = outages
        self._longest = longest_seconds(buses)
        self._last_reply = started
        self._handling: deque[float] = deque(maxlen=2 * LEAST_SAMPLES)
        """Per outage, what a master without workers has lately taken between two batches of a sweep."""

    def _set_limit(self, limit: float) -> None:
        self.limit, self._end = limit, self._started + limit
        tables = self._periods * (tuning.TABLE_SECONDS[0] + tuning.TABLE_SECONDS[1] * self._buses)
        closing = tables + tuning.CLOSING_SHARE * limit
        self._closing = min(closing, LARGEST_CLOSING_SHARE * limit) if limit < np.inf else 0.0

    def remaining(self) -> float:
        if self._job is not None:
            spare = self._end - timing.now() - self.reserve()
            if self._job.review([spare - self._for_checking(), spare]):
                self._set_limit(self._job.seconds)
        return self._end - timing.now()

    def reserve(self) -> float:
        """What it takes to write the incumbent and to close the run."""
        writing = self._wall(self.unwritten * self._writing.typical) + self._own(self.unwritten)
        writing *= 1 + UNSEEN_MARGIN * self._whole.unmeasured_share
        # A guess must not end the search before anything is measured.
        return self._closing + min(writing, self.limit / 2 if self._writing.is_guess else np.inf)

    def spare(self) -> float:
        return self.remaining() - self.reserve() - self._kept_back

    @contextmanager
    def keeping_back(self, share: float) -> Iterator[None]:
        """Meanwhile, this share of the time that is now to spare is not."""
        self._kept_back = share * max(self.spare(), 0.0) if self.limit < np.inf else 0.0
        try:
            yield
        finally:
            self._kept_back = 0.0

    def sweeps_left(self) -> float:
        """Of bare screens, in the time to spare."""
        return self.spare() / self._screens(self._outages)

    def for_descent(self) -> float:
        return self.spare() - self._for_checking()

    def _for_checking(self) -> float:
        """A sweep must still check the SQP's result, with its repairs if that leaves the SQP enough."""
        screens = self._screens(self._outages)
        whole = self._wall(self._whole.total) + self._own(self._outages)
        return max(1.3 * screens, min(1.2 * whole, tuning.FIRST_SWEEP_SHARE * self.limit))

    def for_sweep(self, first: bool) -> Pace:
        """Repairs get only what the screens of the waiting outages leave, so that the sweep is complete."""
        kept_back = (1 - tuning.FIRST_SWEEP_SHARE) * np.clip(self.spare(), 0.0, 1e9) * first

        def pace(batch: Batch, waiting: int) -> Batch | None:
            if (spare := self.spare()) <= 0:
                return None
            for_repairs = spare - 1.1 * self._screens(waiting)
            if first and for_repairs < -0.5 * spare:
                # It cannot be completed. Then the worst outages are what there is to gain.
                return replace(batch, seconds=tuning.BATCH_SHARE * spare)
            return replace(batch, seconds=tuning.BATCH_SHARE * (for_repairs - kept_back))

        return pace

    def within(self, budget: timing.Budget) -> Pace:
        """For work that is of use only if it is done in full."""
        return lambda batch, _waiting: replace(batch, seconds=left) if (left := budget()) > 0 else None

    def for_responses(self, scored: bool) -> Pace:
        """Gives up the repairs before it ends late; and the power flows too, unless they are `scored`."""

        def pace(batch: Batch, waiting: int) -> Batch:
            self.unwritten = waiting
            bare = FALLBACK_SHARE * self._wall(waiting * self._writing.hopeful)
            # The fallback ruins the score, so it is not worth a saving that the margin can absorb.
            if (
                not scored
                and self.remaining() < 1.1 * bare
                and self._screens(waiting) > max(self._closing, 0.5)
            ):
                return replace(batch, method=Method.FALLBACK)
            return replace(batch, seconds=tuning.BATCH_SHARE * self.spare())

        return pace

    def has_time_to_draft(self) -> bool:
        """The incumbent's time for writing stays set aside meanwhile."""
        return self.spare() > self.reserve() + 1.5 * self._wall(self._whole.total)

    def is_short_for_responses(self) -> bool:
        return self.spare() < 3 * self._wall(self._whole.total)

    def patience(self, batch: Batch) -> float:
        """After this long, the worker that has the batch counts as stuck."""
        screens = (10 * len(batch.outages) + COLLAPSE_SCREENS) * self._writing.typical
        slow_jobs = 2 if batch.hand_back_after < np.inf else len(batch.outages) + 1
        return tuning.PATIENCE_SECONDS + screens + min(max(batch.seconds, 0.0), slow_jobs * self._longest)

    def expected_seconds(self) -> Floats:
        """Per outage."""
        return self._whole.each()

    def wants_writing_time(self, outage: int) -> bool:
        """Whether this response should be written once, only to be timed."""
        return self.limit < np.inf and bool(self._writing.stands_for_others[outage])

    def measure(self, batch: Batch, reply: Reply[Any]) -> None:
        work, outages, is_sweep = reply.work, reply.outages, isinstance(batch.request, Score)
        if not batch.queued and self.limit < np.inf:
            last, self._last_reply = self._last_reply, timing.now()
            busy = float(work.seconds.sum()) + (work.writing_seconds or 0.0)
            if is_sweep:
                self._handling.append((self._last_reply - last - busy) / len(outages))
        self._whole.add(outages, work.seconds)
        solved = ~np.isnan(work.screening_seconds)
        for durations, own in ((self._writing, work.written), (self._screen, ~work.written & is_sweep)):
            if (chosen := own & solved).any():
                durations.add(outages[chosen], work.screening_seconds[chosen])
        if work.writing_seconds is not None:
            self._writing.add(outages[:1], np.array([work.writing_seconds]))

    def _screens(self, outages: int) -> float:
        return self._wall(outages * self._screen.typical) + self._own(outages)

    def _own(self, outages: int) -> float:
        return outages * median(self._handling) if len(self._handling) >= LEAST_SAMPLES else 0.0

    def _wall(self, worker_seconds: float) -> float:
        return tuning.OVERHEAD * worker_seconds / self._workers
