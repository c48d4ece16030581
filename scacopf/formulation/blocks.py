"""The nonlinear terms of the network's rows, as blocks of a `Program`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.optimize.program import Block, Pattern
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


def _joined(ends: Sequence[Ends], voltages: Sequence[Voltages]) -> tuple[Ends, Voltages]:
    """Of several networks as one, with all first halves of their ends before all second halves."""
    offsets = np.cumsum([0, *(len(each.v) for each in voltages[:-1])])
    shifted = [
        (each.near + offset, each.far + offset, each.y_own, each.y_across, each.limits_current)
        for each, offset in zip(ends, offsets, strict=True)
    ]
    v, theta = np.hstack([(each.v, each.theta) for each in voltages])
    return Ends(*map(_by_halves, zip(*shifted, strict=True))), Voltages(v, theta)


def _by_halves(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.hstack([part.reshape(2, -1) for part in parts]).ravel()


def merged(blocks: Sequence[Block]) -> list[Block]:
    """One of each kind. A hundred small networks are evaluated far faster as one."""
    kinds: dict[Any, list[Block]] = {}
    for block in blocks:
        kinds.setdefault(type(block), []).append(block)
    return [kind.joined(own) for kind, own in kinds.items()]


def pattern(rows: Ints, columns: Ints) -> Pattern:
    spread = np.broadcast_arrays(rows, columns)
    return spread[0].ravel(), spread[1].ravel()


def _transform(matrix: Floats, blocks: Floats) -> Floats:
    """matrix·block·matrixᵀ for each block along the last axis."""
    flat = np.kron(matrix, matrix) @ blocks.reshape(matrix.shape[1] ** 2, -1)
    return flat.reshape(len(matrix), len(matrix), -1)


def clip_eigenvalues(blocks: Floats) -> Floats:
    values, vectors = np.linalg.eigh(blocks.transpose(2, 0, 1))
    return np.einsum("nik,nk,njk->ijn", vectors, np.maximum(values, 0.0), vectors)


class BranchFlows:
    """The flow into every end, in the real and the reactive balance of its bus."""

    def __init__(self, ends: Ends, voltages: Voltages, balances: Ints) -> None:
        self._ends, self._voltages = ends, voltages
        self._of_buses, self._balances = balances, balances[:, ends.near]
        variables = voltages.of(ends)
        per_branch = variables[:, : len(ends) // 2]
        self.rows = self._balances.ravel()
        self.jacobian_pattern = pattern(self._balances[:, None], variables)
        self.hessian_pattern = pattern(per_branch[:, None], per_branch)

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        network = _joined([each._ends for each in blocks], [each._voltages for each in blocks])
        return cls(*network, np.hstack([each._of_buses for each in blocks]))

    def values(self, x: Floats) -> Floats:
        power = self._ends.power(*self._voltages.at(x))
        return np.concatenate([power.real, power.imag])

    def jacobian(self, x: Floats) -> Floats:
        gradient = self._ends.gradient(*self._voltages.at(x))
        return np.concatenate([TO_BUS_VARIABLES @ gradient.real, TO_BUS_VARIABLES @ gradient.imag]).ravel()

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        # The two ends nearly cancel, so they are added before anything is clipped.
        real, reactive = multipliers[self._balances]
        per_end = self._ends.hessian(*self._voltages.at(x), real - 1j * reactive)
        at_from, at_to = np.split(per_end, 2, axis=2)
        blocks = at_from + _transform(SWAP_ENDS, at_to)
        return _transform(TO_BUS_VARIABLES, clip_eigenvalues(blocks) if convex else blocks).ravel()


class Shunts:
    """The draw (g − j·(b_fixed + b))·v² of some buses, where b is a variable."""

    def __init__(self, fixed: Complexes, v: Ints, b: Ints, balances: Ints) -> None:
        self._fixed, self._v, self._b, self._balances = fixed, v, b, balances
        self.rows = balances.ravel()
        self.jacobian_pattern = (np.concatenate([*balances, balances[1]]), np.concatenate([v, v, b]))
        self.hessian_pattern = (np.concatenate([v, v, b]), np.concatenate([v, b, v]))

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        parts = zip(*((each._fixed, each._v, each._b, each._balances) for each in blocks), strict=True)
        return cls(*map(np.hstack, parts))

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


class VaryingLoads:
    """current·(v − 1) + admittance·(v² − 1) in the balances of some buses."""

    def __init__(self, current: Floats, admittance: Floats, v: Ints, rows: Ints) -> None:
        self.rows, self._parts = rows, (current, admittance, v)
        self.jacobian_pattern, self.hessian_pattern = (rows, v), (v, v)

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        return cls(*map(np.hstack, zip(*((*each._parts, each.rows) for each in blocks), strict=True)))

    def values(self, x: Floats) -> Floats:
        current, admittance, v = self._parts
        return current * (x[v] - 1) + admittance * (x[v] ** 2 - 1)

    def jacobian(self, x: Floats) -> Floats:
        current, admittance, v = self._parts
        return current + 2 * admittance * x[v]

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        return (2 * self._parts[1] * multipliers[self.rows]).clip(0.0 if convex else -np.inf)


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
        self.jacobian_pattern = pattern(rows, variables)
        self.hessian_pattern = pattern(variables[:, None], variables)

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        ends, voltages = _joined([each._ends for each in blocks], [each._voltages for each in blocks])
        parts = zip(*((each._rating, each._overload, each.rows) for each in blocks), strict=True)
        rating, overload, rows = map(_by_halves, parts)
        return cls(ends, rating, voltages, overload, rows)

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
        blocks = self._ends.hessian(*at, np.conj(self._ends.power(*at)))
        for part in (gradient.real, gradient.imag):
            blocks += part[:, None] * part
        weight = multipliers[self.rows] / self._rating
        if convex:
            return _transform(self._spread, clip_eigenvalues(blocks * weight)).ravel()
        of_room = self._room_slope[:, None] * self._room_slope
        return ((_transform(self._spread, blocks) - of_room) * weight).ravel()


class Bilinear:
    """factor·(x[first] − origin)·x[second] in each of some rows."""

    def __init__(self, rows: Ints, factor: Floats, first: Ints, origin: Floats, second: Ints) -> None:
        self.rows = rows
        self._parts = (factor, first, origin, second)
        self.jacobian_pattern = (np.tile(rows, 2), np.append(first, second))
        self.hessian_pattern = (np.append(first, second), np.append(second, first))

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        return cls(*map(np.hstack, zip(*((each.rows, *each._parts) for each in blocks), strict=True)))

    def values(self, x: Floats) -> Floats:
        factor, first, origin, second = self._parts
        return factor * (x[first] - origin) * x[second]

    def jacobian(self, x: Floats) -> Floats:
        factor, first, origin, second = self._parts
        return np.append(factor * x[second], factor * (x[first] - origin))

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        return np.tile(self._parts[0] * multipliers[self.rows] * (not convex), 2)
