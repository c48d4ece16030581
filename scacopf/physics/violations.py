"""The kinds of violation, and what is kept of a state's violations and extremes once it is scored."""

from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Floats, Ints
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
}
"""The elements that can have each, and the unit in which it is shown. Checkpoints store a kind's position."""
PRICED = ("real imbalance", "reactive imbalance", "overload")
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
    """Of type ROW, in per unit: hard ones first, then the largest."""

    def kept(self) -> "Finding":
        """For the master. Thousands of small arrays between the batches' texts would fragment its heap."""
        return self if self.count else replace(self, worst=NO_ROWS)


def examine(
    grid: Grid, state: State, soft: SoftViolations, hard: dict[str, Floats], most: int | None = None
) -> Finding:
    parts = []
    for number, kind in enumerate(KINDS):
        sizes = hard.get(kind, soft.by_kind.get(kind, np.empty(0)))
        (elements,) = np.nonzero(sizes > (HARD_TOLERANCE if kind in hard else LEAST_MW / grid.base_mva))
        if len(elements):
            part = np.empty(len(elements), ROW)
            part["kind"], part["element"], part["hard"] = number, elements, kind in hard
            part["size"] = sizes[elements]
            parts.append(part)
    rows = np.concatenate(parts) if parts else NO_ROWS
    worst = rows[np.lexsort((-rows["size"], ~rows["hard"]))[:most]]
    imbalance = float(soft.by_kind["real imbalance"].sum())
    return Finding(soft.penalty(grid), state.delta, imbalance, len(rows), worst)


def shorten(findings: dict[int, Finding]) -> None:
    """Cut the longest lists to one length, so that all fit in MOST_LISTED rows.

    That length only falls as findings are added, so the order of their arrival does not matter.
    """
    lengths = np.sort([finding.count for finding in findings.values()])
    if lengths.sum() <= MOST_LISTED:
        return
    room = (MOST_LISTED - np.cumsum(lengths) + lengths) // np.arange(len(lengths), 0, -1)
    most = max(int(room[np.argmax(room < lengths)]), LEAST_LISTED)
    for outage, finding in findings.items():
        if len(finding.worst) > most:
            findings[outage] = replace(finding, worst=finding.worst[:most].copy())


def loading(situation: Situation, state: State, soft: SoftViolations) -> Floats:
    """Each branch's flow as a share of its limit, at its worse end."""
    limit = situation.ends.limit(situation.end_rating, state.v)
    return (np.abs(soft.flows) / np.maximum(limit, 1e-12)).reshape(2, -1).max(axis=0)


@dataclass(eq=False)
class Extremes:
    """Over some outages: each branch's highest loading, then each bus's highest v, then its highest −v."""

    value: Floats
    outage: Ints

    @classmethod
    def of(cls, outage: int, situation: Situation, state: State, soft: SoftViolations) -> "Extremes":
        value = np.concatenate([loading(situation, state, soft), state.v, -state.v])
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
