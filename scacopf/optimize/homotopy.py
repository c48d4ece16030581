"""A primal-dual barrier method for a program of many parts with complementarity conditions.

It is the filter line search of Wächter and Biegler, "On the implementation of an interior-point filter
line-search algorithm for large-scale nonlinear programming", with three changes.

- A condition a·b = 0 is relaxed to a·b ≤ τ, and τ falls with the barrier's μ. So early iterates see past the
  corner, and the last ones keep to it. The product's curvature is cut to what its two bounds make up for.
- Each part has its own shift of the Hessian, and one that a bound blocks takes a shorter step than the
  others. One hard part then does not slow a hundred easy ones.
- Progress is measured in the objective's units. The *share* is μ times the number of bounds, over the
  objective.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.optimize.barrier import LARGEST_SLOPE
from scacopf.optimize.kkt import Kkt
from scacopf.optimize.logarithms import Box
from scacopf.optimize.program import Program

MOST_ITERATIONS = 300
"""Of 53 hard programs from the textbook grids, 50 take under 200, and the mean is 84."""
REACH = 0.01
"""The residual is what the linearised Lagrangian can fall by, if no variable moves further than this."""
LARGE_VALUE = 100.0
"""A variable beyond this is measured in units that grow with it, in the residual and in the Hessian's shift.
Otherwise one that must travel to 1e7, at a slope to match, would creep and could pass for stationary."""


@dataclass(frozen=True)
class Path:
    """Where the homotopy begins and ends."""

    first_share: float
    softness: float = 3e-3
    """τ at a share of 1."""
    tolerance: float = 0.0
    """It has converged when the residual is below this,"""
    last_share: float = 0.0
    """or below this share of the objective,"""
    last_softness: float = np.inf
    """and τ is at most this."""


@dataclass(frozen=True, eq=False)
class Point:
    x: Floats
    multipliers: Floats
    objective: float
    violation: float
    residual: float
    """Of stationarity and complementarity, in the objective's units. No step or curvature enters it."""
    share: float
    is_central: bool
    """Whether it nearly solves the barrier problem at that share."""
    iterations: int
    converged: bool


class _Values(NamedTuple):
    v: Floats
    objective: float
    errors: Floats
    violation: float
    logarithms: float


Direction = Callable[[Floats], tuple[Floats, Floats]]
"""Given the rows' errors: the Newton step in v and in the multipliers."""


def follow(
    program: Program,
    products: Ints,
    parts: tuple[Ints, Ints],
    path: Path,
    multipliers: Floats,
    scale: float,
    stops: Callable[[Point], bool],
) -> Point:
    """From `program.start` until it converges, fails, or `stops` says so. Returns the last iterate.

    The rows `products` are a·b ≤ 0, where b has the higher number.
    `parts` are as for `Kkt`, and `scale` is the objective's.
    """
    with np.errstate(all="ignore"):
        method = _Method(program, products, parts, path, multipliers, scale)
        for number in range(MOST_ITERATIONS + 1):
            point = method.point(number)
            if point.converged or stops(point) or number == MOST_ITERATIONS or not method.step():
                break
    return point


