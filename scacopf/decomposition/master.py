"""The base case with some outages' penalties added, as a problem for the nonsmooth SQP."""

from collections.abc import Callable, Sequence

import numpy as np

from scacopf.decomposition.base_case import BaseCase, Dispatch, scope_for
from scacopf.grid import State
from scacopf.optimize.curvature import ConvexifiedHessian
from scacopf.optimize.problem import Problem, Term
from scacopf.physics.coupling import Coupling
from scacopf.physics.score import BASE_WEIGHT, tiers
from scacopf.physics.situation import Situation

LIMIT_REACH = 0.15
"""Of a branch's rating. A limit's row has this much room at a loading of 84%."""
ANGLE_REACH = 0.1


class Master:
    def __init__(
        self,
        intact: Situation,
        start: Dispatch,
        terms: Callable[[State], Sequence[Term] | None],
        coupling: Coupling,
    ) -> None:
        scope = scope_for(intact, start)
        self.base = BaseCase(intact, start.state, scope, levels=start.levels, parameters=coupling.loads)
        point, program = self.base.point, self.base.program
        reach = np.full(len(program.row_lower), np.inf)
        for each in self.base.points:
            reach[each.limits] = LIMIT_REACH * intact.rating[each.monitored]
        reach[self.base.angles] = ANGLE_REACH
        coupled = np.append(coupling.pick(point.p, point.voltages.v), self.base.parameters)
        self.problem = Problem(program, lambda x: terms(point.state(x)), coupled, reach)
        self.start, self.multipliers = program.start, self.base.multipliers(start)
        self.first_penalty = float(
            max(BASE_WEIGHT * tiers(intact.grid)[1][0], 2 * np.abs(self.multipliers).max())
        )
        self._metric = np.append(coupling.typical_step**-2, np.zeros(coupling.loads))

    def curvature(self, rho: float) -> ConvexifiedHessian:
        return ConvexifiedHessian(rho, smallest_rho=1e-2, doubted_above=1.0, metric=self._metric)
