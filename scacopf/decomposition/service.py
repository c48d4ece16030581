"""The evaluation service: all that the master asks about outages goes through it, for as long as the run.

It cuts a request into batches, and takes back what a worker hands back or is given up on. Without a time
limit, measured times decide only how outages are batched, never what is computed.
"""

from array import array
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from typing import Any, overload

import numpy as np

from scacopf import tuning
from scacopf.arrays import Flags, Floats, Ints
from scacopf.decomposition.interfaces import Budgets, Monitor, Pace
from scacopf.errors import ScacopfError
from scacopf.grid import Case, Outage, State
from scacopf.parallel import GivenUp, Parcel, Pool
from scacopf.parallel.pool import Refillable
from scacopf.physics.score import outage_weights
from scacopf.recourse.effort import Method
from scacopf.recourse.replies import Failure, Linearised, Reply, Scores, Written
from scacopf.recourse.requests import Batch, Hint, Linearise, Request, Score, Write
from scacopf.timing import Budget

AFTER_STRIKES = (
    (Method.IPOPT, "It was solved again"),
    (Method.SCREEN, "From now on it gets only the power flow"),
    (Method.FALLBACK, "From now on its response is only the base case's voltages"),
)
"""How far an outage is still taken, once that many workers were given up on it alone."""
_FIELDS = attrgetter(*(field.name for field in fields(Outage)))


def sends_outages(case: Case) -> bool:
    """Whether each outage travels in its batch. The events of a scenario share too much for that."""
    return len(case.outages) > tuning.LONG_LIST and not any(outage.scenario for outage in case.outages)


@dataclass(frozen=True, eq=False)
class Jobs:
    """Outages at a base case, in the order in which they are handed out."""

    base: State
    outages: Ints
    factors: Floats
    """On the price of each outage of the whole list."""
    hints: Mapping[int, Hint] = field(default_factory=dict)

    def where(self, chosen: Flags) -> "Jobs":
        """`chosen` has an entry for each outage of the whole list."""
        return replace(self, outages=self.outages[chosen[self.outages]])

    def __len__(self) -> int:
        return len(self.outages)


@dataclass(frozen=True)
class Progress:
    """Of an activity that the observer is told of. It may take several requests."""

    activity: str
    done: int
    total: int


