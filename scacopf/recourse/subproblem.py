"""One outage as a nonlinear program for Ipopt:

    r(u) = min over (y, z) of penalty(y) + (μ/2)·‖z − u‖²,  where y is a legal response to base values z.

u appears in the objective alone, so r is upper-C² and μ·(u − z) is a subgradient. With μ = ∞, z = u exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from scacopf import timing, tuning
from scacopf.arrays import Flags, Floats, Ints
from scacopf.formulation.network import Scope
from scacopf.formulation.response import BaseVariables, DroopRows, Regimes, ResponseRows
from scacopf.grid import State
from scacopf.optimize.barrier import solve_by_barrier
from scacopf.optimize.ipopt import IpoptOptions, IpoptResult, solve_with_ipopt
from scacopf.optimize.parametric import value_hessian
from scacopf.optimize.program import Builder, Program
from scacopf.physics.coupling import Coupling
from scacopf.physics.devices import FREE
from scacopf.physics.score import excess, soft_violations, tiers
from scacopf.physics.situation import Situation
from scacopf.recourse.starts import IpoptStart

IPOPT_OPTIONS: IpoptOptions = {
    "max_iter": 200,
    "nlp_scaling_method": "none",
    "mu_strategy": "monotone",
    "mu_init": 1e-5,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "constr_viol_tol": 1e-8,
    "tol": 1e-7,
    "fast_step_computation": "yes",
}
WARM: IpoptOptions = {
    "max_iter": 40,
    "mu_strategy": "adaptive",
    "warm_start_bound_push": 1e-7,
    "warm_start_bound_frac": 1e-7,
    "warm_start_slack_bound_push": 1e-7,
    "warm_start_slack_bound_frac": 1e-7,
    "warm_start_mult_bound_push": 1e-7,
}
"""A warm start that takes longer than a cold one is given up."""
PRECISE: IpoptOptions = {"mu_strategy": "adaptive", "mu_min": 1e-16, "tol": 1e-10, "compl_inf_tol": 1e-9}
"""The barrier keeps z off its limits, and μ multiplies that distance in the subgradient."""
MONITORED_ROOM = 0.25
"""Branches with less than this share of their rating to spare have their limits in the program."""
TAP_PULL = 100.0
"""In $/h per unit squared. It keeps the taps that could act, but need not, near the base case's positions."""
ZERO_PENALTY = 1e-2
"""An interior point has a little of every violation, with false multipliers. Less than this is none."""


@dataclass(frozen=True, eq=False)
class Solution:
    value: float
    subgradient: Floats
    state: State
    """Legal for z, which is u only if μ is infinite."""
    load_prices: Floats
    """The value's slopes in each bus's load, of shape (2, buses)."""
    start: IpoptStart
    curvature: Floats | None = None
    """The value's Hessian in u, from a precise solve."""


