"""The best controls for a linearised power flow: a small linear program.

Its rows are the few limits that are broken or nearly so. Its columns are overloads, moves of the shunts, and
imbalances bought at the buses where they help most. Rows and columns are generated as they are needed.
"""

from dataclasses import replace

import numpy as np

from scacopf import timing
from scacopf.arrays import Flags, Floats, Ints
from scacopf.optimize.problem import Polyhedron
from scacopf.physics.coupling import Coupling
from scacopf.physics.devices import FREE
from scacopf.physics.score import penalty, price, tiers
from scacopf.recourse.adjoints import Adjoints
from scacopf.recourse.flow import Controls
from scacopf.recourse.linear_program import Columns, largest, solve_program
from scacopf.recourse.local_model import local_model
from scacopf.recourse.redispatch import Redispatch
from scacopf.recourse.sensitivity import Sensitivity

MOST_ROUNDS = 6
NEW_ROWS = 25
NEW_SLACKS = 15
NEW_SHUNTS = 25
"""Per round."""
MOST_ENTRIES = 1_000_000
"""A program of this size takes a second or more. It grows no further until the next step of the repair."""
ABOUT_TO_BIND = 1e-3
"""Room, in per unit."""
FAITHFUL = 0.98
"""A corrective model must find at least this share of the penalty that Ipopt has left."""
TAP_PRICE = 1.0
"""$/h per unit: only so that a move without an effect is not made."""
WATCHED_LOADING = 0.03
"""Branches this close to their rating are rows from the start."""


