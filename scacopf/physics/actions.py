"""What moves between the base case and the true flow of an outage, beside the units' droop."""

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid import Grid, Outage, State
from scacopf.physics.situation import Situation
from scacopf.physics.violations import LEAST_MW, NO_ROWS, POWER_PER_VOLTAGE, ROW, TrueFlow

SHUNT, TAP, OUTPUT, VOLTAGE = range(4)
"""The kinds of action. Their elements are a bus, a tap changer, a unit and a unit."""
MOST_PER_OUTAGE = 500
"""Of those that a worker sends."""
MOST_ACTIONS = 20_000
"""Of all outages together. Writing 100,000 added a twentieth to the time of `net06`."""


class Actions:
    """From one base case. They are rows of type ROW, whose `size` is the value after the outage."""

    def __init__(self, grid: Grid, base: State) -> None:
        self._grid, self._base = grid, base
        self._switched = np.flatnonzero(grid.buses.b_min < grid.buses.b_max)
        own = (np.empty(0), np.empty(0)) if grid.taps is None else (grid.taps.position, grid.taps.size)
        values = [base.b, own[0] if base.taps is None else base.taps, base.p, base.v[grid.units.bus]]
        weights: list[float | Floats] = [1.0, POWER_PER_VOLTAGE * own[1], 1.0, POWER_PER_VOLTAGE]
        self._first = np.cumsum([0, *map(len, values)])
        self._before = np.concatenate(values)
        self._weights = np.concatenate([w * np.ones(len(x)) for w, x in zip(weights, values, strict=True)])
        self._least = LEAST_MW / grid.base_mva

    def after(self, outage: Outage, true: TrueFlow) -> np.ndarray:
        """The largest first. What the event itself takes away is no action."""
        grid, base, state, situation = self._grid, self._base, true.state, true.situation
        parts = []
        if len(at := self._switched):
            rest = base.b
            if outage.shunts:
                left = Situation.intact(grid).after(outage).grid.buses
                rest = np.clip(rest, left.b_min, left.b_max)
            moved = true.energised[at] & (np.abs(state.b[at] - rest[at]) > self._least)
            parts.append(_rows(SHUNT, at[moved], state.b))
        if grid.taps is not None and state.taps is not None:
            live = (situation.live_branches & true.energised[grid.branches.from_bus])[grid.taps.branch]
            parts.append(_rows(TAP, np.flatnonzero(live), state.taps))
        if grid.corrective:
            units, live = situation.grid.units, situation.live_units & true.energised[grid.units.bus]
            moved = np.abs(state.p - np.clip(base.p, units.p_min, units.p_max)) > self._least
            holds = units.regulating & (units.q_min < units.q_max)
            parts.append(_rows(OUTPUT, np.flatnonzero(live & moved), state.p))
            parts.append(_rows(VOLTAGE, np.flatnonzero(live & holds), state.v[units.bus]))
        if not any(map(len, parts)):
            return NO_ROWS
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        sizes = np.abs(self.changes(rows))
        return rows[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > self._least)]]

    def before(self, rows: np.ndarray) -> Floats:
        return self._before[self._places(rows)]

    def changes(self, rows: np.ndarray) -> Floats:
        """In per unit of power, so that different kinds can be compared."""
        at = self._places(rows)
        return (rows["size"] - self._before[at]) * self._weights[at]

    def distance(self, listed: np.ndarray, found: np.ndarray, is_cut: bool) -> float:
        """The largest difference between two lists, as a power. The first may lack its smallest."""
        changes = np.zeros(len(self._before))
        changes[self._places(found)] = self.changes(found)
        changes[self._places(listed)] -= self.changes(listed)
        return float(np.abs(changes[self._places(listed)] if is_cut else changes).max(initial=0.0))

    def _places(self, rows: np.ndarray) -> np.ndarray:
        return self._first[rows["kind"]] + rows["element"]


def _rows(kind: int, elements: np.ndarray, values: Floats) -> np.ndarray:
    rows = np.zeros(len(elements), ROW)
    rows["kind"], rows["element"], rows["size"] = kind, elements, values[elements]
    return rows