class Subproblem:
    """Starts with the regimes of a legal response. Switches them, and widens the scope, while that pays."""

    def __init__(
        self,
        situation: Situation,
        coupling: Coupling,
        base: State,
        mu: float,
        options: IpoptOptions,
        rows: type[ResponseRows] = DroopRows,
        precise: bool = False,
    ) -> None:
        self._situation, self._coupling, self._base, self._mu, self._rows = (
            situation,
            coupling,
            base,
            mu,
            rows,
        )
        self._u, self._price = coupling.of(base), float(tiers(situation.grid)[1][0])
        self._options, self._own_options = {**IPOPT_OPTIONS, "obj_scaling_factor": 1 / self._price}, options
        self._precise = precise
        if precise:
            self._own_options = {**PRECISE, **options}
        self.solves = 0

    def solve(
        self,
        legal: State,
        tolerance: float,
        most_solves: int,
        seconds: float,
        hint: Flags | None = None,
        earlier: IpoptStart | None = None,
        unsaturated: bool = False,
    ) -> Solution | None:
        """`hint` names balances worth violating, of shape (2, buses). None if Ipopt never converges.

        `earlier` is of a solve at another base case. The primal start is still the `legal` response: the
        earlier one, which is not legal here, takes Ipopt several times as many iterations. With
        `unsaturated`, every unit starts between its limits, and z moves as far as that takes.
        """
        budget, start, best = timing.countdown(seconds), legal, None
        regimes, scope = (
            Regimes.of(self._situation, self._base, legal),
            self._scope(legal, hint, earlier.scope if earlier else None),
        )
        if unsaturated:
            regimes = replace(regimes, real=0 * regimes.real)
        first = None
        may_switch = self._precise or earlier is None or earlier.gain_of_switching >= tolerance
        for _ in range(most_solves):
            rows, result, solution = self._solve_once(start, regimes, scope, earlier, budget())
            if not result.solved and earlier is not None:
                rows, result, solution = self._solve_once(start, regimes, scope, None, budget())
            if not result.solved:
                break
            costly = np.abs(solution.start.multipliers["balances"]).reshape(2, -1) > 1.01 * self._price
            missed = soft_violations(self._situation, solution.state).overload[~scope.monitored].any()
            gain = np.inf if best is None else best.value - solution.value
            if not missed and gain > 0:
                best = solution
            switched = rows.better_regimes(regimes, result.x, result.multipliers, 1e-3 * self._price)
            complete = not missed and not (costly & ~scope.unbalanced).any()
            first, earlier = first or best, solution.start
            if (
                complete
                and (switched is None or gain < tolerance or not may_switch)
                or (not missed and solution.value == 0)
            ):
                break
            start, regimes, scope = (
                solution.state,
                switched or regimes,
                self._scope(solution.state, costly, scope),
            )
        if best is None or first is None:
            return None
        return replace(best, start=replace(best.start, gain_of_switching=first.value - best.value))

    def _scope(self, state: State, wanted: Flags | None, earlier: Scope | None) -> Scope:
        situation = self._situation
        room = -excess(situation, state.v, situation.flows(state.v, state.theta))
        monitored = np.logical_or(*(room < MONITORED_ROOM * situation.end_rating).reshape(2, -1))
        imbalance = soft_violations(situation, state).imbalance
        unbalanced = np.abs([imbalance.real, imbalance.imag]) > 1e-7
        unbalanced[:, situation.references] = True
        if wanted is not None:
            unbalanced |= wanted
        if earlier is not None:
            monitored, unbalanced = monitored | earlier.monitored, unbalanced | earlier.unbalanced
        return Scope(monitored, monitored, unbalanced)

    def _solve_once(
        self, start: State, regimes: Regimes, scope: Scope, earlier: IpoptStart | None, seconds: float
    ) -> tuple[ResponseRows, IpoptResult, Solution]:
        builder, base, coupling, u = Builder(), self._base, self._coupling, self._u
        freedom = 0.0 if self._mu == np.inf else np.inf
        z = builder.variables(
            u - freedom, u + freedom, u if earlier is None else u - earlier.subgradient / self._mu
        )
        if freedom:
            builder.polynomial(z, np.array([[0.0], [0.0], [self._mu / 2]]), centre=u)
        devices = self._situation.devices
        p, v, q, settings = (
            np.zeros(len(part), dtype=np.int64) for part in (base.p, base.v, base.q, devices or ())
        )
        p[coupling.units], v[coupling.buses], q[coupling.fixed_q], settings[coupling.devices] = (
            coupling.split(z)
        )
        rows = self._rows(builder, self._situation, start, 1.0, scope, BaseVariables(p, v, q, settings))
        if devices and rows.point.settings is not None:
            free = devices.is_tap & (self._situation.freedom == FREE)
            pull, centre = np.array([[0.0], [0.0], [TAP_PULL]]), (devices.size * devices.of(base))[free]
            builder.polynomial(rows.point.settings[free], pull, centre)
        program = builder.build()
        rows.impose(program, regimes)

        places = _places(rows, program, len(self._situation.rating))
        multipliers = None if earlier is None else np.zeros(len(program.row_lower))
        for name, (at, elements, size) in places.items():
            if earlier is not None and multipliers is not None and len(earlier.multipliers[name]) == size:
                multipliers[at] = earlier.multipliers[name][elements]
        options = {**self._options, **(WARM if earlier else {}), **self._own_options}
        budget, result = timing.countdown(seconds), None
        if len(start.v) >= tuning.BARRIER_BUSES:
            result = solve_by_barrier(program, self._options, self._own_options, budget, is_near=True)
        if result is None:
            result = solve_with_ipopt(program, options, budget(), multipliers=multipliers)
        self.solves += 1

        state, moved = rows.state(result.x), result.x[z] - u
        value = soft_violations(self._situation, state).penalty(self._situation.grid)
        if freedom:
            value, subgradient = value + float(self._mu / 2 * moved @ moved), -self._mu * moved
        else:
            subgradient = result.bound_multipliers[z]
        by_element = {name: np.zeros(size) for name, (_, _, size) in places.items()}
        for name, (at, elements, _) in places.items():
            by_element[name][elements] = result.multipliers[at]
        again = IpoptStart(subgradient, scope, by_element)
        prices = result.multipliers[rows.point.balances]
        if self._precise and result.solved:
            curvature = value_hessian(program, result, z)
            return rows, result, Solution(result.objective, subgradient, state, prices, again, curvature)
        if value < ZERO_PENALTY:
            value, subgradient, prices = 0.0, np.zeros(len(u)), np.zeros_like(prices)
        return rows, result, Solution(value, subgradient, state, prices, again)


def _places(rows: ResponseRows, program: Program, branches: int) -> dict[str, tuple[Ints, Ints, int]]:
    """Per kind of row: its rows, their elements, and the number of elements. Only the scope varies."""
    point = rows.point
    ties = np.arange(
        point.limits.size + point.overload_sums.size + point.balances.size, len(program.row_lower)
    )
    return {
        "balances": (point.balances.ravel(), np.arange(point.balances.size), point.balances.size),
        "overloads": (point.overload_sums, point.monitored, branches),
        "limits": (
            point.limits.ravel(),
            np.append(point.monitored, point.monitored + branches),
            2 * branches,
        ),
        "ties": (ties, np.arange(len(ties)), len(ties)),
    }
