"""The screen's linear algebra: one sparsity pattern for all outages, KLU factors, low-rank updates."""

import numpy as np
from nbklu import KLUException, KLUSolver
from scipy.linalg import lapack

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.physics.situation import Situation
from scacopf.recourse import kernels

CACHE_BYTES = 200e6
"""Room for columns of the inverse Jacobian, per process."""


class SingularJacobian(ArithmeticError):
    """The power flow has no Newton step here."""


class Layout:
    """The patterns of the admittance matrix and of the Jacobian, for one division into islands."""

    def __init__(self, situation: Situation) -> None:
        buses, ends = situation.grid.buses, situation.ends
        count = len(buses)
        self.island, self.references = situation.island, situation.references
        self.island_size = np.bincount(self.island)
        self.buses = np.arange(count)

        near = np.concatenate([self.buses, ends.near, ends.near])
        far = np.concatenate([self.buses, ends.near, ends.far])
        keys, entry = np.unique(near * count + far, return_inverse=True)
        row, self.neighbours = np.divmod(keys, count)
        self.starts = np.searchsorted(row, np.arange(count + 1))
        self._own, self._across = entry[count:].reshape(2, -1)
        self._ends, self._live = ends, situation.live_ends
        self._y = np.zeros(len(keys), dtype=complex)
        parts = [buses.g_shunt + 1j * buses.b_shunt, ends.y_own * self._live, ends.y_across * self._live]
        np.add.at(self._y, entry, np.concatenate(parts))

        # A reference angle is no unknown: its derivatives go to a spare slot, and σ takes its column.
        rows = 2 * row[:, None] + [0, 0, 1, 1]
        columns = 2 * self.neighbours[:, None] + [0, 1, 0, 1]
        spare = (2 * count) ** 2
        keys = np.where(np.isin(columns, 2 * self.references), spare, rows * 2 * count + columns)
        share_keys = 2 * self.buses * 2 * count + 2 * self.references[self.island]
        keys, slot = np.unique(np.concatenate([keys.ravel(), share_keys]), return_inverse=True)
        self._slots, self._share_slots = slot[:-count].reshape(-1, 4), slot[-count:]
        row, self.columns = np.divmod(keys[:-1], 2 * count)
        self.row_starts = np.searchsorted(row, np.arange(2 * count + 1))

    def admittances(self, situation: Situation) -> Complexes:
        """The admittance matrix's entries without the branches that `situation` has lost."""
        y = self._y.copy()
        for end in np.flatnonzero(self._live != situation.live_ends):
            y[self._own[end]] -= self._ends.y_own[end]
            y[self._across[end]] -= self._ends.y_across[end]
        return y

    def power(self, y: Complexes, v: Floats, theta: Floats) -> tuple[Complexes, Complexes]:
        """Complex voltages, and the power that each bus sends into the network and its fixed shunts."""
        voltage = kernels.phasors(v, theta)
        return voltage, kernels.power_at(self.buses, self.starts, self.neighbours, y, voltage)

    def entries(
        self,
        y: Complexes,
        voltage: Complexes,
        power: Complexes,
        v: Floats,
        b: Floats,
        held: Flags,
        share: Floats,
        buses: Ints | None = None,
    ) -> Floats:
        """The Jacobian's entries, row by row. With `buses`, only their rows are defined."""
        out = np.empty(len(self.columns) + 1)
        chosen = self.buses if buses is None else buses
        kernels.fill_jacobian(
            chosen, self.starts, self.neighbours, y, voltage, power, v, b, held, share, self._slots,
            self._share_slots, out,
        )  # fmt: skip
        return out[:-1]


class Factors:
    """KLU factors of a Jacobian. KLU reads our rows as columns, so it holds the transpose."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._klu = KLUSolver(index_bits=32, singular_as_error=True)
        self._klu.common.btf = 0
        self._klu.analyze(2 * len(layout.buses), layout.row_starts, layout.columns)
        self._pivots_chosen = False

    def factor(self, entries: Floats, keep_pivots: bool = False) -> None:
        try:
            if keep_pivots and self._pivots_chosen:
                self._klu.refactor(entries)
            else:
                self._pivots_chosen = False
                self._klu.factor(entries)
                self._pivots_chosen = True
        except KLUException as error:
            raise SingularJacobian from error

    def solve(self, right: Floats) -> Floats:
        return self._klu.tsolve(right)

    def solve_transposed(self, right: Floats) -> Floats:
        """For one right-hand side, or one per row."""
        return self._klu.solve(right)


class BaseFactors:
    """Factors of the base case's Jacobian, and the columns of its inverse that outages have asked for."""

    def __init__(self, layout: Layout) -> None:
        self.factors = Factors(layout)
        size = 2 * len(layout.buses)
        self.columns = np.empty((min(size, max(int(CACHE_BYTES / 8 / size), 1)), size))
        self.entries = np.empty(0)
        self._place: dict[int, int] = {}

    def factor(self, entries: Floats) -> None:
        self.entries, self._place = entries, {}
        self.factors.factor(entries)

    def places(self, rows: Ints) -> Ints:
        """Where the columns for these rows are in `columns`."""
        wanted = rows.tolist()
        if len(self._place) + sum(row not in self._place for row in wanted) > len(self.columns):
            self._place = {}
        for row in wanted:
            if row not in self._place:
                unit = np.zeros(self.columns.shape[1])
                unit[row] = 1.0
                self.columns[len(self._place)] = self.factors.solve(unit)
                self._place[row] = len(self._place)
        return np.array([self._place[row] for row in wanted], dtype=np.int64)


class UpdatedFactors:
    """Solves with the base Jacobian J after a few of its rows change by D, by Woodbury's identity:

    (J + E·D)⁻¹·r = y − Z·(I + D·Z)⁻¹·D·y, where y = J⁻¹·r and Z = J⁻¹·E.
    """

    SECOND_SOLVE_RANK = 24
    """Beyond this rank, another solve is cheaper than a pass over Z."""

    def __init__(self, base: BaseFactors, rows: Ints, entries: Floats) -> None:
        layout = base.factors.layout
        self._base, self._rows, self._places = base, rows, base.places(rows)
        self._change = (rows, layout.row_starts, layout.columns, entries, base.entries)
        if len(rows):
            small = kernels.row_changes_times(*self._change, base.columns, self._places)
            self._lu, self._pivots, singular = lapack.dgetrf(small + np.eye(len(rows)))
            if singular:
                raise SingularJacobian

    def solve(self, right: Floats) -> Floats:
        solution = self._base.factors.solve(right)
        if len(self._rows):
            change = kernels.row_changes_times(*self._change, solution[None], _FIRST)[:, 0]
            weights, _ = lapack.dgetrs(self._lu, self._pivots, change)
            if len(self._rows) > self.SECOND_SOLVE_RANK:
                corrected = right.copy()
                corrected[self._rows] -= weights
                return self._base.factors.solve(corrected)
            kernels.subtract_combination(solution, self._base.columns, self._places, weights)
        return solution


_FIRST = np.zeros(1, dtype=np.int64)
