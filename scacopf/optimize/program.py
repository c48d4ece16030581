"""A sparse nonlinear program, put together piece by piece.

    min  offset + cost·x + Σ polynomials   subject to   row_lower ≤ A·x + Σ blocks(x) ≤ row_upper,
                                                        lower ≤ x ≤ upper

Multipliers follow Ipopt's sign: the Lagrangian is objective + multipliers·rows.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csc_array, csr_array

from scacopf.arrays import Floats, Ints

Pattern = tuple[Ints, Ints]


class Block(Protocol):
    """Nonlinear terms of some rows. A position may repeat in a pattern; its entries add up."""

    rows: Ints
    jacobian_pattern: Pattern
    hessian_pattern: Pattern
    """Both triangles."""

    def values(self, x: Floats) -> Floats:
        """One term for each entry of `rows`."""

    def jacobian(self, x: Floats) -> Floats: ...

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        """Of multipliers·rows. With `convex`, a positive semidefinite matrix near it."""


class Builder:
    """Collects variables, rows and terms; `build` turns them into a `Program`."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.blocks: list[Block] = []
        self.polynomials: list[tuple[Ints, Floats, Floats]] = []
        self._variables, self._rows, self._linear = _Table(4), _Table(2), _Table(3)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and the variables so far."""
        return self._rows.length, self._variables.length

    def variables(
        self, lower: ArrayLike, upper: ArrayLike, start: ArrayLike = 0.0, cost: ArrayLike = 0.0
    ) -> Ints:
        """New variables, as many and in the shape that the arguments broadcast to."""
        return self._variables.append(lower, upper, start, cost)

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        return self._rows.append(lower, upper)

    def linear(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add coefficient·variable to each row."""
        self._linear.append(rows, variables, coefficients)

    def polynomial(self, variables: Ints, coefficients: Floats, centre: ArrayLike = 0.0) -> None:
        """Add Σ_j coefficients[j]·(variable − centre)**j to the objective, for each variable."""
        self.polynomials.append((variables, coefficients, np.asarray(centre, dtype=float)))

    def build(self) -> "Program":
        variables, rows, linear = (
            np.hstack(table.parts) for table in (self._variables, self._rows, self._linear)
        )
        return Program(self, variables, rows, linear)


class _Table:
    def __init__(self, columns: int) -> None:
        self.parts: list[Floats] = [np.empty((columns, 0))]
        self.length = 0

    def append(self, *columns: ArrayLike) -> Ints:
        part = np.array(np.broadcast_arrays(*columns), dtype=float)
        self.parts.append(part.reshape(len(columns), -1))
        self.length += part[0].size
        return np.arange(self.length - part[0].size, self.length).reshape(part[0].shape)


class Assembly:
    """Adds up entries with repeated positions into one fixed sparse pattern, sorted by row."""

    def __init__(self, patterns: Sequence[Pattern], shape: tuple[int, int]) -> None:
        keys = np.concatenate([rows * shape[1] + columns for rows, columns in patterns])
        distinct, self._slot = np.unique(keys, return_inverse=True)
        self.rows, self.columns = np.divmod(distinct, shape[1])
        self.shape = shape

    def __call__(self, entries: Sequence[Floats]) -> Floats:
        return np.bincount(self._slot, np.concatenate(entries), len(self.rows)).astype(float, copy=False)

    def matrix(self, entries: Floats) -> coo_array:
        return coo_array((entries, (self.rows, self.columns)), shape=self.shape)


class Program:
    """Values and exact sparse derivatives. Bounds and the start may be changed between solves."""

    def __init__(self, parts: Builder, variables: Floats, rows: Floats, linear: Floats) -> None:
        self.lower, self.upper, start, self.cost = variables
        self.start = np.clip(start, self.lower, self.upper)
        self.row_lower, self.row_upper = rows
        self._offset, self._blocks, self._polynomials = parts.offset, parts.blocks, parts.polynomials
        shape = (len(self.row_lower), len(self.lower))
        positions = (linear[0].astype(np.int64), linear[1].astype(np.int64))
        self._coefficients = linear[2]
        self._matrix = csr_array((self._coefficients, positions), shape=shape)
        diagonal = np.arange(shape[1])
        self.jacobian_layout = Assembly([positions, *(b.jacobian_pattern for b in self._blocks)], shape)
        self.hessian_layout = Assembly(
            [(diagonal, diagonal), *(b.hessian_pattern for b in self._blocks)], (shape[1], shape[1])
        )
        self.loose: Ints = np.empty(0, dtype=np.int64)
        """Variables along which the objective may be nearly flat, in valleys that are curved."""

    def anchor(self, x: Floats, curvature: float) -> None:
        """Add a proximal term that draws the loose variables to x."""
        if len(self.loose):
            self._polynomials.append((self.loose, np.array([[0.0], [0.0], [curvature / 2]]), x[self.loose]))

    def objective(self, x: Floats) -> float:
        return float(self._offset + self.cost @ x + self._polynomial_derivative(x, 0).sum())

    def gradient(self, x: Floats) -> Floats:
        return self.cost + self._polynomial_derivative(x, 1)

    def constraints(self, x: Floats) -> Floats:
        values = self._matrix @ x
        for block in self._blocks:
            values += np.bincount(block.rows, block.values(x), len(values))
        return values

    def jacobian_entries(self, x: Floats) -> Floats:
        return self.jacobian_layout([self._coefficients, *(block.jacobian(x) for block in self._blocks)])

    def hessian_entries(self, x: Floats, multipliers: Floats, weight: float, convex: bool = False) -> Floats:
        """Of weight·objective + multipliers·rows."""
        diagonal = weight * self._polynomial_derivative(x, 2)
        parts = (block.hessian(x, multipliers, convex) for block in self._blocks)
        return self.hessian_layout([np.maximum(diagonal, 0.0) if convex else diagonal, *parts])

    def jacobian(self, x: Floats) -> csr_array:
        return self.jacobian_layout.matrix(self.jacobian_entries(x)).tocsr()

    def convex_hessian(self, x: Floats, multipliers: Floats) -> csc_array:
        """A positive semidefinite matrix near the Lagrangian's Hessian, with its sparsity."""
        return self.hessian_layout.matrix(self.hessian_entries(x, multipliers, 1.0, convex=True)).tocsc()

    def _polynomial_derivative(self, x: Floats, order: int) -> Floats:
        values = np.zeros(len(x))
        for variables, coefficients, centre in self._polynomials:
            derived = polynomial.polyder(coefficients, order)
            values[variables] += polynomial.polyval(x[variables] - centre, derived, tensor=False)
        return values
