"""L·D·Lᵀ of a sparse quasi-definite matrix, with solves for hundreds of right-hand sides at once.

The libraries at hand solve one right-hand side at a time, and cannot mend a pivot of the wrong sign.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csc_array
from scipy.sparse.linalg import spilu

from scacopf.arrays import Floats, Ints
from scacopf.compiled import kernel_of_large_grids
from scacopf.vectors import WIDE, aligned_rows, subtract_multiple

Index = NDArray[np.uint32]
SMALLEST_PIVOT, MENDED_PIVOT = 1e-13, 1e-7


def minimum_degree(matrix: csc_array) -> Ints:
    """Each row's place in the order of elimination, for a symmetric pattern."""
    links = csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=matrix.shape)
    dominant = sparse.diags_array(np.diff(links.indptr) + 2.0) - links
    # An incomplete factorisation that drops everything costs no more than its ordering.
    options = {"SymmetricMode": True}
    return spilu(
        dominant.tocsc(), 1.0, 1.0, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options
    ).perm_c.astype(np.int64)


class Pattern:
    """Where the factors of a symmetric matrix have entries, if its rows are eliminated in a given order."""

    def __init__(self, matrix: csc_array, order: Ints) -> None:
        above = csc_array(sparse.triu(matrix[order][:, order], 1))
        parent, _ = _tree(above.indptr.astype(np.uint32), above.indices.astype(np.uint32))
        self.order = order[_postorder(parent)]
        self.position = np.argsort(self.order)
        places = csc_array((np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
        upper = csc_array(sparse.triu(places[self.order][:, self.order], 1))
        self.upper = (upper.indptr.astype(np.uint32), upper.indices.astype(np.uint32))
        self.source = upper.data.astype(np.int64) - 1
        """Of each entry of the reordered upper triangle, its place in the matrix's data."""
        self.parent, counts = _tree(*self.upper)
        self.starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.uint32)
        self.rows, self.row_starts, self.row_columns = _patterns(*self.upper, self.parent, self.starts)


class Ldl(Pattern):
    """Of a symmetric matrix plus any diagonal."""

    def __init__(self, matrix: csc_array, positive: int | None) -> None:
        """Pivots are made positive in the first `positive` rows, and negative after.
        With None, any will do."""
        super().__init__(matrix, np.argsort(minimum_degree(matrix)))
        self._signs = (
            np.zeros(len(self.order)) if positive is None else np.where(self.order < positive, 1.0, -1.0)
        )
        self.refill(matrix)
        self._values, self._inverse = np.empty(len(self.rows)), np.empty(len(self.order))

    def refill(self, matrix: csc_array) -> None:
        """With other numbers in the same pattern."""
        self._entries, self._diagonal = matrix.data[self.source], matrix.diagonal()

    def factor(self, diagonal: Floats) -> int:
        """Returns the number of positive pivots."""
        pivots = (self._diagonal + diagonal)[self.order]
        by_row = (self.row_starts, self.row_columns)
        _factor(
            *self.upper,
            self._entries,
            pivots,
            self._signs,
            *by_row,
            self.starts,
            self.rows,
            self._values,
            self._inverse,
        )
        return int(np.count_nonzero(self._inverse > 0))

    def solve(self, right: Floats) -> Floats:
        x = right[self.order]
        _solve(self.starts, self.rows, self._values, self._inverse, x)
        return x[self.position]

    def ancestors(self, rows: Ints) -> tuple[Index, Index]:
        """For `solve_among`: the part of the factors that these rows need, and each row's place in it."""
        slots = _slots(self.parent, self.position[rows])
        return slots, slots[self.position[rows]]

    def solve_among(self, ancestors: tuple[Index, Index], rights: Floats) -> Floats:
        """Right-hand sides that are zero but in some rows, and the solutions in those rows. A column each."""
        slots, places = ancestors
        (nodes,), solutions = np.nonzero(slots < len(slots)), np.empty_like(rights)
        work = aligned_rows(len(nodes), WIDE)
        factors = (self.starts, slots[self.rows], self._values, self._inverse)
        _solve_many(*factors, nodes.astype(np.uint32), places, rights, work, solutions)
        return solutions


@kernel_of_large_grids
def _tree(starts: Index, rows: Index) -> tuple[Ints, Ints]:
    """The elimination tree, and the entries of each column of L."""
    size = len(starts) - 1
    parent, seen, counts = np.full(size, -1), np.full(size, -1), np.zeros(size, np.int64)
    for k in range(size):
        seen[k] = k
        for entry in range(starts[k], starts[k + 1]):
            i = np.int64(rows[entry])
            while seen[i] != k:
                if parent[i] < 0:
                    parent[i] = k
                counts[i] += 1
                seen[i] = k
                i = parent[i]
    return parent, counts


@kernel_of_large_grids
def _postorder(parent: Ints) -> Ints:
    """The same elimination with each subtree in one stretch, so that it stays in the cache."""
    size = len(parent)
    sizes, end, order = np.ones(size + 1, np.int64), np.empty(size + 1, np.int64), np.empty(size, np.int64)
    for j in range(size):
        sizes[parent[j]] += sizes[j]
    end[size] = size  # The roots' parent, −1, is this last place.
    for j in range(size - 1, -1, -1):
        end[j] = end[parent[j]] - 1
        end[parent[j]] -= sizes[j]
        order[end[j]] = j
    return order


@kernel_of_large_grids
def _patterns(starts: Index, rows: Index, parent: Ints, l_starts: Index) -> tuple[Index, Index, Index]:
    """L's rows by column; and its columns by row, in rising order."""
    size = len(parent)
    seen, free = np.full(size, -1), l_starts.copy()
    l_rows, row_starts = np.empty(l_starts[size], np.uint32), np.zeros(size + 1, np.uint32)
    for k in range(size):
        seen[k], row_starts[k + 1] = k, row_starts[k]
        for entry in range(starts[k], starts[k + 1]):
            i = np.int64(rows[entry])
            while seen[i] != k:
                l_rows[free[i]], seen[i] = k, k
                free[i] += 1
                row_starts[k + 1] += 1
                i = parent[i]
    columns, free = np.empty(len(l_rows), np.uint32), row_starts.copy()
    for j in range(size):
        for entry in range(l_starts[j], l_starts[j + 1]):
            columns[free[l_rows[entry]]] = j
            free[l_rows[entry]] += 1
    return l_rows, row_starts, columns


@kernel_of_large_grids
def _factor(
    starts: Index,
    rows: Index,
    entries: Floats,
    pivots: Floats,
    signs: Floats,
    row_starts: Index,
    row_columns: Index,
    l_starts: Index,
    l_rows: Index,
    l_values: Floats,
    inverse: Floats,
) -> None:
    """Row by row: each is a triangular solve with the rows above it."""
    work, free = np.zeros(len(pivots)), l_starts.copy()
    for k in range(len(pivots)):
        for entry in range(starts[k], starts[k + 1]):
            work[rows[entry]] = entries[entry]
        pivot = pivots[k]
        for place in range(row_starts[k], row_starts[k + 1]):
            j = row_columns[place]
            value, work[j] = work[j], 0.0
            for entry in range(l_starts[j], free[j]):
                work[l_rows[entry]] -= l_values[entry] * value
            l_values[free[j]] = value * inverse[j]
            pivot -= value * value * inverse[j]
            free[j] += 1
        is_sound = signs[k] == 0 or signs[k] * pivot > SMALLEST_PIVOT
        inverse[k] = 1 / pivot if is_sound else signs[k] / MENDED_PIVOT


@kernel_of_large_grids
def _solve(starts: Index, rows: Index, values: Floats, inverse: Floats, x: Floats) -> None:
    for j in range(len(x)):
        known = x[j]
        for entry in range(starts[j], starts[j + 1]):
            x[rows[entry]] -= values[entry] * known
    for j in range(len(x) - 1, -1, -1):
        total = x[j] * inverse[j]
        for entry in range(starts[j], starts[j + 1]):
            total -= values[entry] * x[rows[entry]]
        x[j] = total


@kernel_of_large_grids
def _slots(parent: Ints, nodes: Ints) -> Index:
    """Numbers the nodes and their ancestors in rising order. All others get the size of the tree."""
    needed, slots, count = np.zeros(len(parent), np.bool_), np.empty(len(parent), np.uint32), 0
    for node in nodes:
        needed[node] = True
    for j in range(len(parent)):
        slots[j] = count if needed[j] else len(parent)
        count += needed[j]
        if needed[j] and parent[j] >= 0:
            needed[parent[j]] = True
    return slots


@kernel_of_large_grids
def _solve_many(
    starts: Index,
    slots: Index,
    values: Floats,
    inverse: Floats,
    nodes: Index,
    places: Index,
    rights: Floats,
    work: Floats,
    solutions: Floats,
) -> None:
    for first in range(0, rights.shape[1], WIDE):
        width = min(WIDE, rights.shape[1] - first)
        work[:] = 0.0
        for i in range(len(places)):
            for c in range(width):
                work[places[i], c] = rights[i, first + c]
        for own in range(len(nodes)):
            for entry in range(starts[nodes[own]], starts[nodes[own] + 1]):
                subtract_multiple(work, slots[entry], values[entry], own)
        for own in range(len(nodes) - 1, -1, -1):
            scale = inverse[nodes[own]]
            for c in range(WIDE):
                work[own, c] *= scale
            for entry in range(starts[nodes[own]], starts[nodes[own] + 1]):
                subtract_multiple(work, own, values[entry], slots[entry])
        for i in range(len(places)):
            for c in range(width):
                solutions[i, first + c] = work[places[i], c]
