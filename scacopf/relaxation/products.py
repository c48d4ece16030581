"""The products W_ij = V_i·conj(V_j) as variables, and convex constraints that all true products meet."""

from itertools import combinations

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.grid import Grid
from scacopf.relaxation.conic import Cone, ConicProgram, triangle


class Products:
    """W_ii for every bus, and W_ij with i < j for every pair in a clique. Parallel branches share a pair."""

    def __init__(self, program: ConicProgram, grid: Grid, semidefinite: bool) -> None:
        self._program, self._buses = program, grid.buses
        branches = grid.branches
        linking = branches.in_service & (branches.from_bus != branches.to_bus)
        starts, stops = branches.from_bus[linking], branches.to_bus[linking]
        links = np.unique(np.sort([starts, stops], axis=0).T, axis=0).tolist()
        cliques = _chordal_cliques(links) if semidefinite and links else links
        pairs = sorted({pair for clique in cliques for pair in combinations(clique, 2)})
        self._first, self._second = np.array(pairs, dtype=int).reshape(-1, 2).T

        low, high = np.full(len(pairs), -np.inf), np.full(len(pairs), np.inf)
        if branches.angle_limits is not None:
            limits = branches.angle_limits[:, linking]
            limits = np.where(starts < stops, limits, -limits[::-1])
            np.maximum.at(low, self._pair(starts, stops), limits[0])
            np.minimum.at(high, self._pair(starts, stops), limits[1])
        narrow = high - low <= np.pi
        low, high = np.where(narrow, low, -np.pi), np.where(narrow, high, np.pi)

        self.square = program.variables(grid.buses.v_min**2, grid.buses.v_max**2)
        self._real = program.variables(*self._range_of_real_part(low, high))
        self._imaginary = program.variables(*self._range_of_real_part(low - np.pi / 2, high - np.pi / 2))
        self._cut(np.flatnonzero(narrow), low[narrow], high[narrow])
        self._add_cones(*np.array([pair for pair in cliques if len(pair) == 2], dtype=int).reshape(-1, 2).T)
        for clique in cliques:
            if len(clique) > 2:
                self._add_semidefinite(np.array(clique))

    def between(self, one: Ints, other: Ints) -> tuple[Ints, Complexes]:
        """Variables and coefficients, each of shape (2, n), whose sums are W[one, other]."""
        apart = one != other
        pair = self._pair(one[apart], other[apart])
        variables = np.tile(self.square[one], (2, 1))
        variables[:, apart] = self._real[pair], self._imaginary[pair]
        return variables, np.array([np.ones(len(one)), 1j * np.sign(other - one)])

    def _pair(self, one: Ints, other: Ints) -> Ints:
        count = len(self._buses)
        keys = np.minimum(one, other) * count + np.maximum(one, other)
        return np.searchsorted(self._first * count + self._second, keys)

    def _range_of_real_part(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and greatest v_i·v_j·cos δ for δ between `low` and `high`."""
        sizes = np.array([v[self._first] * v[self._second] for v in (self._buses.v_min, self._buses.v_max)])
        least, greatest = -_greatest_cosine(low + np.pi, high + np.pi), _greatest_cosine(low, high)
        return (sizes * least).min(axis=0), (sizes * greatest).max(axis=0)

    def _cut(self, pair: Ints, low: Floats, high: Floats) -> None:
        """The wedge of the angle limits, and the two lifted nonlinear cuts that keep W_ij away from zero."""
        program, first, second = self._program, self._first[pair], self._second[pair]

        def along(direction: Floats, constants: Floats) -> Ints:
            rows = program.rows(Cone.NONNEGATIVE, constants)
            program.add(rows, self._real[pair], np.cos(direction))
            program.add(rows, self._imaginary[pair], np.sin(direction))
            return rows

        along(low + np.pi / 2, np.zeros(len(pair)))
        along(high - np.pi / 2, np.zeros(len(pair)))
        v_min, v_max = self._buses.v_min, self._buses.v_max
        total, cosine = v_min + v_max, np.cos((high - low) / 2)
        for v, opposite in ((v_min, v_max), (v_max, v_min)):
            corner = v[first] * v[second]
            constants = corner * (corner - opposite[first] * opposite[second])
            rows = along((low + high) / 2, cosine * constants / (total[first] * total[second]))
            program.add(rows, self.square[first], -cosine * v[second] / total[first])
            program.add(rows, self.square[second], -cosine * v[first] / total[second])

    def _add_cones(self, first: Ints, second: Ints) -> None:
        """|W_ij|² ≤ W_ii·W_jj."""
        program, pair = self._program, self._pair(first, second)
        rows = program.rows(Cone.SECOND_ORDER, np.zeros((len(pair), 4)))
        program.add(rows[:, :2], self.square[first, None], [0.5, 0.5])
        program.add(rows[:, :2], self.square[second, None], [0.5, -0.5])
        program.add(rows[:, 2], self._real[pair], 1.0)
        program.add(rows[:, 3], self._imaginary[pair], 1.0)

    def _add_semidefinite(self, clique: Ints) -> None:
        """The clique's block of W is positive semidefinite, as the real matrix [[Re, −Im], [Im, Re]]."""
        size = len(clique)
        row, column, scale = triangle(2 * size)
        variables, coefficients = self.between(clique[row % size], clique[column % size])
        parts = np.where(row // size == column // size, coefficients.real, coefficients.imag)
        self._program.add(self._program.rows(Cone.SEMIDEFINITE, np.zeros(len(row))), variables, scale * parts)


def _greatest_cosine(low: Floats, high: Floats) -> Floats:
    holds_a_peak = np.ceil(low / (2 * np.pi)) <= np.floor(high / (2 * np.pi))
    return np.where(holds_a_peak, 1.0, np.maximum(np.cos(low), np.cos(high)))


def _chordal_cliques(links: list[list[int]]) -> list[list[int]]:
    """The maximal cliques of a chordal extension of the network."""
    import networkx  # Slow to load, and only the semidefinite relaxation needs it.

    _, tree = networkx.approximation.treewidth_min_degree(networkx.Graph(links))
    return [sorted(bag) for bag in tree if len(bag) > 1 and not any(bag < other for other in tree[bag])]
