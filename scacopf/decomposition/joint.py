"""The base case and a few outages as one program, in which each outage is a copy of the network."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Floats
from scacopf.decomposition.base_case import OBJECTIVE_SCALE, BaseCase, Dispatch, scope_for
from scacopf.formulation.blocks import merged
from scacopf.formulation.network import OperatingPoint, Scope
from scacopf.formulation.response import DroopRows, RampRows, ResponseRows, base_variables
from scacopf.grid import State
from scacopf.optimize.homotopy import Path, Point, follow
from scacopf.optimize.program import Builder
from scacopf.physics.coupling import Coupling
from scacopf.physics.rules import Rules
from scacopf.physics.score import excess, soft_violations, tiers
from scacopf.physics.situation import Situation

MONITORED_LOADING = 0.4
MOST_COUPLED = 300
"""With more entries of u, eliminating the base case last would fill the factors."""


@dataclass(frozen=True, eq=False)
class Copy:
    """An outage in a joint program."""

    situation: Situation
    start: State
    weight: float
    """Of its penalty."""
    tiered: bool = True
    everywhere: bool = False
    """Whether it has all limits, and not only those of the branches that are loaded at its start."""


class JointProgram:
    def __init__(
        self,
        intact: Situation,
        start: Dispatch,
        scope: Scope,
        copies: Mapping[int, Copy],
        offset: float = 0.0,
    ) -> None:
        self.responses: dict[int, ResponseRows] = {}
        rule = RampRows if intact.grid.corrective else DroopRows
        products, shapes = [np.empty(0, dtype=np.int64)], [(0, 0)]

        def extend(builder: Builder, base: OperatingPoint) -> None:
            shapes.append(builder.shape)
            for k, copy in copies.items():
                rows = rule(
                    builder, copy.situation, copy.start, copy.weight, _scope(copy), base_variables(base)
                )
                products.append(rows.saturate(builder, start.state, copy.start))
                shapes.append(builder.shape)
                self.responses[k] = rows
            builder.blocks = merged(builder.blocks)
            builder.offset += offset

        self.base = BaseCase(intact, start.state, scope, extend=extend)
        for rows in self.responses.values():
            rows.unpin(self.base.program)
        self._multipliers, self._products = self.base.multipliers(start), np.concatenate(products)
        self._part_of_row, self._part_of_variable = (
            np.repeat(np.arange(len(counts)), counts) for counts in np.diff(shapes, axis=0).T
        )
        price = max((copy.weight for copy in copies.values()), default=0.0) * tiers(intact.grid)[1][0]
        self._scale = 1 / max(1 / OBJECTIVE_SCALE, price / 100)
        self._coupling = Coupling(intact.grid)

    def solve(self, path: Path, stops: Callable[[Point], bool]) -> Point:
        apart = len(self._coupling) <= MOST_COUPLED
        parts = (self._part_of_row * apart, self._part_of_variable * apart)
        program = self.base.program
        return follow(program, self._products, parts, path, self._multipliers, self._scale, stops)

    def dispatch(self, point: Point) -> Dispatch:
        return self.base.dispatch(point.x, point.multipliers)

    def penalty(self, k: int, point: Point) -> float:
        """Unweighted. It counts only the limits that the program has."""
        rows = self.responses[k]
        soft = soft_violations(rows.situation, rows.state(point.x))
        return replace(soft, overload=soft.overload[rows.point.monitored]).penalty(rows.situation.grid)

    def load_prices(self, point: Point) -> Floats:
        """What more load adds to the outages' penalties, of shape (2, buses)."""
        balances = [rows.point.balances for rows in self.responses.values()]
        return point.multipliers[np.reshape(balances, (-1, *self.base.point.balances.shape)).astype(int)].sum(
            axis=0
        )

    def slopes(self, point: Point) -> dict[int, Floats]:
        """Of each outage's weighted penalty in u: those that make the point stationary."""
        in_u = self.base.program.jacobian(point.x)[:, self.base.point.coupled(self._coupling)].tocoo()
        slopes = np.zeros((len(self.responses) + 1, len(self._coupling)))
        np.add.at(slopes, (self._part_of_row[in_u.row], in_u.col), point.multipliers[in_u.row] * in_u.data)
        return dict(zip(self.responses, slopes[1:], strict=True))


def _scope(copy: Copy) -> Scope:
    situation, start = copy.situation, copy.start
    room = -excess(situation, start.v, situation.flows(start.v, start.theta))
    loaded = np.logical_or(*(room < (1 - MONITORED_LOADING) * situation.end_rating).reshape(2, -1))
    return replace(Scope.whole(situation.grid), monitored=loaded | copy.everywhere, tiered=copy.tiered)


def base_scope(intact: Situation, start: Dispatch, is_priced: bool) -> Scope:
    """With every violation that the rules allow; or unless it `is_priced`, only with those that it has."""
    whole, limits = Scope.whole(intact.grid), Rules.of(intact.grid).limits
    if is_priced and limits.price(intact.grid) < np.inf:
        return whole
    return scope_for(intact, Dispatch.unpriced(intact.grid, start.state))
