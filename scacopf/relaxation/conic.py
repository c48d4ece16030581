"""A conic program over a box, and the lower bound that any multipliers prove for it."""

from dataclasses import dataclass
from enum import Enum, auto

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scacopf.arrays import Floats, Ints
from scacopf.errors import ScacopfError

ROUNDING_MARGIN = 1e-13
"""The share of the size of the dual function's terms that is given up to cover rounding."""
SOLVED = ("Solved", "AlmostSolved")


class Cone(Enum):
    ZERO = auto()
    NONNEGATIVE = auto()
    SECOND_ORDER = auto()
    """The first row is at least the norm of the others."""
    SEMIDEFINITE = auto()
    """The rows hold a symmetric matrix, in the layout of `triangle`."""


@dataclass(frozen=True)
class Proof:
    value: float
    converged: bool
    """If not, the value is still a bound, but may lie far below the program's optimum."""


def triangle(order: int) -> tuple[Ints, Ints, Floats]:
    """Row, column and scale of each stored entry of a symmetric matrix."""
    row, column = np.tril_indices(order)
    return row, column, np.where(row == column, 1.0, np.sqrt(2))


class ConicProgram:
    """Minimises offset + Σ (slope·x + curvature·x²) over a finite box, with affine rows in cones."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._variables = np.empty((5, 0))
        self._constants: list[Floats] = []
        self._entries: list[list[np.ndarray]] = []
        self._cones: list[tuple[Cone, Ints]] = []
        self._rows = 0

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        slope: ArrayLike = 0.0,
        curvature: ArrayLike = 0.0,
        loose_upper: bool = False,
    ) -> Ints:
        """New variables. A loose upper bound serves the proof alone, and is kept from the solver."""
        new = np.array(np.broadcast_arrays(lower, upper, slope, curvature, loose_upper), dtype=float)
        first = self._variables.shape[1]
        self._variables = np.hstack([self._variables, new.reshape(5, -1)])
        return np.arange(first, self._variables.shape[1]).reshape(new.shape[1:])

    def rows(self, cone: Cone, constants: Floats) -> Ints:
        """New rows that start as `constants`. Each line of a two-dimensional array is a cone of its own."""
        rows = self._rows + np.arange(constants.size).reshape(constants.shape)
        self._rows += constants.size
        self._constants.append(constants.ravel())
        if constants.size:
            self._cones += [(cone, line) for line in np.atleast_2d(rows)]
        return rows

    def add(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, variables, coefficients)])

    def prove(self) -> Proof:
        multipliers, status = self._solve()
        if "PrimalInfeasible" in status:
            raise ScacopfError(
                "No lower bound: even the relaxation cannot meet the base case's hard limits. "
                "Check the loads against the limits of units, voltages and branches."
            )
        if not (np.isfinite(multipliers).all() and np.isfinite(value := self.dual_value(multipliers))):
            raise ScacopfError(f"No lower bound: Clarabel ended with {status}. Try the other relaxation.")
        return Proof(value, status in SOLVED)

    def dual_value(self, multipliers: Floats) -> float:
        """The Lagrangian's exact minimum over the box, once the multipliers are in the dual cones.

        By weak duality it is a lower bound, however inexact the multipliers are.
        """
        z = np.empty(self._rows)
        for cone, rows in self._cones:
            z[rows] = _into_dual(cone, multipliers[rows])
        lower, upper, slope, curvature, _ = self._variables
        matrix, constants = self._affine()
        reduced = slope - matrix.T @ z
        corner = np.where(reduced > 0, lower, upper)
        x = np.clip(np.divide(-reduced, 2 * curvature, out=corner, where=curvature > 0), lower, upper)
        value = self.offset + reduced @ x + curvature @ x**2 - constants @ z
        size = (abs(slope) + abs(matrix).T @ abs(z)) @ abs(x) + curvature @ x**2 + abs(constants) @ abs(z)
        return float(value - ROUNDING_MARGIN * (size + abs(self.offset)))

    def _affine(self) -> tuple[sparse.csr_array, Floats]:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self._rows, self._variables.shape[1]))
        matrix.eliminate_zeros()
        return matrix, np.concatenate(self._constants)

    def _solve(self) -> tuple[Floats, str]:
        lower, upper, slope, curvature, loose = self._variables
        matrix, constants = self._affine()
        identity = sparse.eye_array(len(lower), format="csr")
        fixed = lower == upper
        capped = ~fixed & (loose == 0)
        cones = [_clarabel_cone(cone, len(rows)) for cone, rows in self._cones]
        cones += [clarabel.ZeroConeT(fixed.sum()), clarabel.NonnegativeConeT((~fixed).sum() + capped.sum())]
        scale = max(float(np.abs(slope).max()), float(curvature.max()), 1.0) ** 0.5
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        # Equilibration makes the semidefinite programs converge further, and the others stall.
        settings.equilibrate_enable = any(cone is Cone.SEMIDEFINITE for cone, _ in self._cones)
        settings.chordal_decomposition_enable = False
        solution = clarabel.DefaultSolver(
            sparse.diags_array(2 * curvature / scale, format="csc"),
            slope / scale,
            -sparse.vstack([matrix, identity[fixed], identity[~fixed], -identity[capped]], format="csc"),
            np.concatenate([constants, -lower[fixed], -lower[~fixed], upper[capped]]),
            cones,
            settings,
        ).solve()
        return scale * np.array(solution.z[: self._rows]), str(solution.status)


def _order(entries: int) -> int:
    return int(np.sqrt(2 * entries))


def _clarabel_cone(cone: Cone, rows: int) -> object:
    if cone is Cone.SEMIDEFINITE:
        return clarabel.PSDTriangleConeT(_order(rows))
    return {
        Cone.ZERO: clarabel.ZeroConeT,
        Cone.NONNEGATIVE: clarabel.NonnegativeConeT,
        Cone.SECOND_ORDER: clarabel.SecondOrderConeT,
    }[cone](rows)


def _into_dual(cone: Cone, z: Floats) -> Floats:
    if cone is Cone.ZERO:
        return z
    if cone is Cone.NONNEGATIVE:
        return np.maximum(z, 0.0)
    if cone is Cone.SECOND_ORDER:
        return np.array([max(z[0], np.linalg.norm(z[1:])), *z[1:]])
    order = _order(len(z))
    row, column, scale = triangle(order)
    matrix = np.zeros((order, order))
    matrix[row, column] = z / scale
    return z + (row == column) * max(-np.linalg.eigvalsh(matrix)[0], 0.0)
