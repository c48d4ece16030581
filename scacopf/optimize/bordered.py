"""The Newton systems of a QP whose last rows are dense: sparse factors, and those rows as a border.

    [H + Dx   Aᵀ] [dx]   [r1]
    [A       −Ds] [dy] = [r2]

Inside the sparse factors each dense row would fill a column of L. As a border it costs one more right-hand
side, and a row of a small dense Schur complement.
"""

from contextlib import suppress

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csc_array, csr_array

from scacopf.arrays import Floats
from scacopf.optimize.ldl import Ldl

EQUILIBRATIONS = 4
REFINEMENTS, ACCURATE = 3, 1e-7
"""Rounds of iterative refinement at most, and the relative residual at which they stop."""


class BorderedSystem:
    """It works in scaled units: x is `column_scale` times its own x, and its rows are `row_scale` times
    A's."""

    def __init__(self, hessian: csc_array, matrix: csr_array, dense_rows: int) -> None:
        self.size, self.sparse_rows = matrix.shape[1], matrix.shape[0] - dense_rows
        top, border = matrix[: self.sparse_rows], matrix[self.sparse_rows :]
        whole = sparse.block_array([[hessian, top.T], [top, None]], format="csc")
        scale, own = _equilibrated(whole)
        own = own[: self.size]
        self.column_scale = scale[: self.size]
        # Variables that are only in the border, such as a model's own, are diagonal in the sparse part.
        (self._linked,) = np.nonzero(~own & (np.bincount(border.indices, minlength=self.size) > 0))
        (self.own,) = np.nonzero(own)
        self._dense = border[:, self._linked].toarray() * self.column_scale[self._linked]
        largest = np.abs(self._dense).max(axis=1, initial=0.0)
        if dense_rows and len(self.own):
            largest = np.maximum(largest, abs(border[:, self.own]).max(axis=1).toarray().ravel())
        border_scale = 1 / np.where(largest > 0, largest.clip(1e-3), 1.0)
        self._dense *= border_scale[:, None]
        private = csc_array(sparse.diags_array(border_scale) @ border[:, self.own])
        if private.shape[0] and private.shape[1]:
            self.column_scale[self.own] = 1 / abs(private).max(axis=0).toarray().ravel().clip(1e-6, 1.0)
        self._private = csr_array(private @ sparse.diags_array(self.column_scale[self.own]))
        self._private_t = csr_array(self._private.T)
        self.row_scale = np.append(scale[self.size :], border_scale)
        self._factors = Ldl(whole, self.size)
        self._ancestors, self._rows = self._factors.ancestors(self._linked), csr_array(whole.T)
        self._dense_t = np.ascontiguousarray(self._dense.T)

    def times(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """H·x + Aᵀ·y, and A·x."""
        product = self._rows @ np.append(x, y[: self.sparse_rows])
        self._add_border(product, y[self.sparse_rows :], 1.0)
        return product[: self.size], np.append(product[self.size :], self._border_times(x))

    def factor(self, of_variables: Floats, of_rows: Floats) -> None:
        self._diagonal = np.append(of_variables, -of_rows)
        self._factors.factor(self._diagonal[: self.size + self.sparse_rows])
        if not len(own := of_rows[self.sparse_rows :]):
            return
        schur = (self._private @ sparse.diags_array(1 / of_variables[self.own]) @ self._private_t).toarray()
        schur[np.diag_indices_from(schur)] += own
        schur += self._dense @ self._factors.solve_among(self._ancestors, self._dense_t)
        self._schur = _positive_factors(schur)

    def solve(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        right = np.append(first, second)
        solution = self._solve_once(right)
        best, least = solution, np.inf
        for left in reversed(range(REFINEMENTS + 1)):
            residual = (
                right
                - np.concatenate(self.times(*np.split(solution, [self.size])))
                - self._diagonal * solution
            )
            error = float(np.abs(residual).max())
            if error < least:
                best = solution
            if not left or not error < 0.5 * least or error < ACCURATE * np.abs(right).max():
                break
            solution, least = solution + self._solve_once(residual), error
        return best[: self.size], best[self.size :]

    def _solve_once(self, right: Floats) -> Floats:
        top, bottom = np.split(right, [self.size + self.sparse_rows])
        first = self._factors.solve(top)
        if not len(bottom):
            return first
        y, top = (
            linalg.cho_solve(self._schur, self._border_times(first) - bottom, check_finite=False),
            top.copy(),
        )
        self._add_border(top, y, -1.0)
        return np.append(self._factors.solve(top), y)

    def _border_times(self, x: Floats) -> Floats:
        return self._dense @ x[self._linked] + self._private @ x[self.own]

    def _add_border(self, x: Floats, y: Floats, sign: float) -> None:
        x[self._linked] += sign * (y @ self._dense)
        x[self.own] += sign * (self._private_t @ y)


def _equilibrated(matrix: csc_array) -> tuple[Floats, np.ndarray]:
    """Ruiz's scaling of a symmetric matrix, in place. Also returns which of its rows are empty."""
    matrix.eliminate_zeros()
    counts, scale = np.diff(matrix.indptr), np.ones(matrix.shape[0])
    for _ in range(EQUILIBRATIONS if matrix.nnz else 0):
        step = np.ones(len(scale))
        step[counts > 0] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][counts > 0]) ** -0.5
        step = step.clip(1e-2, 1e1)
        matrix.data *= step[matrix.indices] * np.repeat(step, counts)
        scale *= step
    return scale, counts == 0


def _positive_factors(matrix: Floats) -> tuple[Floats, bool]:
    """Cholesky's. Rounding can leave the matrix slightly indefinite, and refinement undoes the shift."""
    for shift in (0.0, 1e-12, 1e-9, 1e-6, 1e-3):
        with suppress(linalg.LinAlgError):
            return linalg.cho_factor(matrix + np.diag(shift * np.abs(matrix.diagonal())), check_finite=False)
    return np.diag(np.sqrt(np.abs(matrix.diagonal()))), False
