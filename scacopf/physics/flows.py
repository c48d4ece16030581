"""The power that enters a branch at one of its ends, with first and second derivatives.

The current into an end is I = y_own·V_near + y_across·V_far. With δ = θ_near − θ_far and
M = conj(y_across)·exp(jδ), the power is

    S = conj(y_own)·v_near² + M·v_near·v_far.

Derivatives are taken in (v_near, v_far, δ).
"""

import math
from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.compiled import kernel
from scacopf.grid import Branches

TO_BUS_VARIABLES = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -1]])
"""Takes derivatives in (v_near, v_far, δ) to (v_near, v_far, θ_near, θ_far)."""


@dataclass(frozen=True, eq=False)
class Ends:
    """Branch ends. `ends_of` lists all from ends, then all to ends."""

    near: Ints
    far: Ints
    y_own: Complexes
    y_across: Complexes
    limits_current: Flags

    def __len__(self) -> int:
        return len(self.near)

    def __getitem__(self, chosen: Ints | Flags) -> "Ends":
        return Ends(
            self.near[chosen],
            self.far[chosen],
            self.y_own[chosen],
            self.y_across[chosen],
            self.limits_current[chosen],
        )

    def power(self, v: Floats, theta: Floats) -> Complexes:
        return self.power_at(v * _phasors(theta))

    def power_at(self, voltage: Complexes) -> Complexes:
        power = np.empty(len(self), dtype=complex)
        _powers(self.near, self.far, self.y_own, self.y_across, voltage, power)
        return power

    def gradient(self, v: Floats, theta: Floats) -> Complexes:
        """∂S, of shape (3, ends)."""
        near, far, m = self._terms(v, theta)
        return np.array([2 * np.conj(self.y_own) * near + m * far, m * near, 1j * m * near * far])

    def hessian(self, v: Floats, theta: Floats, weight: Complexes) -> Floats:
        """Of Re(weight·S), of shape (3, 3, ends)."""
        near, far, m = self._terms(v, theta)
        m *= weight
        blocks = np.empty((3, 3, len(self)))
        blocks[0, 0] = 2 * (weight * np.conj(self.y_own)).real
        blocks[0, 1] = blocks[1, 0] = m.real
        blocks[0, 2] = blocks[2, 0] = -m.imag * far
        blocks[1, 1] = 0.0
        blocks[1, 2] = blocks[2, 1] = -m.imag * near
        blocks[2, 2] = -m.real * near * far
        return blocks

    def limit(self, rating: Floats, v: Floats) -> Floats:
        """The largest |S| that each end may carry, given its rating."""
        return rating * np.where(self.limits_current, v[self.near], 1.0)

    def _terms(self, v: Floats, theta: Floats) -> tuple[Floats, Floats, Complexes]:
        if 2 * len(self) < len(theta):
            near, far = _phasors(theta[self.near]), _phasors(theta[self.far])
        else:
            near, far = (phasor := _phasors(theta))[self.near], phasor[self.far]
        return v[self.near], v[self.far], np.conj(self.y_across * far) * near


def _phasors(theta: Floats) -> Complexes:
    """exp(jθ)."""
    phasor = np.empty(len(theta), dtype=complex)
    phasor.real, phasor.imag = np.cos(theta), np.sin(theta)
    return phasor


def ends_of(branches: Branches) -> Ends:
    """Both ends of every branch; those of a branch out of service have no admittance."""
    live = branches.in_service
    series = 1 / np.where(live, branches.r + 1j * branches.x, 1.0)
    own = series + 0.5j * branches.charging
    ratio = branches.tap * np.exp(1j * branches.shift)
    y_own = np.concatenate([own / branches.tap**2 + branches.shunt_from, own + branches.shunt_to])
    y_across = np.concatenate([-series / np.conj(ratio), -series / ratio])
    return Ends(
        near=np.concatenate([branches.from_bus, branches.to_bus]),
        far=np.concatenate([branches.to_bus, branches.from_bus]),
        y_own=y_own * np.tile(live, 2),
        y_across=y_across * np.tile(live, 2),
        limits_current=np.tile(branches.limits_current, 2),
    )


@kernel
def _powers(
    near: Ints, far: Ints, y_own: Complexes, y_across: Complexes, voltage: Complexes, power: Complexes
) -> None:
    for end in range(len(near)):
        own = voltage[np.uint64(near[end])]
        power[end] = own * (y_own[end] * own + y_across[end] * voltage[np.uint64(far[end])]).conjugate()


def add_by_bus(bus: Ints, power: Complexes, buses: int) -> Complexes:
    """Sum complex powers over the buses that they belong to."""
    total = np.zeros(buses, dtype=complex)
    np.add.at(total, bus, power)
    return total


def excesses(power: Complexes, rating: Floats, v: Floats, near: Ints, limits_current: Flags) -> Floats:
    """|S| less its limit, at each end."""
    beyond = np.empty(len(power))
    _excesses(power, rating, v, near, limits_current, beyond)
    return beyond


@kernel
def _excesses(
    power: Complexes, rating: Floats, v: Floats, near: Ints, limits_current: Flags, beyond: Floats
) -> None:
    for end in range(len(power)):
        size = math.sqrt(power[end].real * power[end].real + power[end].imag * power[end].imag)
        beyond[end] = size - (rating[end] * v[np.uint64(near[end])] if limits_current[end] else rating[end])