class RepairProgram:
    """Solved on construction. `gain` is by how much `controls` promise to lower the flow's penalty."""

    def __init__(
        self,
        sensitivity: Sensitivity,
        watched: Ints,
        shunt_price: float,
        shunt_radius: float,
        budget: timing.Budget,
    ) -> None:
        """Moving a shunt costs `shunt_price` per unit, so that only those move that help."""
        self._sensitivity, self._shunt_price = sensitivity, shunt_price
        flow, grid = sensitivity.flow, sensitivity.situation.grid
        self._grid, (self._widths, self._prices) = grid, tiers(grid)
        b, radius = flow.controls.b, shunt_radius * (grid.buses.b_max - grid.buses.b_min)
        self._shunt_room = np.minimum([grid.buses.b_max - b, b - grid.buses.b_min], radius).clip(0.0)
        self._present = np.column_stack([flow.controls.slack.real, flow.controls.slack.imag])
        # A slack is known by 2·bus for real and 2·bus + 1 for reactive power, and has a sign.
        self._bought = np.array([self._present.ravel() > 0, self._present.ravel() < 0])
        self._moved = np.zeros((2, sensitivity.buses), dtype=bool)
        self.keys = np.empty(0, dtype=np.int64)
        self._holding = self.keys
        """The slacks that hold a voltage at its limit."""
        self._adjoints, self.duals = Adjoints(sensitivity), np.empty(0)
        self.gain, self.controls, self.solved = 0.0, flow.controls, True
        self.radius_used = 1.0

        self._watched, self.penalty = watched, flow.penalty
        self._add_rows(self._first_rows(watched))
        if len(self.keys):
            self._generate(budget)

    def _first_rows(self, watched: Ints) -> Ints:
        sensitivity, flow = self._sensitivity, self._sensitivity.flow
        near = flow.excess + WATCHED_LOADING * sensitivity.situation.end_rating.clip(max=1e6)
        urgency = np.concatenate(
            [
                np.where(worse_end(flow.excess), near, 0.0),
                np.where(
                    sensitivity.excess[sensitivity.ends : sensitivity.first_interface] > -1e-9,
                    1e-12 + np.tile(np.abs(self._present[:, 1]), 2),
                    0.0,
                ),
                sensitivity.excess[sensitivity.first_interface :],
            ]
        )
        watched = watched[np.isfinite(sensitivity.excess[watched])]
        return np.union1d(watched, largest(urgency, 2 * NEW_ROWS))

    def _add_rows(self, keys: Ints) -> None:
        sensitivity = self._sensitivity
        own, effect = self._adjoints.add(keys)
        self._bought[(effect > 0).astype(int), own] = True
        self.keys = np.append(self.keys, keys)
        self._holding = np.append(
            self._holding, own[sensitivity.excess[keys[sensitivity.is_voltage(keys)]] > -1e-9]
        )
        # A watched limit that is about to bind gets its columns too. Without them, the master's model would
        # charge the full price for crossing it, where a shunt could make room for next to nothing.
        paying = sensitivity.excess[keys] > np.where(np.isin(keys, self._watched), -ABOUT_TO_BIND, -1e-9)
        self.duals = np.append(self.duals, np.where(paying, self._prices[0], 0.0))

    def _add_columns(self) -> bool:
        """Bring in the slack and the shunt moves that the rows' duals make profitable."""
        slope = self._adjoints.weighted_effect(self.duals)
        profit = np.where(self._bought, 0.0, np.array([-slope, slope]) - 1.001 * self._prices[0])
        slack = largest(profit.ravel(), NEW_SLACKS + self._bought.sum() // 2)
        in_b = slope[1::2] * self._sensitivity.flow.v**2
        profit = (
            (np.array([-in_b, in_b]) - 1.001 * self._shunt_price)
            * self._shunt_room.clip(max=1.0)
            * ~self._moved
        )
        shunts = largest(profit.ravel(), NEW_SHUNTS)
        self._bought.ravel()[slack] = self._moved.ravel()[shunts] = True
        return len(slack) + len(shunts) > 0

    def _generate(self, budget: timing.Budget) -> None:
        sensitivity = self._sensitivity
        self._add_columns()
        for rounds in range(1, MOST_ROUNDS + 1):
            self._columns = self._assemble()
            solution = solve_program(self._columns, budget(), self._likely())
            if solution is None:
                self.solved, self.gain, self.controls = False, 0.0, sensitivity.flow.controls
                return
            self._amounts, self.duals = solution
            injected = self._read_solution()
            if rounds == MOST_ROUNDS or self._columns.matrix.size > MOST_ENTRIES:
                return
            broken = sensitivity.predicted_excess(injected) - np.maximum(sensitivity.excess, 0.0) - 1e-7
            at_ends = broken[: sensitivity.ends]
            at_ends[~worse_end(at_ends + np.maximum(sensitivity.flow.excess, 0))] = 0.0
            broken[self.keys] = 0.0
            grown = self._add_columns()
            if len(rows := largest(broken, NEW_ROWS)):
                self._add_rows(rows)
            elif not grown:
                return

    def _assemble(self) -> Columns:
        sensitivity, count, effect = self._sensitivity, len(self._widths), self._adjoints.effect
        soft = ~sensitivity.is_voltage(self.keys)
        # Both ends of a branch share one overload. A shortfall is spread over the buses of its island.
        owner = np.where(self.keys < sensitivity.ends, self.keys % max(sensitivity.ends // 2, 1), self.keys)
        owners = np.unique(owner[soft])
        spread, lacking = np.ones(len(owners), dtype=np.int64), owners >= sensitivity.first_shortfall
        spread[lacking] = sensitivity.flow.equations.islands.size[sensitivity.island_of(owners[lacking])]
        excess = sensitivity.excess[self.keys]
        member = owner[:, None] == owners
        paid = np.where(member, excess[:, None], 0.0).max(axis=0, initial=0.0)

        side, self._slack_at = np.nonzero(self._bought)
        self._slack_sign = 1.0 - 2 * side
        shunt_side, self._shunt_at = np.nonzero(self._moved)
        self._shunt_sign = 1.0 - 2 * shunt_side
        per_b = self._shunt_sign * sensitivity.flow.v[self._shunt_at] ** 2
        priced = np.hstack([-1.0 * member, effect(self._slack_at) * self._slack_sign])
        self._owners = len(owners)
        (paid_at,) = np.nonzero(self._present.ravel())
        present = self._present.ravel()[paid_at]
        self._paid = float(spread @ price(self._grid, paid / spread) + penalty(self._grid, np.abs(present)))
        return Columns(
            matrix=np.hstack([np.tile(priced, count), effect(2 * self._shunt_at + 1) * per_b]),
            cost=np.append(np.repeat(self._prices, priced.shape[1]), np.full(len(per_b), self._shunt_price)),
            upper=np.append(
                np.outer(self._widths, np.append(spread, np.ones(len(side)))),
                self._shunt_room[shunt_side, self._shunt_at],
            ),
            constant=excess * self._adjoints.scale - effect(paid_at) @ present,
        )

    def _likely(self) -> Flags:
        """The dearer tiers of an imbalance are seldom used, and would make up most of the program."""
        columns, tiers = self._columns, len(self._widths)
        likely = columns.cost + self.duals @ columns.matrix < 0.2 * columns.cost
        priced = likely[: len(likely) - len(self._shunt_at)].reshape(tiers, -1)
        present = np.abs(self._present.ravel()[self._slack_at])
        priced[1:, self._owners :] |= present > 0.9 * np.cumsum(self._widths[:-1])[:, None]
        priced[0] = priced[:, : self._owners] = likely[priced.size :] = True
        priced[:, self._owners :] |= np.isin(self._slack_at, self._holding)
        return likely

    def _read_solution(self) -> Floats:
        """Set `controls` and `gain`, and return the change of the injections."""
        flow, buses = self._sensitivity.flow, self._sensitivity.buses
        priced, moves = np.split(self._amounts, [len(self._amounts) - len(self._shunt_at)])
        bought = priced.reshape(len(self._widths), -1).sum(axis=0)[self._owners :]
        slack = (
            np.bincount(self._slack_at, bought * self._slack_sign, 2 * buses).reshape(buses, 2).astype(float)
        )
        move = np.bincount(self._shunt_at, moves * self._shunt_sign, buses)
        self.controls = Controls(flow.controls.b + move, slack[:, 0] + 1j * slack[:, 1])
        buses_range = (self._grid.buses.b_max - self._grid.buses.b_min)[self._shunt_at]
        self.radius_used = float((moves / buses_range).max(initial=0.0)) or 1.0
        self.gain = self._paid - float(self._columns.cost @ self._amounts)
        injected = slack - self._present
        injected[:, 1] += move * flow.v**2
        return injected

    @property
    def entries(self) -> int:
        return self._columns.matrix.size if len(self.keys) else 0

    def binding(self) -> Ints:
        """The keys of the limits that cost something, costliest first."""
        return self.keys[largest(self.duals - 0.01 * self._prices[0], len(self.keys))]

    def considered(self) -> Flags:
        """The balances that were worth a column, of shape (2, buses)."""
        return self._bought.any(axis=0).reshape(-1, 2).T

    def subgradient(self, coupling: Coupling, span: float) -> Floats:
        """Of the penalty, in u."""
        (rows,) = np.nonzero(self.duals > 0)
        slopes = self._sensitivity.in_base_case(self.keys[rows], self._adjoints.whole(rows), coupling, span)
        return (self.duals * self._adjoints.scale)[rows] @ slopes

    def model(
        self, coupling: Coupling, span: float, most_rows: int, redispatch: Redispatch | None = None
    ) -> Polyhedron | None:
        """This program as a function of u, with the `most_rows` that matter most."""
        if not (self.solved and len(self.keys)):
            return None
        columns, sensitivity = self._columns, self._sensitivity
        amounts, duals, scale = self._amounts, self.duals, self._adjoints.scale[:, None]
        if redispatch is not None:
            adjoints = self._adjoints.whole(np.arange(len(self.keys)))
            programs = redispatch.programs(
                columns, len(self._shunt_at), sensitivity, self.keys, scale[:, :, None] * adjoints
            )
            for columns in programs:  # One that promises less than Ipopt has found would mislead the master.
                solution = solve_program(columns, np.inf)
                if solution is not None and columns.cost @ solution[0] > FAITHFUL * self._paid - 1.0:
                    amounts, duals = solution
                    break
            else:
                return None
        room, soft = -(columns.constant + columns.matrix @ amounts), ~sensitivity.is_voltage(self.keys)
        worth = np.where(duals > 0, duals, (soft | np.isin(self.keys, self._watched)) / (1 + room.clip(0.0)))
        if redispatch is not None:
            worth[self.keys >= sensitivity.first_shortfall], most_rows = np.inf, most_rows + 2
        # Only the rows that are kept or priced need their slopes.
        kept = largest(worth, most_rows)
        rows = np.union1d(kept, np.flatnonzero(duals))
        adjoints = self._adjoints.whole(rows)
        if redispatch is None:
            slopes = sensitivity.in_base_case(self.keys[rows], adjoints, coupling, span)
        else:
            slopes = redispatch.slopes(sensitivity, self.keys[rows], adjoints, coupling)
        columns = replace(columns, matrix=columns.matrix[rows], constant=columns.constant[rows])
        if (moves := self._tap_moves(rows, adjoints)) is not None:
            columns, amounts = columns.beside(moves), np.append(amounts, np.zeros(len(moves.cost)))
        return local_model(
            columns,
            amounts,
            duals[rows],
            scale[rows] * slopes,
            np.searchsorted(rows, kept),
            self.penalty,
            coupling,
        )

    def _tap_moves(self, rows: Ints, adjoints: Floats) -> Columns | None:
        """Of the taps that are optimised after the outage. Ipopt sets them, and a model must know that."""
        situation = self._sensitivity.situation
        if (devices := situation.devices) is None or situation.settings is None:
            return None
        if not len(free := np.flatnonzero((situation.freedom == FREE) & devices.is_tap)):
            return None
        effect = self._sensitivity.in_settings(self.keys[rows], adjoints)[:, free] / devices.size[free]
        effect *= self._adjoints.scale[rows, None]
        room = (devices.size * [devices.high - situation.settings, situation.settings - devices.low])[:, free]
        return Columns(
            np.hstack([effect, -effect]),
            np.full(room.size, TAP_PRICE),
            room.ravel().clip(0.0),
            np.zeros(len(rows)),
        )


def worse_end(excess: Floats) -> np.ndarray:
    at_from, at_to = excess.reshape(2, -1)
    return np.concatenate([at_from >= at_to, at_to > at_from])