class _Method:
    """`v` holds the variables, and then one for each scaled row, which carries that row's bounds."""

    def __init__(
        self,
        program: Program,
        products: Ints,
        parts: tuple[Ints, Ints],
        path: Path,
        multipliers: Floats,
        scale: float,
    ) -> None:
        self._program, self._products, self._path, self._weight = program, products, path, scale
        self._size = size = len(program.lower)
        layout, slopes = program.jacobian_layout, program.jacobian_entries(program.start)
        steepest = np.full(len(program.row_lower), LARGEST_SLOPE)
        np.maximum.at(steepest, layout.rows, np.abs(slopes))
        self._scale = LARGEST_SLOPE / steepest
        self._entry_scale = self._scale[layout.rows]
        self._jacobian = layout.matrix(self._entry_scale * slopes).tocsr()
        self._factors = self._jacobian[products].indices.reshape(-1, 2)
        self._sharing = np.bincount(self._factors[:, 1], minlength=size)[self._factors].clip(1)
        self._kkt = Kkt(program, slopes, parts)
        lower = np.append(program.lower, self._scale * program.row_lower)
        upper = np.append(program.upper, self._scale * program.row_upper)
        self._part = np.append(parts[1], parts[0])
        self._one_sided = np.isinf(lower[size:]) & (upper[size:] == 0)
        self._box = Box(lower, upper, self._part)

        self._share = path.first_share
        self._mu = self._share * max(scale * abs(program.objective(program.start)), 1e-6) / self._box.count
        self._tau = path.softness * min(self._share, 1.0)
        self._y = multipliers * scale / self._scale

        # Each variable starts about as far from its bounds as the barrier will keep it.
        room = min(0.01 * self._share**0.5, 0.1) * np.minimum(upper - lower, 1.0)
        room = np.minimum(room, self._mu / np.abs(self._lagrangian_gradient(program.start)))
        room[size + products] = self._tau / 2
        lower, upper = lower + room, upper - room
        x = np.clip(program.start, lower[:size], upper[:size])
        rows = np.clip(self._rows(x), lower[size:], upper[size:])
        self._now = self._trial(np.append(x, rows))
        self._box.centre_duals(self._now.v, self._mu)
        self._y = np.where(self._box.moves[size:], np.diff(self._box.duals[:, size:], axis=0)[0], self._y)

        self._filter: list[tuple[float, float]] = []
        self._largest_violation = 100 * max(self._now.violation, 1.0)
        self._is_central = False
        self._least_shift = 0.0

    def _rows(self, x: Floats) -> Floats:
        rows = self._scale * self._program.constraints(x)
        rows[self._products] -= self._tau
        return rows

    def _trial(self, v: Floats) -> _Values:
        x = v[: self._size]
        rows = self._rows(x)
        # An inequality with room to spare needs no error.
        np.copyto(v[self._size :], rows, where=self._one_sided & (rows < 0.3 * v[self._size :]))
        errors = rows - v[self._size :]
        objective = self._weight * self._program.objective(x)
        return _Values(v, objective, errors, float(np.abs(errors).sum()), self._box.logarithms(v))

    def _lagrangian_gradient(self, x: Floats) -> Floats:
        """Without the bounds' duals."""
        self._slope = self._weight * self._program.gradient(x)
        return np.append(self._slope + self._y @ self._jacobian, -self._y) * self._box.moves

    @property
    def _units(self) -> Floats:
        return np.maximum(np.abs(self._now.v) / LARGE_VALUE, 1.0)

    @property
    def _softening(self) -> float:
        """What the objective gains by τ, to first order."""
        return self._tau * float(np.abs(self._y[self._products]).sum())

    @property
    def _tolerance(self) -> float:
        return max(self._weight * self._path.tolerance, self._path.last_share * abs(self._now.objective))

    @property
    def _is_last(self) -> bool:
        return self._mu * self._box.count < 0.3 * self._tolerance

    def point(self, number: int) -> Point:
        """The current iterate. It also takes the derivatives there, for the next step."""
        now, x = self._now, self._now.v[: self._size]
        self._jacobian.data = self._entry_scale * self._program.jacobian_entries(x)
        self._gradient = self._lagrangian_gradient(x)
        violation, residual = float(np.abs(now.errors).max()), np.inf
        if self._is_last and self._tau <= self._path.last_softness:
            residual = self._box.descent(now.v, self._gradient, REACH * self._units)
            residual += float(np.abs(self._y) @ np.abs(now.errors) + self._softening)
        return Point(
            x,
            self._scale * self._y / self._weight,
            now.objective / self._weight,
            violation,
            residual / self._weight,
            max(self._share, self._mu * self._box.count / max(abs(now.objective), 1e-30)),
            self._is_central,
            number,
            converged=violation < max(1e-8, 1e-3 * self._path.last_share) and residual < self._tolerance,
        )

    def _next_problem(self) -> None:
        """Once a barrier problem is solved, μ and τ fall. At the last μ, τ may have to fall further."""
        if not self._is_last:
            whole = abs(self._now.objective) / self._box.count
            lower = min((0.2 if self._share > 1e-3 else 0.1) * self._mu, 0.2 * whole)
            self._mu = max(lower, 0.2 * self._tolerance / self._box.count)
            self._share = self._mu / whole
            # The share can stay put while the objective falls. A τ that waits for it costs 37% more steps.
            least = self._path.softness * self._tolerance / abs(self._now.objective)
            self._tau = min(self._tau, max(self._tau / 4, least), self._path.softness * self._share)
        elif self._softening > 0.2 * self._tolerance or self._tau > self._path.last_softness:
            self._tau /= 10
        else:
            return
        self._now, self._filter = self._trial(self._now.v), []

    def _hessian(self, curvature: Floats) -> Floats:
        """Left whole, the products' negative curvature needs shifts that freeze all other variables."""
        multipliers = self._scale * self._y
        bearable = 0.95 * np.sqrt((curvature[self._factors] / self._sharing).prod(axis=1))
        multipliers[self._products] = np.minimum(multipliers[self._products], bearable)
        return self._program.hessian_entries(self._now.v[: self._size], multipliers, self._weight)

    def step(self) -> bool:
        """Whether there was a Newton system with the inertia of a minimum."""
        if self._is_central:
            self._next_problem()
        now, size, box = self._now, self._size, self._box
        push, curvature = box.derivatives(now.v, self._mu)
        softness = np.where(box.moves[size:], 1 / (curvature[size:] + 1e-30), 0.0)
        system = (self._hessian(curvature), self._jacobian.data, curvature[:size], softness)
        if not self._kkt.factor(*system, self._units, self._least_shift):
            return False
        right = push - self._gradient

        def direction(errors: Floats) -> tuple[Floats, Floats]:
            dx, dy = self._kkt.solve(right[:size], softness * right[size:] - errors)
            return np.append(dx, softness * (right[size:] + dy)), dy

        dv, dy = direction(now.errors)
        decrement = (abs(right @ dv) + abs(dy @ now.errors)) / (self._mu * box.count)
        slope = float(self._slope @ dv[:size] - push @ dv)
        if (found := self._line_search(dv, dy, slope, direction)) is None:
            self._least_shift, self._filter = max(10 * self._least_shift, 1e-4), []
            self._is_central = False
            return True
        self._now, dy, lengths = found
        self._least_shift = self._least_shift / 10 if self._least_shift > 1e-7 else 0.0
        box.follow(now.v, self._now.v, lengths, self._mu)
        self._y = self._y + lengths[self._part[size:]] * dy
        # A row's room that has jumped in `_trial` was no Newton step, and must not make its dual collapse.
        np.maximum(box.duals[1, size:], self._y, out=box.duals[1, size:], where=self._one_sided)
        is_near = float(np.abs(self._now.errors).max()) < min(self._share, 1.0) ** 0.5
        self._is_central = is_near and bool(decrement < (0.4 if lengths.min() > 0.5 else 0.08))
        return True

    def _line_search(
        self, dv: Floats, dy: Floats, slope: float, direction: Direction
    ) -> tuple[_Values, Floats, Floats] | None:
        """A trial that the filter accepts, with its step of the multipliers and each part's step length."""
        now = self._now
        longest = self._box.longest_steps(now.v, dv)
        length = float(longest.min())
        most = min(longest[0], float(np.quantile(longest, 0.9)), 30 * length)
        if most > 1.5 * length:
            # The parts that lag leave errors in the rows that tie them to part 0.
            lengths = np.minimum(longest, most)
            trial = self._trial(now.v + lengths[self._part] * dv)
            is_near = trial.violation < 2 * max(now.violation, 0.01 * self._share)
            if is_near and self._accepts(trial, most * slope):
                return trial, dy, lengths
        for attempt in range(8):
            trial = self._trial(now.v + length * dv)
            if self._accepts(trial, length * slope):
                return trial, dy, np.full(len(longest), length)
            errors, taken = now.errors, length
            for _correction in range(3 if attempt == 0 and trial.violation >= now.violation else 0):
                errors, before = taken * errors + trial.errors, trial.violation
                corrected, corrected_dy = direction(errors)
                taken = float(self._box.longest_steps(now.v, corrected).min())
                trial = self._trial(now.v + taken * corrected)
                if self._accepts(trial, length * slope):
                    return trial, corrected_dy, np.full(len(longest), taken)
                if not trial.violation < 0.9 * before:
                    break
            length /= 2
        return None

    def _accepts(self, trial: _Values, predicted: float) -> bool:
        """`predicted` is the change of the barrier function to first order. The margins are the paper's."""
        now = self._now
        before, after = (each.objective - self._mu * each.logarithms for each in (now, trial))
        is_new = all(trial.violation < violation or after < value for violation, value in self._filter)
        if not (is_new and np.isfinite(after) and trial.violation < self._largest_violation):
            return False
        after -= 1e-14 * abs(before)
        if now.violation < 1e-4 and -predicted > now.violation**0.5:
            return after <= before + 1e-8 * predicted
        margin = ((1 - 1e-5) * now.violation, before - 1e-8 * now.violation)
        if accepted := trial.violation <= margin[0] or after <= margin[1]:
            self._filter.append(margin)
        return accepted
