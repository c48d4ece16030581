"""The base case with some outages' penalties added, as a problem for the nonsmooth SQP."""

from collections.abc import Callable, Sequence

import numpy as np

from scacopf import tuning
from scacopf.decomposition.base_case import BaseCase, Dispatch, scope_for
from scacopf.grid import State
from scacopf.optimize.curvature import ConvexifiedHessian
from scacopf.optimize.problem import Problem, Term
from scacopf.physics.coupling import Coupling
from scacopf.physics.score import BASE_WEIGHT, tiers
from scacopf.physics.situation import Situation


class Master:
    def __init__(
        self,
        intact: Situation,
        start: Dispatch,
        terms: Callable[[State], Sequence[Term] | None],
        coupling: Coupling,
    ) -> None:
        scope = scope_for(intact, start)
        self.base = BaseCase(
            intact,
            start.state,
            scope,
            levels=start.levels,
            parameters=coupling.loads,
            directions=start.directions,
        )
        point, program = self.base.point, self.base.program
        margin = np.full(len(program.row_lower), np.inf)
        for each in self.base.points:
            margin[each.limits] = tuning.LIMIT_MARGIN * intact.rating[each.monitored]
        margin[self.base.angles] = tuning.ANGLE_MARGIN
        coupled = np.append(point.coupled(coupling), self.base.parameters)
        self.problem = Problem(
            program, lambda x: terms(point.state(x)), coupled, margin, intact.grid.periods > 1
        )
        self.start, self.multipliers = program.start, self.base.multipliers(start)
        self.first_penalty = float(
            max(BASE_WEIGHT * tiers(intact.grid)[1][0], 2 * np.abs(self.multipliers).max())
        )
        self._metric = np.append(coupling.typical_step**-2, np.zeros(coupling.loads))

    def curvature(self, rho: float) -> ConvexifiedHessian:
        return ConvexifiedHessian(
            rho, smallest_rho=1e-2, doubted_above=1.0, metric=self._metric, reference_rho=tuning.FIRST_RHO
        )
