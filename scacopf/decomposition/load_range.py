"""A dispatch that keeps the intact network within its limits at every load level of an interval."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from scacopf.decomposition.base_case import CAREFUL, IPOPT_OPTIONS, BaseCase, Dispatch, scope_for
from scacopf.decomposition.level_scan import Scan, probe
from scacopf.decomposition.levels import Level
from scacopf.formulation.response import Regimes
from scacopf.grid import State
from scacopf.optimize.ipopt import IpoptOptions, solve_with_ipopt
from scacopf.physics.situation import Situation

MOST_EXCHANGES = 6
MOST_SWITCHES = 6
LEAST_GAIN = 1e-6
"""Of the objective: regimes switch for as long as that gains more."""


@dataclass(frozen=True, eq=False)
class LoadRange:
    intact: Situation
    interval: tuple[float, float]
    ipopt_options: IpoptOptions
    seconds: Callable[[], float]
    """The time that Ipopt may still take."""

    def holds(self, base: State) -> bool:
        return Scan(self.intact, base, self.interval).holds

    def attached(self, dispatch: Dispatch, more: Sequence[float] = ()) -> Dispatch:
        """The same base case, with the power flows at its levels, at the interval's ends and at `more`."""
        factors = sorted({*self.interval, *more, *(level.factor for level in dispatch.levels)})
        return replace(dispatch, levels=tuple(probe(self.intact, dispatch.state, f).level for f in factors))

    def held(self, dispatch: Dispatch, near: State | None = None) -> Dispatch | None:
        """The cheapest dispatch that holds the range, drawn towards any `near`; None if none is found.

        The levels at which a solution breaks a limit join the program, until there are none.
        """
        broken: list[float] = []
        for _ in range(MOST_EXCHANGES):
            if (solved := self._solve(self.attached(dispatch, broken), near)) is None:
                return None
            if (scan := Scan(self.intact, solved.state, self.interval)).holds:
                return solved
            dispatch, broken = solved, scan.broken_levels()
        return None

    def _solve(self, start: Dispatch, near: State | None) -> Dispatch | None:
        for levels in _regime_choices(start.levels):
            best, least = replace(start, levels=levels), np.inf
            for _ in range(MOST_SWITCHES):
                base = BaseCase(self.intact, best.state, scope_for(self.intact, best), near, best.levels)
                options = {**IPOPT_OPTIONS, **CAREFUL, **self.ipopt_options}
                result = solve_with_ipopt(base.program, options, self.seconds())
                if not result.solved or least - result.objective < LEAST_GAIN * abs(result.objective):
                    break
                best, least = base.dispatch(result.x, result.multipliers), result.objective
                if not any(level.switched for level in best.levels):
                    break
            if least < np.inf:
                return best
        return None


def _regime_choices(levels: tuple[Level, ...]) -> Iterator[tuple[Level, ...]]:
    """Those of the power flows; then with every voltage held; then with no unit at a limit either."""
    yield levels
    for kept in (1, 0):
        yield tuple(
            replace(level, regimes=Regimes(kept * level.regimes.real, 0 * level.regimes.reactive))
            for level in levels
        )
