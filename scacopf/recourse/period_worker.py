"""A worker for a schedule. It takes outages of any period, and the periods' own work."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from scacopf import tuning
from scacopf.grid import State
from scacopf.grid.horizon import Horizon
from scacopf.parallel import Parcel
from scacopf.physics.violations import PeriodExtremes
from scacopf.recourse.replies import Reply, Written
from scacopf.recourse.requests import Batch
from scacopf.recourse.worker import Worker, WorkerSetup


@dataclass(frozen=True)
class PeriodCall:
    """`function` gets the period's case, and then the `arguments`."""

    period: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def on(self, horizon: Horizon) -> Any:
        return self.function(horizon.period(self.period), *self.arguments)


class PeriodWorker(Worker):
    """A batch's outages are of one period, and its base case is that period's.

    Outages go by their place in the stacked case, and elements by theirs in the period.
    """

    def __init__(self, setups: tuple[WorkerSetup, Horizon]) -> None:
        setup, self._horizon = setups
        super().__init__(setup)

        @lru_cache(max(tuning.CACHED_BUSES // len(setup.case.grid.buses), 2))
        def of_period(t: int) -> Worker:
            own = replace(setup, case=self._horizon.period(t))
            return Worker(own, load_kernels=False, first=t * len(setup.case.outages))

        self._of_period = of_period

    def __call__(self, task: Parcel[State, Batch] | PeriodCall) -> Any:
        return task.on(self._horizon) if isinstance(task, PeriodCall) else super().__call__(task)

    def reply(self, base: State, batch: Batch) -> Reply[Any]:
        each = len(self._horizon.case.outages)
        t = batch.outages.item(0) // each
        reply = self._of_period(t).reply(base, batch)
        if not isinstance(reply.content, Written) or (own := reply.content.extremes) is None:
            return reply
        extremes = PeriodExtremes(own.value, own.outage - t * each, t, len(self._horizon))
        return replace(reply, content=replace(reply.content, extremes=extremes))
