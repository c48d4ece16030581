"""The Newton systems of a barrier method on a `Program`:

    [ H + Σ   Jᵀ ] [dx]
    [ J      −D  ] [dy]

A variable that enters one row alone, such as a priced violation, is folded into that row's diagonal.
"""

import numpy as np
from scipy.sparse import csr_array

from scacopf.arrays import Floats, Ints
from scacopf.compiled import kernel_of_large_grids
from scacopf.optimize.paired_ldl import PairedLdl
from scacopf.optimize.program import Program

REGULARISATION = 1e-11


class Kkt:
    """Vectors have an entry for every variable, and that of a fixed one is ignored."""

    def __init__(self, program: Program, jacobian: Floats, parts: tuple[Ints, Ints]) -> None:
        """`parts` number the rows and the variables. Only part 0 has entries in common with other parts."""
        hessian, layout = program.hessian_layout, program.jacobian_layout
        free, rows = program.lower < program.upper, len(program.row_lower)
        self._across = (hessian.rows < hessian.columns) & free[hessian.rows] & free[hessian.columns]
        self._on_diagonal = np.flatnonzero(hessian.rows == hessian.columns)
        folded = free & (np.bincount(layout.columns, minlength=len(free)) == 1)
        folded[hessian.rows[self._across]] = folded[hessian.columns[self._across]] = False
        folded &= np.isfinite(program.lower) | np.isfinite(program.upper)
        self._of_folded = np.flatnonzero(folded[layout.columns])
        self._folded, self._host = layout.columns[self._of_folded], layout.rows[self._of_folded]
        kept = free & ~folded
        self._kept, self._of_kept = np.flatnonzero(kept), np.flatnonzero(kept[layout.columns])
        size, place = len(self._kept), np.cumsum(kept) - 1

        in_rows, in_columns = size + layout.rows[self._of_kept], place[layout.columns[self._of_kept]]
        first = np.append(place[hessian.rows[self._across]], in_columns)
        second = np.append(place[hessian.columns[self._across]], in_rows)
        self._of_equations = 0.01 * REGULARISATION * (program.row_lower == program.row_upper)
        self._part = np.append(parts[1][kept], parts[0])
        is_equation = (program.row_lower == program.row_upper)[in_rows - size]
        (eligible,) = np.nonzero(is_equation & (self._part[in_rows] == self._part[in_columns]))
        eligible = eligible[np.argsort(-np.abs(jacobian[self._of_kept][eligible]), kind="stable")]
        partner = _matched(in_rows[eligible], in_columns[eligible], size + rows)
        self._factors = PairedLdl(first, second, partner, self._part == 0)
        self._part_of_pivot = np.zeros(self._factors.place.max() // 2 + 1, dtype=np.int64)
        self._part_of_pivot[self._factors.place // 2] = self._part
        self._rows_per_part = np.bincount(parts[0], minlength=self._part.max() + 1)
        self._last_shift = np.zeros(len(self._rows_per_part))
        self.shift = np.zeros(len(self._rows_per_part))
        self._upper = csr_array((np.arange(1.0, len(first) + 1), (first, second)), (size + rows,) * 2)
        self._source = self._upper.data.astype(np.int64) - 1

    def factor(
        self,
        hessian: Floats,
        jacobian: Floats,
        of_variables: Floats,
        of_rows: Floats,
        units: Floats,
        least: float,
    ) -> bool:
        """Each part's Hessian gets the `least` shift that gives it the inertia of a minimum.

        The shift weighs each variable in its own `units`.
        """
        entries = np.append(hessian[self._across], jacobian[self._of_kept])
        self._factors.refill(entries)
        self._upper.data = entries[self._source]
        self._lower = self._upper.T
        curvature = hessian[self._on_diagonal]
        self._slope = jacobian[self._of_folded]
        self._softness = 1 / (of_variables[self._folded] + curvature[self._folded].clip(0.0))
        of_rows = of_rows + np.bincount(self._host, self._slope**2 * self._softness, len(of_rows))
        size, metric = len(self._kept), units[self._kept] ** -2.0
        unshifted = np.append(
            (of_variables + curvature)[self._kept] + REGULARISATION * metric, -of_rows - self._of_equations
        )
        shift = np.where(self.shift > 1e-8, self.shift / 10, 0.0).clip(least)
        while shift.max() < 1e12:
            self._diagonal = unshifted.copy()
            self._diagonal[:size] += shift[self._part[:size]] * metric
            negative = np.bincount(self._part_of_pivot, self._factors.factor(self._diagonal))
            wrong = negative != self._rows_per_part
            if not wrong.any():
                self._last_shift = np.where(shift > 0, shift, self._last_shift)
                self.shift = shift
                return True
            wrong[0] &= not wrong[1:].any()
            shift = np.where(
                wrong, np.where(shift > 0, 8 * shift, np.maximum(self._last_shift / 3, 1e-4)), shift
            )
        return False

    def solve(self, of_variables: Floats, of_rows: Floats) -> tuple[Floats, Floats]:
        alone = of_variables[self._folded] * self._softness
        right = np.append(
            of_variables[self._kept], of_rows - np.bincount(self._host, self._slope * alone, len(of_rows))
        )
        solution = self._factors.solve(right)
        for _ in range(3):
            left = right - self._upper @ solution - self._lower @ solution - self._diagonal * solution
            if np.abs(left).max() < 1e-9 * np.abs(right).max():
                break
            solution += self._factors.solve(left)
        dx, dy = np.zeros(len(of_variables)), solution[len(self._kept) :]
        dx[self._kept] = solution[: len(self._kept)]
        dx[self._folded] = alone - self._slope * self._softness * dy[self._host]
        return dx, dy


@kernel_of_large_grids
def _matched(first: Ints, second: Ints, count: int) -> Ints:
    """Each one's partner, if pairs are taken in the order given."""
    partner = np.arange(count)
    for entry in range(len(first)):
        one, other = first[entry], second[entry]
        if partner[one] == one and partner[other] == other:
            partner[one], partner[other] = other, one
    return partner
