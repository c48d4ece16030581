"""The master's side of the work on a schedule: pairs of period and outage, and the periods' own work."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scacopf import tuning
from scacopf.arrays import Ints
from scacopf.decomposition.interfaces import Budgets, Monitor
from scacopf.decomposition.service import Service
from scacopf.grid import Case, State
from scacopf.grid.horizon import Horizon
from scacopf.parallel import GivenUp, Pool
from scacopf.physics.score import outage_weights
from scacopf.recourse.period_worker import PeriodCall
from scacopf.recourse.requests import Batch
from scacopf.recourse.worker import longest_seconds


class PeriodService(Service):
    """A batch stays within one period, and carries that period's base case alone."""

    def __init__(self, horizon: Horizon, stacked: Case, pool: Pool, clock: Budgets, log: Monitor) -> None:
        super().__init__(replace(horizon.case, outages=stacked.outages), pool, clock, log)
        self.horizon, self._each = horizon, len(horizon.case.outages)
        self.weights = np.tile(outage_weights(horizon.case.outages), len(horizon))
        self._whole: State | None = None
        self._parts: dict[int, State] = {}
        """Its periods, each as one object, which a worker is then sent only once."""

    def called(self, calls: Iterable[PeriodCall]) -> Iterator[Any]:
        """The results, in order. The master makes any call itself whose worker is given up."""
        longest = tuning.PERIOD_PATIENCE * longest_seconds(len(self.horizon.case.grid.buses))

        def patience(_call: PeriodCall) -> float:
            return min(
                longest, max(self._clock.spare(), 0.0) + tuning.PERIOD_PATIENCE * tuning.PATIENCE_SECONDS
            )

        stream = self.pool.stream(calls, True, patience)
        while True:
            with self._log.interruptible():
                call, result = next(stream, (None, None))
                if call is not None and isinstance(result, GivenUp):
                    self._log.counts["stuck_workers"] += 1
                    time = self.horizon.times[call.period]
                    self._log.warn(f"The master took over the period at {time}, as {result.cause}.")
                    result = call.on(self.horizon)
            if call is None:
                return
            yield result

    def _in_order(self, outages: Ints) -> Ints:
        return outages[np.argsort(outages // max(self._each, 1), kind="stable")]

    def _sharing(self, outages: Ints) -> int:
        others = outages // self._each != outages[0] // self._each
        return super()._sharing(outages[: others.argmax()] if others.any() else outages)

    def _base_for(self, base: State, batch: Batch) -> State:
        if base is not self._whole:
            self._whole, self._parts = base, {}
        if (t := batch.outages.item(0) // self._each) not in self._parts:
            self._parts[t] = self.horizon.state(base, t)
        return self._parts[t]
