"""Power flows over a range of load levels, on a mesh that is refined where a limit is nearest."""

from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Floats
from scacopf.decomposition.levels import Level, at_level
from scacopf.formulation.response import Regimes
from scacopf.grid import State
from scacopf.optimize.maximisers import active_maximisers
from scacopf.physics.score import HARD_TOLERANCE, excess, soft_violations
from scacopf.physics.situation import Situation
from scacopf.recourse.power_flow import power_flow

CELLS = 16
REFINEMENTS = 6
EPSILON = 1e-3
"""Polak and Tits's ε, in per unit."""
DIGITS = 6
"""Margins are rounded, or the noise on a voltage that is held would be full of local maximisers."""


@dataclass(frozen=True, eq=False)
class Probe:
    """The power flow at one level."""

    level: Level
    excesses: dict[str, Floats]
    """Per kind of limit and element, by how much it is broken; negative where it has room."""
    converged: bool

    @property
    def violation(self) -> float:
        return (
            max(float(part.max(initial=0.0)) for part in self.excesses.values()) if self.converged else np.inf
        )


def probe(intact: Situation, base: State, factor: float) -> Probe:
    """The units follow the response rules, the shunts stay, and no other limit is enforced."""
    situation = at_level(intact, factor).at(base.taps)
    branches, flow = situation.grid.branches, power_flow(situation.grid, base)
    state = flow or base
    imbalance, flows = soft_violations(situation, state).imbalance, situation.flows(state.v, state.theta)
    excesses = {
        "voltage": np.maximum(situation.v_min - state.v, state.v - situation.v_max),
        "overload": excess(situation, state.v, flows).reshape(2, -1).max(axis=0),
        "real imbalance": np.abs(imbalance.real),
        "reactive imbalance": np.abs(imbalance.imag),
    }
    if situation.grid.interfaces is not None:
        excesses["interface overload"] = situation.interface_excess(flows).reshape(2, -1).max(axis=0)
    if branches.angle_limits is not None:
        across = state.theta[branches.from_bus] - state.theta[branches.to_bus]
        beyond = np.maximum(branches.angle_limits[0] - across, across - branches.angle_limits[1])
        excesses["angle difference"] = np.where(branches.in_service, beyond, -np.inf)
    return Probe(Level(factor, state, Regimes.of(situation, base, state)), excesses, flow is not None)


class Scan:
    """A dispatch over a whole range. The cells beside an inner ε-active local maximiser are halved."""

    def __init__(self, intact: Situation, base: State, interval: tuple[float, float]) -> None:
        self.probes = [
            probe(intact, base, factor) for factor in np.unique(np.linspace(*interval, CELLS + 1)).tolist()
        ]
        for _ in range(REFINEMENTS):
            mesh = [each.level.factor for each in self.probes]
            inner = [point for point in self._maximisers() if 0 < point < len(mesh) - 1]
            halves = {(mesh[point] + mesh[point + side]) / 2 for point in inner for side in (-1, 1)}
            self.probes += [probe(intact, base, factor) for factor in halves]
            self.probes.sort(key=lambda each: each.level.factor)
        self.worst = max(self.probes, key=lambda each: each.violation)

    @property
    def holds(self) -> bool:
        return self.worst.violation <= HARD_TOLERANCE

    def broken_levels(self) -> list[float]:
        """The ε-active local maximisers at which a limit is broken."""
        peaks = [self.probes[point] for point in self._maximisers()]
        return [each.level.factor for each in peaks if each.violation > HARD_TOLERANCE]

    def _maximisers(self) -> list[int]:
        values = np.column_stack([np.concatenate(list(each.excesses.values())) for each in self.probes])
        return np.unique(active_maximisers(values.round(DIGITS), EPSILON)[1]).tolist()
