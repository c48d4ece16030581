"""One outage as a nonlinear program for Ipopt:

    r(u) = min over (y, z) of penalty(y) + (μ/2)·‖z − u‖²,  where y is a legal response to base values z.

u appears in the objective alone, so r is upper-C² and μ·(u − z) is a subgradient. With μ = ∞, z = u exactly.
"""

from dataclasses import dataclass

import numpy as np

from scacopf import timing
from scacopf.arrays import Flags, Floats
from scacopf.formulation.network import Scope
from scacopf.formulation.response import BaseVariables, DroopRows, Regimes, ResponseRows
from scacopf.grid import State
from scacopf.optimize.ipopt import IpoptOptions, IpoptResult, solve_with_ipopt
from scacopf.optimize.program import Builder
from scacopf.physics.coupling import Coupling
from scacopf.physics.score import excess, soft_violations, tiers
from scacopf.physics.situation import Situation

IPOPT_OPTIONS: IpoptOptions = {
    "max_iter": 200,
    "nlp_scaling_method": "none",
    "mu_strategy": "monotone",
    "mu_init": 1e-4,
    "bound_push": 1e-5,
    "bound_frac": 1e-5,
    "constr_viol_tol": 1e-8,
    "tol": 1e-7,
}
MONITORED_ROOM = 0.25
"""Branches with less than this share of their rating to spare have their limits in the program."""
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
    ) -> None:
        self._rows = rows
        self._situation, self._coupling, self._base, self._mu = situation, coupling, base, mu
        self._price = float(tiers(situation.grid)[1][0])
        self._options = {**IPOPT_OPTIONS, "obj_scaling_factor": 1 / self._price, **options}
        self.solves = 0

    def solve(
        self, start: State, tolerance: float, most_solves: int, seconds: float, hint: Flags | None = None
    ) -> Solution | None:
        """`hint` names balances worth violating, of shape (2, buses). None if Ipopt never converges."""
        budget = timing.countdown(seconds)
        regimes = Regimes.of(self._situation, self._base, start)
        scope = self._scope(start, hint, None)
        best: Solution | None = None
        for _ in range(most_solves):
            response, result, solution = self._solve_once(start, regimes, scope, budget())
            if not result.solved:
                break
            costly = np.abs(result.multipliers[response.point.balances]) > 1.01 * self._price
            missed = soft_violations(self._situation, solution.state).overload[~scope.monitored].any()
            gain = np.inf if best is None else best.value - solution.value
            if not missed and gain > 0:
                best = solution
            switched = response.better_regimes(regimes, result.x, result.multipliers, 1e-3 * self._price)
            complete = not missed and not (costly & ~scope.unbalanced).any()
            if complete and (switched is None or gain < tolerance) or (not missed and solution.value == 0):
                break
            start, regimes, scope = (
                solution.state,
                switched or regimes,
                self._scope(solution.state, costly, scope),
            )
        return best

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
        self, start: State, regimes: Regimes, scope: Scope, seconds: float
    ) -> tuple[ResponseRows, IpoptResult, Solution]:
        builder, base, coupling = Builder(), self._base, self._coupling
        u = coupling.of(base)
        freedom = 0.0 if self._mu == np.inf else np.inf
        z = builder.variables(u - freedom, u + freedom, u)
        if freedom:
            builder.polynomial(z, np.array([[0.0], [0.0], [self._mu / 2]]), centre=u)
        ties = BaseVariables(*(np.zeros(len(part), dtype=np.int64) for part in (base.p, base.v, base.q)))
        ties.p[coupling.units], ties.v[coupling.buses], ties.q[coupling.fixed_q] = coupling.split(z)
        response = self._rows(builder, self._situation, start, 1.0, scope, ties)
        program = builder.build()
        response.impose(program, regimes)

        result = solve_with_ipopt(program, self._options, seconds)
        self.solves += 1
        state, moved = response.state(result.x), result.x[z] - u
        value = soft_violations(self._situation, state).penalty(self._situation.grid)
        if freedom:
            value, subgradient = value + float(self._mu / 2 * moved @ moved), -self._mu * moved
        else:
            subgradient = result.bound_multipliers[z]
        prices = result.multipliers[response.point.balances]
        if value < ZERO_PENALTY:
            value, subgradient, prices = 0.0, np.zeros(len(u)), np.zeros_like(prices)
        return response, result, Solution(value, subgradient, state, prices)
