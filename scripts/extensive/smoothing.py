"""The response rules as smooth equations, for programs that cannot fix the regimes beforehand.

Both rules have the form output = clip(wanted, low, high), where wanted is p_base + α·Δ for a unit's real
output, and q + c·(v_base − v) for a bus's reactive output q. In

    clip(wanted, low, high) = (low + high + |wanted − low| − |wanted − high|) / 2,

each |w| is replaced by sqrt(w² + ε²). That moves no output by more than ε/2.
"""

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.formulation.response import DroopRows
from scacopf.grid import State
from scacopf.optimize.program import Builder

VOLTAGE_GAIN = 10.0
"""c: reactive power per unit of voltage. Any positive value gives the same rule as ε vanishes."""


class SmoothClip:
    """The smoothed clip of some variables, as a block. `epsilon` may be changed between solves."""

    def __init__(self, rows: Ints, wanted: Ints, low: Floats, high: Floats, epsilon: float) -> None:
        self.rows, self.epsilon = rows, epsilon
        self._wanted, self._limits = wanted, np.array([low, high])
        self.jacobian_pattern = (rows, wanted)
        self.hessian_pattern = (wanted, wanted)

    def _distances(self, x: Floats) -> tuple[Floats, Floats]:
        """From both limits: signed, and as smoothed absolute values."""
        signed = x[self._wanted] - self._limits
        return signed, np.hypot(signed, self.epsilon)

    def values(self, x: Floats) -> Floats:
        _, (from_low, from_high) = self._distances(x)
        return (self._limits.sum(axis=0) + from_low - from_high) / 2

    def jacobian(self, x: Floats) -> Floats:
        signed, smoothed = self._distances(x)
        return np.subtract(*(signed / smoothed)) / 2

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        _, smoothed = self._distances(x)
        entries = multipliers[self.rows] * self.epsilon**2 * np.subtract(*smoothed**-3) / 2
        return np.maximum(entries, 0.0) if convex else entries


def add_smoothed_rules(
    builder: Builder, response: DroopRows, base: State, start: State, epsilon: float
) -> list[SmoothClip]:
    """Let a response's rules saturate. This takes the place of `DroopRows.impose`."""
    situation, point = response.situation, response.point
    units = situation.grid.units

    def add(
        rules: Ints, gain: float, wanted: Floats, limits: tuple[Floats, Floats], outputs: Ints, of: Ints
    ) -> SmoothClip:
        """Rule `of[i]` has the variable `outputs[i]` as a part of its output."""
        variables = builder.variables(-np.inf, np.inf, wanted)
        builder.linear(rules, variables, 1 / gain)
        builder.linear(rules[of], outputs, -1 / gain)
        clipped = builder.rows(np.zeros(len(rules)), 0.0)
        builder.linear(clipped[of], outputs, -1.0)
        builder.blocks.append(clip := SmoothClip(clipped, variables, *limits, epsilon))
        return clip

    moves = (situation.responding & (units.participation > 0))[response.units]
    movers = response.units[moves]
    real = add(
        response.droop[moves],
        1.0,
        (base.p + units.participation * start.delta)[movers],
        (units.p_min[movers], units.p_max[movers]),
        point.p[movers],
        np.arange(len(movers)),
    )
    buses = response.buses
    controlling = response.units[np.isin(units.bus[response.units], buses)]
    reactive = add(
        response.control,
        VOLTAGE_GAIN,
        (situation.by_bus(start.q) + VOLTAGE_GAIN * (base.v - start.v))[buses],
        (situation.by_bus(units.q_min)[buses], situation.by_bus(units.q_max)[buses]),
        point.q[controlling],
        np.searchsorted(buses, units.bus[controlling]),
    )
    return [real, reactive]
