"""A plain primal-dual barrier method that brings a large program near a solution, for Ipopt to finish.

It has no line search and no pivoting, so it proves nothing. But on a network its iterations take a fifth of
the time of Ipopt's, whose linear solver spends most of that on tiny dense blocks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csc_array

from scacopf.arrays import Floats
from scacopf.optimize.bounds import Bounds, longest_step, predicted
from scacopf.optimize.ipopt import IpoptOptions, IpoptResult, Watcher, solve_with_ipopt
from scacopf.optimize.ldl import Ldl
from scacopf.optimize.program import Program
from scacopf.timing import Budget

MOST_ITERATIONS = 250
FEASIBLE, STATIONARY, COMPLEMENTARY = 1e-7, 1e-5, 1e-8
"""In scaled units."""
BOUND_PUSH, GOOD_START = 0.05, 1e-3
"""How far a start is moved from its bounds. The second is for one near a solution, and is its first μ too."""
CENTRING = (0.05, 0.8)
"""The range of the factor by which μ falls in a step. The program is not convex, so it must not fall fast."""
LARGEST_SLOPE = 100.0
"""Rows with steeper ones are scaled down, as in Ipopt."""
REGULARISATION = 1e-9
SHORT_STEP, MOST_SHORT_STEPS = 1e-3, 12
"""So many short steps in a row mean that the program is infeasible, or the start too far off."""
DAMPING, DAMPED_STEPS, ANCHORING = 1.0, 26, 20.0
"""The loose variables' added curvature, in mean multipliers, and the steps before they are anchored, with
this many times any shift that the Hessian has needed. On `net70` with 857 taps, the method does not converge
in 250 steps without that, and in about 35 with it."""


FINISH: IpoptOptions = {
    "max_iter": 30,
    "mu_strategy": "monotone",
    "mu_init": 1e-9,
    **{
        f"warm_start_{name}": 1e-12
        for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    },
}
"""For Ipopt to go on from the point as it is. It mostly finds it optimal at once."""


@dataclass(frozen=True, eq=False)
class Approach:
    x: Floats
    multipliers: Floats
    iterations: int


class _Kkt:
    """The Newton matrix of the free variables and the rows, in one fixed pattern."""

    def __init__(self, program: Program, free: np.ndarray) -> None:
        place, self.size = np.cumsum(free) - 1, int(free.sum())
        hessian, jacobian = program.hessian_layout, program.jacobian_layout
        self._in_hessian, self._in_jacobian = (
            free[hessian.rows] & free[hessian.columns],
            free[jacobian.columns],
        )
        rows, columns = (
            self.size + jacobian.rows[self._in_jacobian],
            place[jacobian.columns[self._in_jacobian]],
        )
        first = np.concatenate([place[hessian.rows[self._in_hessian]], rows, columns])
        second = np.concatenate([place[hessian.columns[self._in_hessian]], columns, rows])
        shape = (self.size + len(program.row_lower),) * 2
        self._matrix = csc_array(coo_array((np.arange(1.0, len(first) + 1), (first, second)), shape))
        self._source = self._matrix.data.astype(np.int64) - 1
        self._factors, self.shift = Ldl(self._matrix, None), 0.0

    def factor(self, hessian: Floats, jacobian: Floats, of_variables: Floats, of_rows: Floats) -> bool:
        """With the least shift of the Hessian that gives the inertia of a minimum, as Ipopt does."""
        entries = jacobian[self._in_jacobian]
        self._matrix.data = np.concatenate([hessian[self._in_hessian], entries, entries])[self._source]
        self._factors.refill(self._matrix)
        shift = 0.0
        while shift < 1e10:
            self._diagonal = np.append(of_variables + shift + REGULARISATION, -of_rows - REGULARISATION)
            if self._factors.factor(self._diagonal) == self.size:
                self.shift = shift or self.shift
                return True
            shift = 8 * shift if shift else max(self.shift / 3, 1e-4)
        return False

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        solution = self._factors.solve(right)
        for _ in range(2):
            solution += self._factors.solve(right - self._matrix.T @ solution - self._diagonal * solution)
        return solution[: self.size], solution[self.size :]


class _Iterate:
    """The free variables, and then one variable for each row that carries its bounds. All rows are scaled."""

    def __init__(self, program: Program, objective_scale: float, is_near: bool) -> None:
        self._program, self._weight, self._free = program, objective_scale, program.lower < program.upper
        self._kkt, self.x = _Kkt(program, self._free), program.start.copy()
        steepest, size = np.zeros(len(program.row_lower)), self._kkt.size
        np.maximum.at(steepest, program.jacobian_layout.rows, np.abs(program.jacobian_entries(self.x)))
        self._scale = LARGEST_SLOPE / np.maximum(steepest, LARGEST_SLOPE)
        lower = np.append(program.lower[self._free], self._scale * program.row_lower)
        upper = np.append(program.upper[self._free], self._scale * program.row_upper)
        self._bounds = Bounds(lower, upper)
        push = (GOOD_START if is_near else BOUND_PUSH) * np.minimum(upper - lower, 1.0)
        self.x[self._free] = np.clip(self.x[self._free], (lower + push)[:size], (upper - push)[:size])
        rows = self._scale * program.constraints(self.x)
        self._v = np.clip(np.append(self.x[self._free], rows), lower + push, upper - push)
        self._y, self._duals = np.zeros(len(rows)), np.ones(len(self._bounds))
        self._loose = np.isin(np.arange(len(self.x)), program.loose)[self._free]
        if is_near:
            self._duals = GOOD_START / self._bounds.gaps(self._v)
        self._evaluate()

    @property
    def multipliers(self) -> Floats:
        return self._scale * self._y / self._weight

    @property
    def _damping(self) -> float:
        return DAMPING * max(float(np.abs(self._y).mean()), 1e-3)

    def anchor(self) -> None:
        """From now on the program itself draws the loose variables to where they are."""
        self._program.anchor(self.x, max(self._damping, ANCHORING * self._kkt.shift) / self._weight)
        self._loose[:] = False

    def _evaluate(self) -> None:
        program, layout, size = self._program, self._program.jacobian_layout, self._kkt.size
        self.x[self._free], self._gaps = self._v[:size], self._bounds.gaps(self._v)
        self._jacobian = self._scale[layout.rows] * program.jacobian_entries(self.x)
        self._residual = self._scale * program.constraints(self.x) - self._v[size:]
        of_rows = np.bincount(layout.columns, self._jacobian * self._y[layout.rows], len(self.x))
        slope = self._weight * program.gradient(self.x) + of_rows
        self._gradient = np.append(slope[self._free], -self._y) * ~self._bounds.equal
        unmet = float(np.abs(self._gradient - self._bounds.push(self._duals)).max())
        self.stationarity = unmet / max(1.0, float(np.abs(self._y).mean()))
        self.violation = float(np.abs(self._residual).max())
        self.complementarity = float(self._gaps @ self._duals) / len(self._bounds)

    def step(self) -> float:
        """Mehrotra's predictor and corrector. Returns the share of the step taken, or 0 for none."""
        gaps, duals, size = self._gaps, self._duals, self._kkt.size
        weights = self._bounds.total(duals / gaps)
        softness = self._bounds.softness(weights, size)
        hessian = self._program.hessian_entries(self.x, self._scale * self._y, self._weight)
        if not self._kkt.factor(
            hessian, self._jacobian, weights[:size] + self._damping * self._loose, softness
        ):
            return 0.0
        left, second_order = predicted(gaps, duals, *self._direction(0.0, softness)[2:])
        centring = float(np.clip(left**2, *CENTRING))
        mu = max(centring * self.complementarity, 0.1 * COMPLEMENTARY)
        dv, dy, d_gaps, d_duals = self._direction(mu - second_order, softness)
        inside = max(0.99, 1 - mu)
        length, dual_length = longest_step(inside * gaps, d_gaps), longest_step(inside * duals, d_duals)
        self._v, self._y, self._duals = (
            self._v + length * dv,
            self._y + length * dy,
            duals + dual_length * d_duals,
        )
        self._evaluate()
        return length

    def _direction(self, aim: Floats | float, softness: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Towards gap times dual = `aim`: of the variables, the multipliers, the gaps and their duals."""
        right, size = self._bounds.push(aim / self._gaps) - self._gradient, self._kkt.size
        dx, dy = self._kkt.solve(np.append(right[:size], softness * right[size:] - self._residual))
        dv = np.append(dx, softness * (right[size:] + dy))
        d_gaps = self._bounds.inwards(dv)
        return dv, dy, d_gaps, (aim - self._duals * d_gaps) / self._gaps - self._duals


def approach(
    program: Program, objective_scale: float, budget: Budget, watcher: Watcher, is_near: bool = False
) -> Approach | None:
    """From `program.start`. None if it gets nowhere; its last point if time runs out."""
    with np.errstate(all="ignore"):
        point, short_steps = _Iterate(program, objective_scale, is_near), 0
        for number in range(MOST_ITERATIONS):
            if not np.isfinite(point.violation + point.stationarity):
                break
            watcher(number, point.violation, point.x)
            errors = point.violation, point.stationarity, point.complementarity
            if np.less(errors, (FEASIBLE, STATIONARY, COMPLEMENTARY)).all():
                return Approach(point.x, point.multipliers, number)
            if budget() <= 0:
                return Approach(point.x, point.multipliers, number)
            if number == DAMPED_STEPS:
                point.anchor()
            if short_steps >= MOST_SHORT_STEPS or not (length := point.step()):
                break
            short_steps = short_steps + 1 if length < SHORT_STEP else 0
    return None


def solve_by_barrier(
    program: Program,
    defaults: IpoptOptions,
    own: IpoptOptions,
    budget: Budget,
    watcher: Watcher = lambda *_: None,
    is_near: bool = False,
) -> IpoptResult | None:
    """None unless the method gets near a solution, and Ipopt converges from there or time runs out.
    The user's `own` options win."""
    if (near := approach(program, float(defaults["obj_scaling_factor"]), budget, watcher, is_near)) is None:
        return None
    start, program.start = program.start, near.x

    def watch(number: int, violation: float, x: Floats) -> None:
        watcher(near.iterations + number, violation, x)

    result = solve_with_ipopt(program, {**defaults, **FINISH, **own}, budget(), watch, near.multipliers)
    program.start = start
    return result if result.solved or budget() <= 0 else None
