"""The kinds of violation, and what is kept of a state's violations and extremes once it is scored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.grid import Grid, State
from scacopf.physics.score import HARD_TOLERANCE, SoftViolations
from scacopf.physics.situation import Situation

KINDS = {
    "real imbalance": ("bus", "MW"),
    "reactive imbalance": ("bus", "Mvar"),
    "overload": ("branch", "MVA"),
    "voltage": ("bus", "p.u."),
    "shunt": ("bus", "Mvar"),
    "real output": ("unit", "MW"),
    "reactive output": ("unit", "Mvar"),
    "voltage control": ("unit", "p.u."),
    "ramp": ("unit", "MW"),
    "angle difference": ("branch", "deg"),
    "link balance": ("unit", "MW"),
    "undervoltage": ("bus", "p.u."),
    "overvoltage": ("bus", "p.u."),
    "voltage collapse": ("bus", "MW"),
    "unsupplied load": ("bus", "MW"),
    "generation shortage": ("bus", "MW"),
    "generation surplus": ("bus", "MW"),
    "state of charge": ("unit", "MWh"),
    "export collapse": ("bus", "MW"),
    "no power flow": ("bus", "MVA"),
    "interface overload": ("interface", "MW"),
    "voltage change": ("bus", "p.u."),
    "tap position": ("branch", "steps"),
}
"""The elements that can have each, and the unit in which it is shown. Checkpoints store a kind's position."""
KIND_NUMBERS = {kind: number for number, kind in enumerate(KINDS)}
POWER_PER_VOLTAGE = 10.0
"""A typical bus's reactive power per change of its voltage."""
LEAST_OVERLOAD = 1e-3
"""Of the rating. On a small branch, less than LEAST_MW counts too."""
COLLAPSES = ("voltage collapse", "export collapse", "no power flow")
"""By what gives a power flow again: less load, less generation, or nothing that was tried."""
GRAVEST = (*COLLAPSES, "unsupplied load")
SHORTAGES = ("voltage collapse", "unsupplied load", "generation shortage")
PRICED = ("real imbalance", "reactive imbalance", "overload", "interface overload")
LEAST_MW = 0.01
"""A smaller imbalance or overload counts in the score, but not as a violation."""
MOST_LISTED = 30_000
LEAST_LISTED = 20
"""Of all outages together, and of each one even so."""
ROW = np.dtype([("kind", "<i2"), ("element", "<i4"), ("size", "<f8"), ("hard", "?")])
NO_ROWS = np.empty(0, ROW)


@dataclass(frozen=True, eq=False)
class Finding:
    """Of one state."""

    penalty: float
    """Before weighting."""
    delta: float
    imbalance: float
    """Of real power, added up over the buses whatever its sign."""
    count: int
    """Of its violations."""
    worst: np.ndarray
    """Of type ROW, in per unit: hard ones first, then the gravest."""
    unserved: float = 0.0
    """The real load that the true flow cannot serve."""


@dataclass(frozen=True, eq=False)
class TrueFlow:
    """The power flow that follows an outage, with no load dropped to hide a violation."""

    situation: Situation
    state: State
    soft: SoftViolations
    missing: dict[str, Floats]
    """By kind and bus, the power that is out of balance even so."""
    energised: Flags
    """The buses that have a voltage."""

    @classmethod
    def of(cls, situation: Situation, state: State, soft: SoftViolations) -> "TrueFlow":
        """For a state that is taken as it stands."""
        imbalances = {kind: sizes for kind, sizes in soft.by_kind.items() if "imbalance" in kind}
        return cls(situation, state, soft, imbalances, np.ones(len(state.v), dtype=bool))

    @cached_property
    def loading(self) -> Floats:
        """Each branch's flow as a share of its limit, at its worse end."""
        limit = self.situation.ends.limit(self.situation.end_rating, self.state.v)
        shares = (np.abs(self.soft.flows) / np.maximum(limit, 1e-12)).reshape(2, -1).max(axis=0)
        return shares * self.energised[self.situation.grid.branches.from_bus]

    @property
    def unserved(self) -> float:
        """Of the real load. In a state that is no power flow, that is every shortage at a bus."""
        if self._has_imbalances:
            return float((-self.soft.imbalance.real).clip(0.0).sum())
        return float(sum(self.missing[kind].sum() for kind in SHORTAGES if kind in self.missing))

    @property
    def surplus(self) -> float:
        """The real power that cannot be placed."""
        if self._has_imbalances:
            return float(self.soft.imbalance.real.clip(0.0).sum())
        return float(self.missing["generation surplus"].sum())

    @property
    def _has_imbalances(self) -> bool:
        return "real imbalance" in self.missing or "no power flow" in self.missing

    def beyond_voltage_limits(self) -> dict[str, Floats]:
        """Negative where there is room."""
        v, (v_min, v_max), before = self.state.v, self.situation.own_v_limits, self.situation.base_v
        sides = {"undervoltage": v_min - v, "overvoltage": v - v_max}
        if before is not None and (most := self.situation.grid.buses.v_change) is not None:
            sides["voltage change"] = np.maximum(before - v - most[0], v - before - most[1])
        return {kind: np.where(self.energised, sizes, -np.inf) for kind, sizes in sides.items()}

    def near_limits(self, threshold: float, margin: float, most: int) -> np.ndarray:
        """Of type ROW: branches loaded above a share, with that share, and buses within a margin, with v."""
        beyond = self.beyond_voltage_limits()
        parts = [rows_of("overload", self.loading, self.loading > threshold)]
        parts += [
            rows_of(kind, self.state.v, sizes > HARD_TOLERANCE - margin) for kind, sizes in beyond.items()
        ]
        excess = [
            self.loading[parts[0]["element"]] - 1,
            *(s[p["element"]] for s, p in zip(beyond.values(), parts[1:], strict=True)),
        ]
        return np.concatenate(parts)[np.argsort(-np.concatenate(excess), kind="stable")[:most]]