class Service:
    relaxed = False
    """Whether the workers take discrete actions as continuous."""

    def __init__(self, case: Case, pool: Pool, clock: Budgets, log: Monitor) -> None:
        self.pool, self.weights = pool, outage_weights(case.outages)
        self._outages, self._clock, self._log = case.outages, clock, log
        self._buses, self._sends_outages = len(case.grid.buses), sends_outages(case)
        self._suspects: set[int] = set()
        """Outages of a batch that was given up. Each goes alone until it has been answered."""
        self._strikes: Counter[int] = Counter()

    def linearised(self, request: Linearise, jobs: Jobs, budget: Budget) -> dict[int, Linearised] | None:
        """By outage; None unless all were solved within the budget."""
        found: dict[int, Linearised] = {}
        late = 0
        for reply in self.replies(request, jobs, self._clock.within(budget)):
            found |= {term.outage: term for term in reply.content}
            late += int(reply.work.hurried.sum()) - reply.work.counts["timeouts"]
        return None if late or len(found) < len(jobs) else found

    @overload
    def replies(self, request: Linearise, jobs: Jobs, pace: Pace) -> Iterator[Reply[list[Linearised]]]: ...

    @overload
    def replies(
        self, request: Score, jobs: Jobs, pace: Pace, progress: Progress, ordered: bool = False
    ) -> Iterator[Reply[Scores]]: ...

    @overload
    def replies(
        self, request: Write, jobs: Jobs, pace: Pace, progress: Progress | None = None, ordered: bool = False
    ) -> Iterator[Reply[Written]]: ...

    def replies(
        self,
        request: Request,
        jobs: Jobs,
        pace: Pace,
        progress: Progress | None = None,
        ordered: bool = False,
    ) -> Iterator[Reply[Any]]:
        """As they arrive, or in the order of the jobs, until `pace` says that time is up."""
        waiting, done, stopped = (
            _Waiting(self._in_order(jobs.outages), self._clock.expected_seconds()),
            0,
            False,
        )

        def next_parcel() -> Parcel[State, Batch] | None:
            nonlocal stopped
            if stopped or not waiting:
                return None
            batch = pace(self._cut(request, jobs, waiting, ordered), len(jobs) - done)
            stopped = batch is None
            return None if batch is None else Parcel(self._base_for(jobs.base, batch), batch)

        def tell() -> None:
            if progress:
                self._log.progress(progress.activity, progress.done + done, progress.total)

        tell()
        parcels = Refillable(next_parcel)
        stream = self.pool.stream(parcels, ordered, lambda parcel: self._clock.patience(parcel.own))
        while True:
            with self._log.interruptible():
                parcel, reply = next(stream, (None, None))
            if parcel is None:
                return
            if isinstance(reply, GivenUp):
                waiting.take_back(parcel.own.outages)
                self._give_up(parcel.own, reply.cause)
                continue
            assert isinstance(reply, Reply)
            waiting.take_back(parcel.own.outages[len(reply.outages) :])
            done += len(reply.outages)
            self._record(parcel.own, reply)
            tell()
            yield reply

    def _cut(self, request: Request, jobs: Jobs, waiting: "_Waiting", ordered: bool) -> Batch:
        first = waiting.first
        timed = isinstance(request, Score) and not ordered and self._clock.wants_writing_time(first)
        aim = 0.0 if timed else tuning.batch_seconds(waiting.seconds, self.pool.size)
        buses = tuning.BATCH_BUSES * (1 if ordered else tuning.BATCHES_WITHOUT_TEXT)
        candidates = waiting.next(max(buses // self._buses, 1), aim)
        outages = waiting.take(self._sharing(candidates))
        own = outages.tolist()
        return Batch(
            request,
            outages,
            jobs.factors[outages],
            {k: jobs.hints[k] for k in own if k in jobs.hints} if jobs.hints else {},
            AFTER_STRIKES[max(self._strikes[first] - 1, 0)][0],
            hand_back_after=np.inf if ordered else tuning.OVERDUE_BATCH_SECONDS,
            queued=self.pool.kind != "serial",
            time_writing=timed,
            listed=self._listed(outages) if self._sends_outages else None,
            relaxed=self.relaxed,
        )

    def _listed(self, outages: Ints) -> list[tuple[float, tuple[Any, ...]]]:
        own = map(self._outages.__getitem__, outages.tolist())
        return list(zip(self.weights[outages].tolist(), map(_FIELDS, own), strict=True))

    def _in_order(self, outages: Ints) -> Ints:
        return outages

    def _sharing(self, outages: Ints) -> int:
        """How many of the first of them may be in one batch."""
        if self._suspects and (is_suspect := np.isin(outages, list(self._suspects))).any():
            return max(int(is_suspect.argmax()), 1)
        return len(outages)

    def _base_for(self, base: State, batch: Batch) -> State:
        return base

    def _give_up(self, batch: Batch, cause: str) -> None:
        self._suspects.update(batch.outages.tolist())
        self._log.counts["stuck_workers"] += 1
        label = self._outages[k := batch.outages.item(0)].label
        if len(batch.outages) > 1:
            self._log.warn(
                f"A batch of outages from {label} on was given up, as {cause}. It was solved again."
            )
            return
        if self._strikes[k] == len(AFTER_STRIKES):
            raise ScacopfError(
                f"No worker can answer outage {label}: {cause}. Check the machine, and resume."
            )
        self._log.record_failure(label, Failure(k, cause, AFTER_STRIKES[self._strikes[k]][1]))
        self._strikes[k] += 1

    def _record(self, batch: Batch, reply: Reply[Any]) -> None:
        work = reply.work
        if self._suspects:
            self._suspects -= {k for k in reply.outages.tolist() if not self._strikes[k]}
        self._clock.measure(batch, reply)
        self._log.record_work(self.pool.name_of(work.worker), float(work.seconds.sum()))
        self._log.counts.update(work.counts)
        for failure in work.failures:
            self._log.record_failure(self._outages[failure.outage].label, failure)


class _Waiting:
    """The outages of a request that no worker has."""

    def __init__(self, outages: Ints, expected: Floats) -> None:
        self._reversed, self._expected = array("q"), expected
        self.seconds = 0.0
        """What they are expected to take."""
        self.take_back(outages)

    def __len__(self) -> int:
        return len(self._reversed)

    @property
    def first(self) -> int:
        return self._reversed[-1]

    def next(self, most: int, seconds: float) -> Ints:
        """Up to the one with which they fill the `seconds`."""
        outages = np.array(self._reversed[-most:])[::-1]
        return outages[: np.searchsorted(np.cumsum(self._expected[outages]), seconds) + 1]

    def take(self, count: int) -> Ints:
        outages = np.array(self._reversed[-count:])[::-1].copy()
        del self._reversed[-count:]
        self.seconds -= float(self._expected[outages].sum())
        return outages

    def take_back(self, outages: Ints) -> None:
        """They go first."""
        if len(outages):
            self._reversed.frombytes(outages[::-1].astype(np.int64).tobytes())
            self.seconds += float(self._expected[outages].sum())
