"""Hands a schedule's seams and windows to the workers, each with its share of any time limit."""

import math
from collections import Counter, deque
from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any

from scacopf import timing, tuning
from scacopf.decomposition.interfaces import Monitor
from scacopf.decomposition.windows import Plan, Span
from scacopf.errors import ScacopfError
from scacopf.parallel import GivenUp, Pool
from scacopf.parallel.pool import Refillable

MOST_TRIES, PATIENCE_GROWTH = 3, 4.0


class WindowQueue:
    def __init__(
        self,
        plan: Plan,
        spans: Sequence[Span],
        seams: Container[int],
        pool: Pool,
        spare: timing.Budget,
        log: Monitor,
    ) -> None:
        """`seams` holds those that are known. Whoever takes the answers adds to it."""
        self._plan, self._seams, self._pool, self._spare, self._log = plan, seams, pool, spare, log
        self._waiting, self._periods = deque(spans), sum(span.periods for span in spans)
        self._out: dict[int, tuple[Span, float, float]] = {}
        """By the id of its task: the span, its time limit, and when it was handed out."""
        self._tries: Counter[Span] = Counter()
        self._taken, self._solved = 0.0, 0

    def answers(
        self, task_for: Callable[[Span, float], Any], longest: float, name: Callable[[Span], str]
    ) -> Iterator[tuple[Span, Any]]:
        """As they arrive. `task_for` gets a span and its time limit. A period takes `longest` at most."""

        def next_task() -> Any:
            # With a limit no task waits for a worker, so that its share is known when it begins.
            if self._spare() < math.inf and len(self._out) >= self._pool.size:
                return None
            if (span := next(filter(self._is_ready, self._waiting), None)) is None:
                return None
            task = task_for(span, seconds := self._share(span))
            self._waiting.remove(span)
            self._out[id(task)] = (span, seconds, timing.now())
            return task

        def patience(task: Any) -> float:
            span, seconds, _ = self._out[id(task)]
            late = seconds + span.periods * tuning.PERIOD_PATIENCE * tuning.PATIENCE_SECONDS
            return min(late, span.periods * longest) * PATIENCE_GROWTH ** self._tries[span]

        stream = self._pool.stream(Refillable(next_task), False, patience)
        while True:
            with self._log.interruptible():
                task, answer = next(stream, (None, None))
            if task is None:
                return
            span, _, started = self._out.pop(id(task))
            if isinstance(answer, GivenUp):
                self._take_back(span, name(span), answer.cause)
                continue
            self._periods -= span.periods
            self._taken, self._solved = self._taken + timing.now() - started, self._solved + span.periods
            yield span, answer

    def _is_ready(self, span: Span) -> bool:
        return all(seam in self._seams for seam in self._plan.seams_of(span))

    def _share(self, span: Span) -> float:
        """At least an even one. Where those before it have left time over, it may have half of that too."""
        if (spare := self._spare()) == math.inf:
            return spare
        waves = 2 if span.seam is not None else 1
        rounds = max(math.ceil(self._periods / (self._pool.size * span.periods)), waves)
        usual = span.periods * self._taken / self._solved if self._solved else math.inf
        over = spare - rounds * usual
        return max(spare / rounds, usual + over / 2 if over > 0 else 0.0, tuning.SHORTEST_BATCH_SECONDS)

    def _take_back(self, span: Span, name: str, cause: str) -> None:
        self._log.counts["stuck_workers"] += 1
        self._tries[span] += 1
        if self._tries[span] == MOST_TRIES:
            raise ScacopfError(f"No worker can solve {name}: {cause}. Check the machine, and resume.")
        self._log.warn(f"The solve of {name} was given up, as {cause}. It was begun again.")
        self._waiting.appendleft(span)
