"""The flows of branches whose tap positions are variables, as blocks of a `Program`.

The power into an end is a sum of three terms: of the fixed shunt, of the end's own admittance, and of the one
across. Each is a product T of powers and exponentials of single variables. With L = log T, its gradient is
T·∇L and its Hessian T·(∇L·∇Lᵀ + ∇²L), where ∇²L is diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.formulation.blocks import Voltages, clip_eigenvalues, pattern
from scacopf.grid.devices import Taps
from scacopf.physics.flows import ends_of
from scacopf.physics.situation import Situation
from scacopf.physics.taps import branches_at, exponents, fixed_shunts, logarithms

POWERS = np.array([[[2.0, 0], [0, 2]], [[2, 0], [0, 2]], [[1, 1], [1, 1]]])
"""By term and end, those of v_from and v_to."""
TURNS = np.array([[[0, 0], [0, 0]], [[0, 0], [0, 0]], [[1j, -1j], [-1j, 1j]]])
"""By term and end, the factors on θ_from and θ_to in L."""


@dataclass(frozen=True, eq=False)
class TappedBranches:
    """The last axis of every array has an entry per branch."""

    taps: Taps
    admittances: Complexes
    """Conjugate, by term and end, with the moving devices where the file has them."""
    variables: Ints
    """v_from, v_to, θ_from, θ_to and two settings. One that a branch lacks has no effect."""
    devices: Ints
    """Of the two settings, or −1."""
    _last: list[Any] = field(default_factory=list, init=False)
    """A point and its terms. Values, Jacobian and Hessian are mostly asked for at the same one."""

    @classmethod
    def of(cls, situation: Situation, branches: Ints, voltages: Voltages, settings: Ints) -> Self:
        """`settings` has each tap's variable, or −1 if it stays where the situation has it."""
        grid, moving = situation.grid, np.flatnonzero(settings >= 0)
        taps, ends = grid.taps or Taps.joined([]), situation.ends
        slots = np.full((2, len(grid.branches)), -1)
        if situation.taps is not None and len(moving):
            ends = ends_of(branches_at(grid, np.where(settings >= 0, taps.position, situation.taps)))
            slots[0, taps.branch[moving]] = moving
            others = np.setdiff1d(moving, slots[0])
            slots[1, taps.branch[others]] = others
        at, devices = branches + np.array([[0], [len(grid.branches)]]), slots[:, branches]
        fixed, own = fixed_shunts(grid, branches), voltages.of(ends[branches])
        variables = np.vstack([own, np.where(devices < 0, own[0], np.append(settings, 0)[devices])])
        return cls(taps, np.conj([fixed, ends.y_own[at] - fixed, ends.y_across[at]]), variables, devices)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(parts[0].taps, *_side_by_side(parts, "taps"))

    def terms(self, x: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """T by term and end; and by term, end and variable, ∇L and the diagonal of ∇²L."""
        own = x[self.variables]
        if not (self._last and np.array_equal(own, self._last[0])):
            self._last[:] = own, self._terms(*own.reshape(3, 2, -1))
        return self._last[1]

    def _terms(self, v: Floats, theta: Floats, settings: Floats) -> tuple[Complexes, Complexes, Complexes]:
        logs = np.zeros((3, 3, 2, 2, v.shape[1]), dtype=complex)
        for slot, devices in enumerate(self.devices):
            if len(at := np.flatnonzero(devices >= 0)):
                size = self.taps.size[devices[at]]
                own = logarithms(self.taps, devices[at], settings[slot, at] / size)
                logs[:, 1:, :, slot][..., at] = exponents(own / (size ** np.arange(3)[:, None])[:, None])
        powers, turns = POWERS[..., None], np.broadcast_to(TURNS[..., None], logs[0].shape)
        terms = self.admittances * (v**powers).prod(axis=2) * np.exp((turns * theta + logs[0]).sum(axis=2))
        slopes = np.concatenate([powers / v, turns, logs[1]], axis=2)
        return terms, slopes, np.concatenate([-powers / v**2, 0 * turns, logs[2]], axis=2)

    def power(self, x: Floats) -> tuple[Complexes, Complexes]:
        """S by end, and its gradient by end and variable."""
        terms, slopes, _ = self.terms(x)
        return terms.sum(axis=0), (terms[:, :, None] * slopes).sum(axis=0)

    def hessian(self, x: Floats, weights: np.ndarray) -> Floats:
        """Of Re(weights·S), added over both ends."""
        terms, slopes, bends = self.terms(x)
        weighted = (terms * weights)[:, :, None]
        left, right = ((each.reshape(6, 6, -1)).transpose(2, 0, 1) for each in (weighted * slopes, slopes))
        blocks = (left.swapaxes(1, 2) @ right).real.transpose(1, 2, 0).copy()
        blocks[range(6), range(6)] += (weighted * bends).real.sum(axis=(0, 1))
        return blocks


def _side_by_side(parts: Sequence[Any], skipped: str) -> list[np.ndarray]:
    names = [each.name for each in fields(parts[0]) if each.name != skipped and each.init]
    return [np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in names]


@dataclass(eq=False)
class WeightedFlows:
    """Re(factor·S) in some rows. Both arrays have the shape (2, ends, branches)."""

    branches: TappedBranches
    factors: Complexes
    at: Ints

    def __post_init__(self) -> None:
        variables = self.branches.variables
        self.rows = self.at.ravel()
        self.jacobian_pattern = pattern(self.at[:, :, None], variables)
        self.hessian_pattern = pattern(variables[:, None], variables)

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        return cls(
            TappedBranches.joined([each.branches for each in blocks]), *_side_by_side(blocks, "branches")
        )

    def values(self, x: Floats) -> Floats:
        return (self.factors * self.branches.power(x)[0]).real.ravel()

    def jacobian(self, x: Floats) -> Floats:
        return (self.factors[:, :, None] * self.branches.power(x)[1]).real.ravel()

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        blocks = self.branches.hessian(x, (multipliers[self.at] * self.factors).sum(axis=0))
        return (clip_eigenvalues(blocks) if convex else blocks).ravel()


@dataclass(eq=False)
class TappedLimits:
    """The rows of `FlowLimits`. `rating` and `at` have the shape (ends, branches)."""

    branches: TappedBranches
    rating: Floats
    limits_current: Flags
    overload: Ints
    at: Ints

    def __post_init__(self) -> None:
        variables = np.vstack([self.branches.variables, self.overload])
        self._room_slope = np.zeros((2, *variables.shape))
        self._room_slope[[0, 1], [0, 1]], self._room_slope[:, 6] = self.rating * self.limits_current, 1.0
        self.rows = self.at.ravel()
        self.jacobian_pattern = pattern(self.at[:, None], variables)
        self.hessian_pattern = pattern(variables[:, None], variables)

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        return cls(
            TappedBranches.joined([each.branches for each in blocks]), *_side_by_side(blocks, "branches")
        )

    def _room(self, x: Floats) -> Floats:
        return (
            self.rating * np.where(self.limits_current, x[self.branches.variables[:2]], 1.0)
            + x[self.overload]
        )

    def values(self, x: Floats) -> Floats:
        return ((np.abs(self.branches.power(x)[0]) ** 2 - self._room(x) ** 2) / (2 * self.rating)).ravel()

    def jacobian(self, x: Floats) -> Floats:
        power, gradient = self.branches.power(x)
        slopes = -self._room(x)[:, None] * self._room_slope
        slopes[:, :6] += (np.conj(power)[:, None] * gradient).real
        return (slopes / self.rating[:, None]).ravel()

    def hessian(self, x: Floats, multipliers: Floats, convex: bool) -> Floats:
        (power, gradient), weights = self.branches.power(x), multipliers[self.at] / self.rating
        of_flow = self.branches.hessian(x, weights * np.conj(power))
        of_flow += np.einsum("en,ein,ejn->ijn", weights, gradient, np.conj(gradient)).real
        blocks = np.einsum("en,ein,ejn->ijn", -weights * (not convex), self._room_slope, self._room_slope)
        blocks[:6, :6] += clip_eigenvalues(of_flow) if convex else of_flow
        return blocks.ravel()
