"""The rules of a study, as objects: how units respond to an outage, and which base-case limits are hard.

A grid records the choice, and `Rules.of` is the one place that reads it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Flags, Floats
from scacopf.grid import Grid, State
from scacopf.physics.response import (
    droop_output,
    ramp_violation,
    ramp_window,
    share_violation,
    unit_deltas,
    voltage_control_violation,
)
from scacopf.physics.score import (
    BASE_WEIGHT,
    HARD_TOLERANCE,
    hard_violations,
    outside,
    soft_violations,
    tiers,
)
from scacopf.physics.situation import Situation
from scacopf.physics.ties import tie_violations

OutputLimits = dict[str, tuple[Flags, Floats]]
"""By a limit's name, the units that a response can take to it, and its value."""


class ResponseRule(ABC):
    name: str
    saturates: bool
    """Whether a unit can be driven beyond a limit, so that its slope depends on the span."""

    @abstractmethod
    def judged(self, situation: Situation, base: State, written: State) -> tuple[State, dict[str, Floats]]:
        """The state that counts, and its hard violations."""

    @abstractmethod
    def delta_mw(self, grid: Grid, delta: float) -> float | None:
        """Δ as it is shown; None where the rule has none."""

    @abstractmethod
    def real_limits(self, situation: Situation, base: State) -> OutputLimits:
        """What can stop a unit's real output."""


class Droop(ResponseRule):
    """Real output follows Δ, and units hold their base voltages for as long as they can."""

    name, saturates = "droop", True

    def judged(self, situation: Situation, base: State, written: State) -> tuple[State, dict[str, Floats]]:
        """p follows from Δ, whatever is written."""
        response = replace(
            written, p=droop_output(situation, base.p, unit_deltas(situation, base.p, written))
        )
        control = voltage_control_violation(situation, base, response)
        violations = hard_violations(situation, response, base) | {"voltage control": control}
        if situation.groups:
            violations["reactive output"] += share_violation(situation, base, response)
        return response, violations

    def delta_mw(self, grid: Grid, delta: float) -> float | None:
        return float(grid.base_mva * delta)

    def real_limits(self, situation: Situation, base: State) -> OutputLimits:
        units = situation.grid.units
        able = situation.responding & (units.p_max > units.p_min)
        return {"P max": (able, units.p_max), "P min": (able, units.p_min)}


class Corrective(ResponseRule):
    """Units are redispatched within their ramp limits, and voltages are free."""

    name, saturates = "corrective", False

    def judged(self, situation: Situation, base: State, written: State) -> tuple[State, dict[str, Floats]]:
        ramp = ramp_violation(situation, base.p, written.p)
        return written, hard_violations(situation, written, base) | {"ramp": ramp}

    def delta_mw(self, grid: Grid, delta: float) -> float | None:
        return None

    def real_limits(self, situation: Situation, base: State) -> OutputLimits:
        units = situation.grid.units
        able, (low, high) = situation.live_units & (units.p_max > units.p_min), ramp_window(situation, base.p)
        return {
            "P max": (able, units.p_max),
            "P min": (able, units.p_min),
            "ramp up": (able & (high < units.p_max), high),
            "ramp down": (able & (low > units.p_min), low),
        }


class BaseLimits(ABC):
    """What holds for the base case's balances and ratings."""

    @abstractmethod
    def price(self, grid: Grid) -> float:
        """What the first bit of a violation adds to the score, per unit."""

    @abstractmethod
    def allowed(self, wanted: Flags) -> Flags:
        """Those of the `wanted` violations that a program may have."""

    def violations(self, intact: Situation, state: State) -> dict[str, Floats]:
        """Of the hard limits."""
        violations, branches = hard_violations(intact, state), intact.grid.branches
        if branches.angle_limits is not None:
            across = state.theta[branches.from_bus] - state.theta[branches.to_bus]
            violations["angle difference"] = outside(across, *branches.angle_limits) * branches.in_service
        if (links := intact.grid.links) is not None:
            lost = -state.p[links.receiving] - links.efficiency * state.p[links.sending]
            violations["link balance"] = np.zeros(len(state.p))
            violations["link balance"][links.sending] = np.abs(lost - links.fixed_loss)
        if (ties := intact.grid.ties) is not None:
            violations |= tie_violations(ties, state.p)
        return violations


class PricedLimits(BaseLimits):
    def price(self, grid: Grid) -> float:
        return grid.base_price * BASE_WEIGHT * float(tiers(grid)[1][0])

    def allowed(self, wanted: Flags) -> Flags:
        return wanted


class HardLimits(BaseLimits):
    def price(self, grid: Grid) -> float:
        return np.inf

    def allowed(self, wanted: Flags) -> Flags:
        return np.zeros_like(wanted)

    def violations(self, intact: Situation, state: State) -> dict[str, Floats]:
        return super().violations(intact, state) | soft_violations(intact, state).by_kind


DROOP, CORRECTIVE = Droop(), Corrective()
PRICED_LIMITS, HARD_LIMITS = PricedLimits(), HardLimits()


@dataclass(frozen=True)
class Rules:
    response: ResponseRule
    limits: BaseLimits

    @classmethod
    def of(cls, grid: Grid) -> "Rules":
        return cls(
            CORRECTIVE if grid.corrective else DROOP, HARD_LIMITS if grid.hard_limits else PRICED_LIMITS
        )


def is_competition(grid: Grid) -> bool:
    """Whether the competition's evaluator would score a solution as this one does."""
    is_plain = grid.interfaces is None and grid.buses.v_change is None
    has_its_rules = (grid.rules, grid.pickup) == ("competition", "area")
    return is_plain and has_its_rules and Rules.of(grid) == Rules(DROOP, PRICED_LIMITS)


def judged(situation: Situation, base: State, written: State) -> tuple[State, dict[str, Floats]]:
    """A response that names no tap positions has the base case's."""
    if written.taps is None and base.taps is not None:
        written = replace(written, taps=base.taps)
    return Rules.of(situation.grid).response.judged(situation, base, written)


def base_violations(intact: Situation, state: State) -> dict[str, Floats]:
    return Rules.of(intact.grid).limits.violations(intact, state)


def is_feasible(intact: Situation, base: State) -> bool:
    return all(
        amounts.max(initial=0.0) <= HARD_TOLERANCE for amounts in base_violations(intact, base).values()
    )
