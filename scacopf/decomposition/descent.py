"""One run of the SQP, on the working set."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scacopf.decomposition.master import Master
from scacopf.decomposition.scheduler import Scheduler
from scacopf.decomposition.state import FIRST_RHO, Standing
from scacopf.decomposition.working_set import WorkingSet, term_effort
from scacopf.optimize.models import CutsPerTerm
from scacopf.optimize.problem import Iterate
from scacopf.optimize.sqp import Iteration, Settings, Status, nonsmooth_sqp
from scacopf.physics.coupling import Coupling
from scacopf.physics.situation import Situation
from scacopf.storage.checkpointer import Keeper

SAFEGUARD = 0.1
"""Solodov's p̄, in per unit: how far the base case may drift from its equations."""
ITERATIONS_PER_ROUND = 4
"""Times the round's number. Early on, a sweep soon finds other outages that matter."""
ITERATION_BUSES = 2000
"""On a grid of this size, an iteration must promise the tolerance."""
LONG_ROUND_SECONDS = 120.0
"""A shorter round is repeated after a kill, which gives the very result of an undisturbed run."""
RHO_PER_PENALTY = 5e-4
"""Huge penalties have huge slopes, and need a larger first ρ to keep the step short."""
STALL_ITERATIONS = 3
"""The SQP has settled when so many iterations together gain no more than each should."""


@dataclass
class Descent:
    intact: Situation
    scheduler: Scheduler
    keeper: Keeper
    iteration_seconds: float = 0.0
    """What the last iteration took."""

    def least_gain(self, tolerance: float) -> float:
        """What an iteration must promise. On a larger grid it takes longer, so it must promise more."""
        return tolerance * float(np.clip(self.scheduler.buses / ITERATION_BUSES, 0.25, 5.0))

    def run(
        self, standing: Standing, tolerance: float, reach: float, phase: str, spare: Callable[[], float]
    ) -> None:
        """Move `standing.current` while `spare()` seconds last."""
        current, journal, coupling = standing.current, self.scheduler.journal, Coupling(self.intact.grid)
        ranked = standing.ranked(current)
        outside = float(np.delete(current.penalties, ranked).sum())
        at_stake = float(current.penalties.sum())
        gain, rounds = self.least_gain(tolerance), standing.rounds + 1
        effort = term_effort(max(gain, tolerance), len(ranked), reach, standing.roughness)
        working = WorkingSet(self.scheduler, ranked, current, effort, coupling, spare)
        master = Master(self.intact, current.dispatch, working, coupling)
        curvature = master.curvature(
            standing.rho if standing.rounds else max(FIRST_RHO, RHO_PER_PENALTY * at_stake)
        )
        settings = Settings(
            max_iterations=ITERATIONS_PER_ROUND * rounds,
            decrease_tolerance=gain,
            violation_tolerance=max(0.4 * gain / master.first_penalty, 1e-9 * self.scheduler.buses),
            first_penalty=master.first_penalty,
            backtracking=0.3,
            max_trials=2,
            corrections=4,
            safeguard=SAFEGUARD,
            deadline=time.monotonic() + spare() - self.iteration_seconds / 2,
        )
        merits, last_row = [np.inf], journal.seconds

        def stalled() -> bool:
            return len(merits) > STALL_ITERATIONS and (
                merits[-1 - STALL_ITERATIONS] - merits[-1] < STALL_ITERATIONS * gain
            )

        def on_iteration(row: Iteration, iterate: Iterate) -> bool:
            nonlocal last_row
            with journal.signals.interruptible(False):
                working.accept(iterate.terms)
                journal.record_iteration(phase, row, len(ranked))
                if row.step_length:
                    current.dispatch, current.score = (
                        master.base.dispatch(iterate.x, master.multipliers),
                        np.inf,
                    )
                    standing.rounds, standing.settled = rounds, False
                self.keeper.save_if_due(LONG_ROUND_SECONDS)
            merits.append(iterate.merit(master.first_penalty))
            self.iteration_seconds, last_row = journal.seconds - last_row, journal.seconds
            return stalled() or spare() < self.iteration_seconds

        model = CutsPerTerm(negligible=0.4 * gain, thin=coupling.thinned)
        with journal.phase("master"), journal.signals.interruptible():
            outcome = nonsmooth_sqp(
                master.problem, master.start, settings, model=model, curvature=curvature,
                multipliers=master.multipliers, callback=on_iteration,
            )  # fmt: skip
        standing.rounds, standing.rho = rounds, min(curvature.rho, 100 * FIRST_RHO)
        if any(row.step_length for row in outcome.history):
            current.dispatch, current.score = master.base.dispatch(outcome.x, outcome.multipliers), np.inf
            standing.expected = outcome.objective + outside
            standing.settled = stalled() or outcome.status in (Status.CONVERGED, Status.STALLED)
        else:
            standing.expected, standing.settled = current.score, True
            standing.status = "time limit" if spare() <= self.iteration_seconds else ""
