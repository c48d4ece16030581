"""Load levels: the intact network with all loads scaled, as further operating points of the base case."""

from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Floats
from scacopf.formulation.network import OperatingPoint, Scope
from scacopf.formulation.response import DroopRows, Regimes, base_variables
from scacopf.grid import State
from scacopf.optimize.program import Builder, Program
from scacopf.physics.devices import FIXED, TIED
from scacopf.physics.score import BASE_WEIGHT
from scacopf.physics.situation import Situation

MULTIPLIER_NOISE = 1.0
"""$/h per p.u.: a smaller multiplier switches no regime."""


@dataclass(frozen=True, eq=False)
class Level:
    """The operating point at one factor on all loads."""

    factor: float
    state: State
    regimes: Regimes
    multipliers: Floats | None = None
    """Of its rows, which begin with the balances."""
    switched: bool = False
    """Whether `regimes` differ from those it was solved in, so that there is more to gain."""

    @property
    def load_prices(self) -> Floats:
        """Per unit of the base case's load, of shape (2, buses)."""
        size = 2 * len(self.state.v)
        return self.factor * (
            np.zeros(size) if self.multipliers is None else self.multipliers[:size]
        ).reshape(2, -1)


def in_dead_island(intact: Situation) -> np.ndarray:
    """Buses that no unit reaches. Without slacks, their balances would be impossible or dependent."""
    units = np.bincount(intact.island, intact.by_bus(np.ones(len(intact.grid.units))))
    return (units == 0)[intact.island]


def hard_scope(intact: Situation) -> Scope:
    every = np.ones(len(intact.grid.branches), dtype=bool)
    return Scope(every, ~every, np.tile(in_dead_island(intact), (2, 1)), soft_interfaces=False)


def at_level(intact: Situation, factor: float) -> Situation:
    """Normal limits apply, and all units respond. Load that no unit reaches is the base case's to pay for."""
    buses, scale = intact.grid.buses, factor * ~in_dead_island(intact)
    scaled = replace(buses, p_load=scale * buses.p_load, q_load=scale * buses.q_load)
    if buses.fixed_supply is not None:
        scaled = replace(scaled, fixed_supply=scale * buses.fixed_supply)
    freedom = (
        np.where(devices.is_control & devices.is_tap, TIED, FIXED) if (devices := intact.devices) else None
    )
    situation = Situation.intact(replace(intact.grid, buses=scaled))
    return replace(situation, responding=intact.live_units, freedom=freedom)


class EmbeddedLevel:
    """A level as variables and hard rows, tied to the base case by the response rules and by its devices."""

    def __init__(self, builder: Builder, intact: Situation, level: Level, base: OperatingPoint) -> None:
        situation = at_level(intact, level.factor)
        self._level = level
        self._response = DroopRows(
            builder, situation, level.state, BASE_WEIGHT, hard_scope(intact), base_variables(base)
        )
        self.point = self._response.point
        buses, at = intact.grid.buses, self.point.shunt_buses
        switched = (buses.b_max > buses.b_min)[at]
        shunts = builder.rows(np.zeros(switched.sum()), 0.0)
        builder.linear(shunts, self.point.b[switched], 1.0)
        builder.linear(shunts, base.b[switched], -1.0)
        self._tied_shunts = self.point.b[switched]
        parts = (self.point.balances, self.point.limits, self._response.droop, self._response.control, shunts)
        self.rows = np.concatenate([part.ravel() for part in parts])

    def impose(self, program: Program) -> None:
        """The shunts' rows already limit them. Bounds would repeat that, and leave no interior."""
        self._response.impose(program, self._level.regimes)
        program.lower[self._tied_shunts], program.upper[self._tied_shunts] = -np.inf, np.inf

    def solved(self, x: Floats, multipliers: Floats) -> Level:
        """With the regimes switched where x sits on a corner that the multipliers push across."""
        level = self._level
        better = self._response.better_regimes(level.regimes, x, multipliers, MULTIPLIER_NOISE)
        state = self._response.state(x)
        return Level(level.factor, state, better or level.regimes, multipliers[self.rows], better is not None)
