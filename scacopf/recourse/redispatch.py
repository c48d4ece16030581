"""The local model of a corrective response: the repair's linear program, with the redispatch as columns.

The response is taken to move along with the base case, which keeps its ramps, but for the units at an output
limit. From there each output and each voltage set point may move, within the room that it has. No unit picks
anything up by itself, so the two shortfall rows of each island become its real power balance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Floats, Ints
from scacopf.grid import State
from scacopf.physics.coupling import Coupling
from scacopf.physics.response import ramp_limits, ramp_window
from scacopf.physics.situation import Situation
from scacopf.recourse.linear_program import Columns
from scacopf.recourse.sensitivity import Sensitivity

AT_LIMIT = 1e-6
VOLTAGE_ROOM, SHUNT_ROOM = 0.003, 0.02
"""In per unit. The program has no rows for the other units' reactive limits, which a longer move would
meet."""
PRICE = 1.0
"""$/h per unit: only so that a move without an effect is not made."""
MOST_MOVES = 120
"""Of outputs, and of voltages."""


@dataclass(frozen=True, eq=False)
class Redispatch:
    situation: Situation
    """With the units' own limits, not their ramp windows."""
    base: State
    response: State

    def slopes(self, sensitivity: Sensitivity, keys: Ints, adjoints: Floats, coupling: Coupling) -> Floats:
        """In u, per row."""
        units, live, p = self.situation.grid.units, self.situation.live_units, self.response.p
        follows = live & (p > units.p_min + AT_LIMIT) & (p < units.p_max - AT_LIMIT)
        confined = list(self.situation.confined)
        follows[confined] &= np.isfinite(ramp_limits(units))[confined]
        in_q = adjoints[:, units.bus, 1] * (live & ~sensitivity.held[units.bus])
        in_p = adjoints[:, units.bus, 0] * follows
        return sensitivity.completed(keys, adjoints, coupling, in_p, np.zeros(adjoints.shape[:2]), in_q)

    def programs(
        self, columns: Columns, shunts: int, sensitivity: Sensitivity, keys: Ints, adjoints: Floats
    ) -> Iterator[Columns]:
        """With outputs, voltages and shunts free, and then with outputs alone.

        The last `shunts` of the `columns` are shunt moves.
        `adjoints` are scaled as the rows."""
        situation, p, v = self.situation, self.response.p, self.response.v
        (live,), (held,) = np.nonzero(situation.live_units), np.nonzero(sensitivity.held)
        low, high = ramp_window(situation, self.base.p)
        outputs = _moves(adjoints[:, situation.grid.units.bus[live], 0], (high - p)[live], (p - low)[live])
        units, q, ends = situation.grid.units, self.response.q, situation.ends
        stiffness = np.bincount(ends.near, np.abs(ends.y_own) * situation.live_ends, len(v)).clip(1e-6)
        rooms = (
            np.minimum(
                np.minimum(room, situation.by_bus(reactive * units.regulating) / stiffness), VOLTAGE_ROOM
            )[held]
            for room, reactive in (
                (situation.v_max - v, units.q_max - q),
                (v - situation.v_min, q - units.q_min),
            )
        )
        constant = columns.constant + sensitivity.headroom(keys)
        for shunt_room, parts in (
            (SHUNT_ROOM, (outputs, _moves(adjoints[:, held, 1], *rooms))),
            (0.0, (outputs,)),
        ):
            own = columns.upper.copy()
            own[len(own) - shunts :] = own[len(own) - shunts :].clip(max=shunt_room)
            matrix, upper = np.hstack([m for m, _ in parts]), np.concatenate([u for _, u in parts])
            cost = np.append(columns.cost, np.full(len(upper), PRICE))
            yield Columns(np.hstack([columns.matrix, matrix]), cost, np.append(own, upper), constant)


def _moves(effect: Floats, up: Floats, down: Floats) -> tuple[Floats, Floats]:
    """The columns that can help most, and their bounds."""
    matrix, upper = np.hstack([effect, -effect]), np.append(up, down).clip(0.0)
    help_given = (-matrix).clip(0.0).sum(axis=0) * upper
    chosen = np.argsort(-help_given, kind="stable")[: min(MOST_MOVES, int((help_given > 1e-9).sum()))]
    return matrix[:, chosen], upper[chosen]
