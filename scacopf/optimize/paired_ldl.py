"""L·D·Lᵀ of a sparse symmetric indefinite matrix, with fixed 2×2 pivots.

An equation and a variable that it determines make a sound pivot together, even where both diagonal entries
vanish. So the pattern is fixed, and no pivot is searched for.
"""

import numpy as np
from scipy.sparse import csc_array

from scacopf.arrays import Floats, Ints
from scacopf.compiled import kernel_of_large_grids
from scacopf.optimize.ldl import Index, Pattern, minimum_degree


class PairedLdl:
    """Of a matrix whose entries off the diagonal lie at `rows` and `columns`, each given in one triangle."""

    def __init__(self, rows: Ints, columns: Ints, partner: Ints, is_last: np.ndarray) -> None:
        """A row without a `partner` is its own. The rows of `is_last` are eliminated after all others."""
        own = np.arange(len(partner))
        leaders, pair = np.unique(np.minimum(own, partner), return_inverse=True)
        count, last = len(leaders), is_last[leaders]
        first, second = pair[rows], pair[columns]
        crosses = last[first] != last[second]
        on_border = np.zeros(count, dtype=bool)
        on_border[first[crosses]] = on_border[second[crosses]] = True
        stage = last * (1 + on_border)
        within = stage[first] == stage[second]
        order = np.lexsort((minimum_degree(_links(first[within], second[within], count)), stage))
        self._pattern = Pattern(_links(first, second, count), order)
        self.place: Ints = 2 * self._pattern.position[pair] + (own > partner)
        """Of each row in the factors. Half of it is the number of its pivot."""

        above, below = np.sort([self.place[rows], self.place[columns]], axis=0)
        starts, block_rows = self._pattern.upper
        keys = np.repeat(np.arange(count), np.diff(starts.astype(np.int64))) * count + block_rows
        block = np.searchsorted(keys, below // 2 * count + above // 2)
        block = np.where(above // 2 == below // 2, len(keys) + above // 2, block)
        self._slots = 4 * block + 2 * (above % 2) + below % 2
        self._diagonal_slots = 4 * (len(keys) + self.place // 2) + 3 * (self.place % 2)
        self._entries = np.zeros((len(keys) + count, 4))
        self._entries[len(keys) :, 3] = 1.0  # A row without a partner is padded.
        self._values = np.empty((len(self._pattern.rows), 4))
        self._inverses = np.empty((count, 3))

    def refill(self, entries: Floats) -> None:
        self._entries.ravel()[self._slots] = entries

    def factor(self, diagonal: Floats) -> Ints:
        """Returns each pivot's number of negative eigenvalues."""
        pattern = self._pattern
        self._entries.ravel()[self._diagonal_slots] = diagonal
        by_row = (pattern.row_starts, pattern.row_columns)
        _factor(
            *pattern.upper, self._entries, *by_row, pattern.starts, pattern.rows, self._values, self._inverses
        )
        a, b, c = self._inverses.T
        return np.where(a * c < b * b, 1, 2 * (a + c < 0))

    def solve(self, right: Floats) -> Floats:
        x = np.zeros(2 * len(self._inverses))
        x[self.place] = right
        _solve(self._pattern.starts, self._pattern.rows, self._values, self._inverses, x.reshape(-1, 2))
        return x[self.place]


def _links(first: Ints, second: Ints, count: int) -> csc_array:
    both = (np.append(first, second), np.append(second, first))
    return csc_array((np.ones(2 * len(first)), both), shape=(count, count))


@kernel_of_large_grids
def _factor(
    starts: Index,
    rows: Index,
    entries: Floats,
    row_starts: Index,
    row_columns: Index,
    l_starts: Index,
    l_rows: Index,
    l_values: Floats,
    inverses: Floats,
) -> None:
    """Row by row of blocks. A block is stored as its first row, then its second."""
    work, free = np.zeros((len(inverses), 4)), l_starts.copy()
    for k in range(len(inverses)):
        for entry in range(starts[k], starts[k + 1]):
            for corner in range(4):
                work[rows[entry], corner] = entries[entry, corner]
        a, b, c = entries[len(rows) + k, 0], entries[len(rows) + k, 1], entries[len(rows) + k, 3]
        for place in range(row_starts[k], row_starts[k + 1]):
            j = row_columns[place]
            w0, w1, w2, w3 = work[j, 0], work[j, 1], work[j, 2], work[j, 3]
            work[j, 0] = work[j, 1] = work[j, 2] = work[j, 3] = 0.0
            for entry in range(l_starts[j], free[j]):
                i = l_rows[entry]
                l0, l1, l2, l3 = (
                    l_values[entry, 0],
                    l_values[entry, 1],
                    l_values[entry, 2],
                    l_values[entry, 3],
                )
                work[i, 0] -= l0 * w0 + l1 * w2
                work[i, 1] -= l0 * w1 + l1 * w3
                work[i, 2] -= l2 * w0 + l3 * w2
                work[i, 3] -= l2 * w1 + l3 * w3
            p, q, r = inverses[j, 0], inverses[j, 1], inverses[j, 2]
            l0, l1, l2, l3 = w0 * p + w2 * q, w0 * q + w2 * r, w1 * p + w3 * q, w1 * q + w3 * r
            new = free[j]
            l_values[new, 0], l_values[new, 1], l_values[new, 2], l_values[new, 3] = l0, l1, l2, l3
            free[j] += 1
            a -= l0 * w0 + l1 * w2
            b -= l0 * w1 + l1 * w3
            c -= l2 * w1 + l3 * w3
        determinant = a * c - b * b
        inverses[k, 0], inverses[k, 1], inverses[k, 2] = c / determinant, -b / determinant, a / determinant


@kernel_of_large_grids
def _solve(starts: Index, rows: Index, values: Floats, inverses: Floats, x: Floats) -> None:
    for j in range(len(x)):
        first, second = x[j, 0], x[j, 1]
        for entry in range(starts[j], starts[j + 1]):
            x[rows[entry], 0] -= values[entry, 0] * first + values[entry, 1] * second
            x[rows[entry], 1] -= values[entry, 2] * first + values[entry, 3] * second
    for j in range(len(x) - 1, -1, -1):
        first = inverses[j, 0] * x[j, 0] + inverses[j, 1] * x[j, 1]
        second = inverses[j, 1] * x[j, 0] + inverses[j, 2] * x[j, 1]
        for entry in range(starts[j], starts[j + 1]):
            known_first, known_second = x[rows[entry], 0], x[rows[entry], 1]
            first -= values[entry, 0] * known_first + values[entry, 2] * known_second
            second -= values[entry, 1] * known_first + values[entry, 3] * known_second
        x[j, 0], x[j, 1] = first, second
