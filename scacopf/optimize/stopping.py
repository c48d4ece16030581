"""When the SQP stops. A large ρ makes any step short, so a short step alone proves nothing."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from scacopf.optimize.curvature import ScaledIdentity
from scacopf.optimize.outcome import FAILURES, Iteration
from scacopf.optimize.problem import Iterate
from scacopf.optimize.settings import Settings

RESTING_ITERATIONS = 3
CREDIBLE_PROMISE = 10.0
"""At a kink the model keeps promising a little. So many decrease tolerances are what the residual may be."""
MOST_FAILURES = 12
"""Iterations in a row without a step, before the method gives up."""
MOST_FAILED_TESTS = 5
"""Tests in a row whose long step gains nothing, before the method gives up. Each adds cuts."""


class Verdict(Enum):
    STEP = auto()
    SOLVE_AGAIN = auto()
    CONVERGED = auto()


class StoppingTest:
    """The residual is the decrease that the model predicts with ρ at its reference, whatever ρ has become.

    It is taken when the step is short, or when some iterations have gained next to nothing. If it is too
    large, its step is tried, and so the model learns where it was wrong.
    """

    def __init__(self, settings: Settings, curvature: ScaledIdentity) -> None:
        self._settings, self._curvature = settings, curvature
        self._reference = curvature.reference_rho or curvature.rho
        self._rho_before_test: float | None = None
        self._gains: list[float] = []
        self._failures = self._failed_tests = 0
        self._has_last_step = settings.last_step
        self.residual = np.nan

    @property
    def has_stalled(self) -> bool:
        return self._failures >= MOST_FAILURES or self._failed_tests >= MOST_FAILED_TESTS

    def judge(
        self, iterate: Iterate, norm: float, predicted: float, history: Sequence[Iteration], is_rough: bool
    ) -> Verdict:
        """Of a QP's step, with its `norm` and its `predicted` decrease. It may change ρ."""
        settings, curvature, least = self._settings, self._curvature, self._settings.decrease_tolerance
        is_short = norm <= settings.step_tolerance or abs(predicted) < least
        if (
            is_short
            and self._has_last_step
            and predicted > 0.1 * least
            and any(row.step_length for row in history)
        ):
            self._has_last_step = False
            return Verdict.STEP  # It is paid for already.
        is_short &= iterate.violation <= settings.violation_tolerance
        is_resting = (
            len(self._gains) >= RESTING_ITERATIONS
            and sum(self._gains[-RESTING_ITERATIONS:]) < RESTING_ITERATIONS * least
        )
        if not (is_short or (is_resting and least) or self._rho_before_test):
            return Verdict.STEP
        if is_short and (is_rough or curvature.relax()):
            return Verdict.SOLVE_AGAIN
        # The model is convex, so its promise grows at most in proportion as ρ falls.
        excess = max(curvature.rho / self._reference, 1.0) if curvature.adapt else 1.0
        self.residual = abs(predicted) * excess
        bound = max(CREDIBLE_PROMISE * least, 1e-9 * max(abs(iterate.objective), 1.0))
        if self.residual <= bound or (is_short and excess == 1 and not self._rho_before_test):
            return Verdict.CONVERGED
        if excess == 1:
            self._rho_before_test = self._rho_before_test or curvature.rho
            return Verdict.STEP
        self._rho_before_test, curvature.rho = curvature.rho, self._reference
        return Verdict.SOLVE_AGAIN

    def note(self, row: Iteration, gain: float) -> None:
        """An iteration has lowered the merit by `gain`. A solver's failure says nothing of the problem."""
        self._failures = 0 if row.step_length else self._failures + 1
        self._gains = [] if row.event in FAILURES else [*self._gains, gain]
        if gain > self._settings.decrease_tolerance:
            self._failed_tests = 0
        elif self._rho_before_test:
            self._failed_tests += 1
            self._curvature.rho = max(self._curvature.rho, self._rho_before_test)
        self._rho_before_test = None
