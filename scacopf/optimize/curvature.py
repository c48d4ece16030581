"""Rules for the matrix B of the SQP's subproblem, which the paper leaves open."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array

from scacopf.arrays import Floats
from scacopf.optimize.problem import Problem


@dataclass
class ScaledIdentity:
    """B = ρ·I, the diagonal form that Wang and Petra recommend."""

    rho: float = 1.0
    adapt: bool = True
    """Whether ρ follows how well the steps do, as a trust region's radius would."""
    smallest_rho: float = 1e-6
    doubted_above: float = np.inf
    """Above this, a ρ that no poor step has asked for may be all that keeps the predicted decrease small."""

    def relax(self) -> bool:
        """Lower such a ρ, and say whether there was one."""
        if not (self.adapt and self.rho > self.doubted_above):
            return False
        self.rho = max(self.rho / 10, self.doubted_above)
        return True

    def matrix(self, problem: Problem, x: Floats, multipliers: Floats) -> csc_array:
        return sparse.eye_array(len(x), format="csc") * self.rho

    def shorten(self, problem: Problem, d: Floats, predicted: float) -> None:
        """Is told of a step that was rejected, and of what it promised."""

    def update(self, step_length: float, gain: float) -> None:
        """`gain` is the merit's decrease over the predicted one; `step_length` is zero without a step."""
        if not self.adapt:
            return
        if step_length < 1 or gain < 0.25:
            self.doubted_above = np.inf
        if step_length < 1:
            self.rho /= max(step_length, 0.25)
        elif gain < 0.25:
            self.rho *= 2
        elif gain > 0.6:
            self.rho = max(self.rho / (4 if gain > 0.85 else 2), self.smallest_rho)


@dataclass
class ConvexifiedHessian(ScaledIdentity):
    """The Lagrangian's Hessian made convex, plus ρ·metric on the coupled variables, plus a small diagonal."""

    metric: Floats | float = 1.0
    diagonal: float = 1e-4
    """Relative to ρ."""

    def matrix(self, problem: Problem, x: Floats, multipliers: Floats) -> csc_array:
        proximal = sparse.diags_array(self.rho * self._weights(problem))
        return csc_array(problem.smooth.convex_hessian(x, multipliers) + proximal)

    def shorten(self, problem: Problem, d: Floats, predicted: float) -> None:
        """A ρ that is small beside the Hessian has no effect, and the same step would come again."""
        if self.adapt and predicted > 0:
            self.rho = max(self.rho, 0.25 * predicted / max(float(self._weights(problem) @ d**2), 1e-30))

    def _weights(self, problem: Problem) -> Floats:
        weights = np.full(len(problem.smooth.lower), self.diagonal)
        weights[problem.coupled] += self.metric
        return weights
