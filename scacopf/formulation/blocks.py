"""The nonlinear terms of the network's rows, as blocks of a `Program`."""

from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.optimize.program import Pattern
from scacopf.physics.flows import TO_BUS_VARIABLES, Ends

SWAP_ENDS = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
"""Takes derivatives at a to end into the variables of the from end."""


@dataclass(frozen=True, eq=False)
class Voltages:
    """Where each bus's voltage is among the variables."""

    v: Ints
    theta: Ints

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        return x[self.v], x[self.theta]

    def of(self, ends: Ends) -> Ints:
        return np.array([self.v[ends.near], self.v[ends.far], self.theta[ends.near], self.theta[ends.far]])


def _pattern(rows: Ints, columns: Ints) -> Pattern:
    spread = np.broadcast_arrays(rows, columns)
    return spread[0].ravel(), spread[1].ravel()


def _transform(matrix: Floats, blocks: Floats) -> Floats:
    """matrix·block·matrixᵀ for each block along the last axis."""
    flat = np.kron(matrix, matrix) @ blocks.reshape(matrix.shape[1] ** 2, -1)
    return flat.reshape(len(matrix), len(matrix), -1)


def _clip_eigenvalues(blocks: Floats) -> Floats:
    values, vectors = np.linalg.eigh(blocks.transpose(2, 0, 1))
    return np.einsum("nik,nk,njk->ijn", vectors, np.maximum(values, 0.0), vectors)


class BranchFlows:
    """The flow into every end, in the real and the reactive balance of its bus."""

    def __init__(self, ends: Ends, voltages: Voltages, balances: Ints) -> None:
        self._ends, self._voltages = ends, voltages
        self._balances = balances[:, ends.near]
        variables = voltages.of(ends)
        per_branch = variables[:, : len(ends) // 2]
        self.rows = self._balances.ravel()
        self.jacobian_pattern = _pattern(self._balances[:, None], variables)
        self.hessian_pattern = _pattern(per_branch[:, None], per_branch)

    def values(self, x: Floats) -> Floats:
        power = self._ends.power(*self._voltages.at(x))
        return np.concatenate([power.real, power.imag])

    def jacobian(self, x: Floats) -> Floats:
        gradient = self._ends.gradient(*self._voltages.at(x))
        return np.concatenate([TO_BUS_VARIABLES @ gradient.real, TO_BUS_VARIABLES @ gradient.imag]).ravel()

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        # The two ends nearly cancel, so they are added before anything is clipped.
        real, reactive = multipliers[self._balances]
        per_end = (self._ends.hessian(*self._voltages.at(x)) * (real - 1j * reactive)).real
        at_from, at_to = np.split(per_end, 2, axis=2)
        blocks = at_from + _transform(SWAP_ENDS, at_to)
        return _transform(TO_BUS_VARIABLES, _clip_eigenvalues(blocks) if convex else blocks).ravel()


class Shunts:
    """The draw (g − j·(b_fixed + b))·v² of some buses, where b is a variable."""

    def __init__(self, fixed: Complexes, v: Ints, b: Ints, balances: Ints) -> None:
        self._fixed, self._v, self._b, self._balances = fixed, v, b, balances
        self.rows = balances.ravel()
        self.jacobian_pattern = (np.concatenate([*balances, balances[1]]), np.concatenate([v, v, b]))
        self.hessian_pattern = (np.concatenate([v, v, b]), np.concatenate([v, b, v]))

    def _admittance(self, x: Floats) -> Floats:
        return np.array([self._fixed.real, -self._fixed.imag - x[self._b]])

    def values(self, x: Floats) -> Floats:
        return (self._admittance(x) * x[self._v] ** 2).ravel()

    def jacobian(self, x: Floats) -> Floats:
        v = x[self._v]
        return np.concatenate([*(2 * v * self._admittance(x)), -(v**2)])

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        weights = multipliers[self._balances]
        in_v = 2 * (weights * self._admittance(x)).sum(axis=0)
        mixed = -2 * weights[1] * x[self._v]
        if convex:
            in_v, mixed = np.maximum(in_v, 0.0), np.zeros_like(mixed)
        return np.concatenate([in_v, mixed, mixed])


class FlowLimits:
    """(|S|² − (limit + overload)²) / (2·rating) at some ends.

    The divisor gives every row a slope near one at its limit, whatever the size of the branch.
    """

    def __init__(self, ends: Ends, rating: Floats, voltages: Voltages, overload: Ints, rows: Ints) -> None:
        self._ends, self._rating, self._voltages, self._overload = ends, rating, voltages, overload
        variables = np.vstack([voltages.of(ends), overload])
        # The slope of limit + overload along each of the five variables.
        self._room_slope = np.zeros(variables.shape)
        self._room_slope[0], self._room_slope[4] = rating * ends.limits_current, 1.0
        self._spread = np.vstack([TO_BUS_VARIABLES, np.zeros(3)])
        self.rows = rows
        self.jacobian_pattern = _pattern(rows, variables)
        self.hessian_pattern = _pattern(variables[:, None], variables)

    def _room(self, x: Floats) -> Floats:
        return self._ends.limit(self._rating, x[self._voltages.v]) + x[self._overload]

    def values(self, x: Floats) -> Floats:
        power = self._ends.power(*self._voltages.at(x))
        return (np.abs(power) ** 2 - self._room(x) ** 2) / (2 * self._rating)

    def jacobian(self, x: Floats) -> Floats:
        at = self._voltages.at(x)
        of_flow = self._spread @ (np.conj(self._ends.power(*at)) * self._ends.gradient(*at)).real
        return ((of_flow - self._room(x) * self._room_slope) / self._rating).ravel()

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        at = self._voltages.at(x)
        gradient = self._ends.gradient(*at)
        blocks = (
            np.conj(gradient)[:, None] * gradient + np.conj(self._ends.power(*at)) * self._ends.hessian(*at)
        ).real
        weight = multipliers[self.rows] / self._rating
        if convex:
            return _transform(self._spread, _clip_eigenvalues(blocks * weight)).ravel()
        of_room = self._room_slope[:, None] * self._room_slope
        return ((_transform(self._spread, blocks) - of_room) * weight).ravel()