def examine(
    state: State, soft: SoftViolations, hard: dict[str, Floats], true: TrueFlow, most: int | None = None
) -> Finding:
    """The penalty and the `hard` violations are the priced `state`'s. All others are the true flow's."""
    situation, grid = true.situation, true.situation.grid
    least = LEAST_MW / grid.base_mva
    overloaded = true.soft.overload > least_overload(situation)
    parts = [rows_of("overload", true.soft.overload, overloaded & (true.loading > 0), "overload" in hard)]
    parts += [
        rows_of(kind, sizes, sizes > least * (kind not in COLLAPSES))
        for kind, sizes in true.missing.items()
        if kind not in hard
    ]
    if len(across := true.soft.interface_overload) and true.energised.any():
        parts.append(rows_of("interface overload", across, across > least, "interface overload" in hard))
    outside = hard.get("voltage", np.zeros(len(state.v))) > HARD_TOLERANCE
    for kind, sizes in true.beyond_voltage_limits().items():
        parts.append(rows := rows_of(kind, sizes, sizes > HARD_TOLERANCE))
        rows["hard"] = outside[rows["element"]]
    parts += [
        rows_of(kind, sizes, sizes > HARD_TOLERANCE, True)
        for kind, sizes in hard.items()
        if kind not in ("voltage", "overload", "interface overload")
    ]
    rows = np.concatenate(parts)
    worst = rows[np.lexsort((-gravity(rows), ~rows["hard"]))[:most]] if len(rows) else NO_ROWS
    imbalance = float(soft.by_kind["real imbalance"].sum())
    unserved = true.unserved if len(rows) and true.unserved > least else 0.0
    return Finding(soft.penalty(grid), state.delta, imbalance, len(rows), worst, unserved)


def least_overload(situation: Situation) -> Floats:
    """Per branch: a larger one is a violation."""
    return np.minimum(LEAST_MW / situation.grid.base_mva, LEAST_OVERLOAD * situation.rating)


def rows_of(kind: str, sizes: Floats, chosen: Flags, hard: bool = False) -> np.ndarray:
    if not len(elements := chosen.nonzero()[0]):
        return NO_ROWS
    rows = np.empty(len(elements), ROW)
    rows["kind"], rows["element"], rows["size"], rows["hard"] = (
        KIND_NUMBERS[kind],
        elements,
        sizes[elements],
        hard,
    )
    return rows


def as_power(rows: np.ndarray) -> Floats:
    """Each violation's size in per unit of power, so that different kinds can be compared."""
    voltages = [KIND_NUMBERS[kind] for kind in ("undervoltage", "overvoltage", "voltage change")]
    return rows["size"] * np.where(np.isin(rows["kind"], voltages), POWER_PER_VOLTAGE, 1.0)


def gravity(rows: np.ndarray) -> Floats:
    """A collapse, and load without supply, come before anything that follows from them."""
    first = [KIND_NUMBERS[kind] for kind in GRAVEST]
    return as_power(rows) + 1e6 * np.isin(rows["kind"], first)


@dataclass(eq=False)
class Extremes:
    """Over some outages: each branch's highest loading, then each bus's highest v, then its highest −v."""

    value: Floats
    outage: Ints

    @classmethod
    def of(cls, outage: int, true: TrueFlow) -> "Extremes":
        voltages = np.where(true.energised, [true.state.v, -true.state.v], -np.inf)
        value = np.concatenate([true.loading, *voltages])
        return cls(value, np.full(len(value), outage, dtype=np.int64))

    def joined(self, other: "Extremes | None") -> "Extremes":
        """A tie goes to the earlier outage of the list, so the order of arrival does not matter."""
        if other is None:
            return self
        mine = (self.value > other.value) | ((self.value == other.value) & (self.outage < other.outage))
        return Extremes(np.where(mine, self.value, other.value), np.where(mine, self.outage, other.outage))

    def split(self, grid: Grid) -> list["Extremes"]:
        """The highest loadings, the highest voltages and the lowest."""
        at = np.cumsum([len(grid.branches), len(grid.buses)])
        return list(map(Extremes, np.split(np.abs(self.value), at), np.split(self.outage, at)))


@dataclass(eq=False)
class PeriodExtremes(Extremes):
    """Those of one period of a schedule, by the outages' places in that period."""

    period: int
    periods: int

    def joined(self, other: Extremes | None) -> Extremes:
        """`other` holds those of all periods, one after the other, and is changed in place."""
        size = len(self.value)
        whole = other or Extremes(
            np.full(size * self.periods, -np.inf), np.zeros(size * self.periods, np.int64)
        )
        own = slice(self.period * size, (self.period + 1) * size)
        both = super().joined(Extremes(whole.value[own], whole.outage[own]))
        whole.value[own], whole.outage[own] = both.value, both.outage
        return whole
