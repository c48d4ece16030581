"""Rules for the matrix B of the SQP's subproblem, which the paper leaves open."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array

from scacopf.arrays import Floats
from scacopf.optimize.problem import Problem

LARGEST_JUMP = 100.0
"""Times the reference ρ. No ρ shortens a step that mostly restores the constraints: with `--secure`, that of
`net70` would jump to 1e7, where its QPs lose their accuracy."""


@dataclass
class ScaledIdentity:
    """B = ρ·I, the diagonal form that Wang and Petra recommend: a `curvature` for `nonsmooth_sqp`.

    Attributes
    ----------
    rho : float
        ρ. It changes as the method runs, so give each run a new object.
    adapt : bool
        Whether ρ follows how well the steps do, as a trust region's radius would.
    smallest_rho : float
        Good steps do not lower ρ below this.
    doubted_above : float
        Above this, a ρ that no poor step has asked for may be all that keeps the predicted decrease small.
    reference_rho : float or None
        Stationarity is tested with a ρ no larger than this; by default the first one.

    Examples
    --------
    >>> from scacopf.optimize import ScaledIdentity
    >>> curvature = ScaledIdentity(rho=8.0)
    >>> curvature.update(step_length=1.0, gain=0.9)
    >>> curvature.rho
    2.0
    """

    rho: float = 1.0
    adapt: bool = True
    smallest_rho: float = 1e-6
    doubted_above: float = np.inf
    reference_rho: float | None = field(default=None, kw_only=True)

    def relax(self) -> bool:
        """Lower a ρ that is above `doubted_above`, before the method stops.

        Returns
        -------
        bool
            Whether there was such a ρ.
        """
        if not (self.adapt and self.rho > self.doubted_above):
            return False
        self.rho = max(self.rho / 10, self.doubted_above)
        return True

    def matrix(self, problem: Problem, x: Floats, multipliers: Floats) -> csc_array:
        """The matrix B of the next QP.

        Parameters
        ----------
        problem : Problem
            What is being minimised.
        x, multipliers : ndarray
            The current iterate, and the multipliers of its rows.

        Returns
        -------
        scipy.sparse.csc_array
            With a row and a column per variable.
        """
        return sparse.eye_array(len(x), format="csc") * self.rho

    def update(self, step_length: float, gain: float) -> None:
        """Adapt ρ to how well the last step did.

        Parameters
        ----------
        step_length : float
            The share of the step that was taken; zero without a step.
        gain : float
            The merit's decrease over the predicted one.
        """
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
    """The Lagrangian's Hessian made convex, plus ρ·metric on the coupled variables, plus a small diagonal.

    It is the default `curvature` of `nonsmooth_sqp`.

    Attributes
    ----------
    rho, adapt, smallest_rho, doubted_above, reference_rho
        As in `ScaledIdentity`.
    metric : ndarray or float
        The weight of each coupled variable, or one for all.
    diagonal : float
        Added for every variable, relative to ρ.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> import numpy as np
    >>> from scipy.sparse import eye_array
    >>> from scacopf.optimize import ConvexifiedHessian, Problem
    >>> smooth = SimpleNamespace(convex_hessian=lambda x, multipliers: eye_array(2))
    >>> problem = Problem(smooth, coupled=np.array([1]))
    >>> ConvexifiedHessian(rho=10.0, diagonal=0.1).matrix(problem, np.zeros(2), np.empty(0)).diagonal()
    array([ 2., 12.])
    """

    metric: Floats | float = 1.0
    diagonal: float = 1e-4

    def matrix(self, problem: Problem, x: Floats, multipliers: Floats) -> csc_array:
        """The matrix B of the next QP.

        Parameters
        ----------
        problem : Problem
            What is being minimised.
        x, multipliers : ndarray
            The current iterate, and the multipliers of its rows.

        Returns
        -------
        scipy.sparse.csc_array
            With a row and a column per variable.
        """
        proximal = sparse.diags_array(self.rho * self._weights(problem, len(x)))
        return csc_array(problem.smooth.convex_hessian(x, multipliers) + proximal)

    def shorten(self, problem: Problem, d: Floats, predicted: float) -> None:
        """Raise a ρ that is so small beside the Hessian that a rejected step would come again.

        Parameters
        ----------
        problem : Problem
            What is being minimised.
        d : ndarray
            The step.
        predicted : float
            The decrease that it promised.
        """
        if self.adapt and predicted > 0:
            wanted = 0.25 * predicted / max(float(self._weights(problem, len(d)) @ d**2), 1e-30)
            self.rho = max(self.rho, min(wanted, LARGEST_JUMP * (self.reference_rho or np.inf)))

    def _weights(self, problem: Problem, size: int) -> Floats:
        weights = np.full(size, self.diagonal)
        weights[problem.coupled] += self.metric
        return weights
