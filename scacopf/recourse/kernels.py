"""The compiled inner loops of the screen.

Unknown 2i is bus i's angle, or at an island's reference the real power σ that the island picks up. Unknown
2i + 1 is its voltage. Equation 2i is its real balance. Equation 2i + 1 is its reactive balance while the
voltage is free, and v = target while it is held.

A bus's reactive supply falls as its voltage rises, in five regimes. The outer two hold the voltage at a
hard limit with whatever it takes, and that is paid for as an imbalance.
"""

import numpy as np
from numba import njit

from scacopf.arrays import Complexes, Flags, Floats, Ints

AT_V_MIN, BELOW_SET_POINT, AT_SET_POINT, ABOVE_SET_POINT, AT_V_MAX = range(5)
V_MIN, V_SET, V_MAX, Q_LOW, Q_HIGH, B_LOW, B_HIGH = range(7)
"""Rows of a table of supply curves. V_SET is NaN where nothing controls the voltage."""
MOST_SWITCHES = 8
"""A bus that has switched this often stays held. That is always legal, and it ends any cycle."""


@njit(cache=True)
def pick_up(total: float, p_base: Floats, alpha: Floats, low: Floats, high: Floats) -> tuple[float, float]:
    """The Δ at which the droop rule adds `total`, and what is left over if the units cannot.

    The sum is concave in |Δ|, so Newton's method from zero ends after finitely many steps.
    """
    sign = 1.0 if total >= 0 else -1.0
    delta, reached = 0.0, -1
    while True:
        missing, slope, saturated = abs(total), 0.0, 0
        for unit in range(len(alpha)):
            room = high[unit] - p_base[unit] if total >= 0 else p_base[unit] - low[unit]
            if alpha[unit] * delta >= room:
                missing -= room
                saturated += 1
            else:
                missing -= alpha[unit] * delta
                slope += alpha[unit]
        if slope == 0.0:
            return sign * delta, sign * missing
        if saturated <= reached:
            return sign * delta, 0.0
        delta, reached = delta + missing / slope, saturated


@njit(cache=True)
def phasors(v: Floats, theta: Floats) -> Complexes:
    voltage = np.empty(len(v), np.complex128)
    for bus in range(len(v)):
        voltage[bus] = complex(v[bus] * np.cos(theta[bus]), v[bus] * np.sin(theta[bus]))
    return voltage


@njit(cache=True)
def power_at(buses: Ints, starts: Ints, neighbours: Ints, y: Complexes, voltage: Complexes) -> Complexes:
    """The power that buses send into the admittance matrix; undefined at those not asked for."""
    power = np.empty(len(voltage), np.complex128)
    for bus in buses:
        current = 0j
        for entry in range(starts[bus], starts[bus + 1]):
            current += y[entry] * voltage[neighbours[entry]]
        power[bus] = voltage[bus] * current.conjugate()
    return power


@njit(cache=True)
def residual(need: Complexes, v: Floats, curves: Floats, regime: Ints, out: Floats) -> tuple[float, float]:
    """Fill in the equations' errors, given what each bus still needs. Returns their sum and the largest."""
    total, largest = 0.0, 0.0
    for bus in range(len(v)):
        if regime[bus] == BELOW_SET_POINT:
            error = need[bus].imag - curves[Q_HIGH, bus] - curves[B_HIGH, bus] * v[bus] ** 2
        elif regime[bus] == ABOVE_SET_POINT:
            error = need[bus].imag - curves[Q_LOW, bus] - curves[B_LOW, bus] * v[bus] ** 2
        else:
            error = v[bus] - curves[regime[bus] // 2, bus]
        out[2 * bus], out[2 * bus + 1] = need[bus].real, error
        total += abs(need[bus].real) + abs(error)
        largest = max(largest, abs(need[bus].real), abs(error))
    return total, largest


@njit(cache=True)
def switch(need: Complexes, v: Floats, curves: Floats, regime: Ints, switches: Ints, noise: float) -> int:
    """Move each bus that has left its regime, by more than the iterate's `noise`, to the next one."""
    q_margin, v_margin = 1e-10 + noise, 1e-13 + 0.02 * noise
    count = 0
    for bus in range(len(v)):
        old = new = regime[bus]
        v_min, v_set, v_max = curves[V_MIN, bus], curves[V_SET, bus], curves[V_MAX, bus]
        controlled = v_set == v_set
        if old % 2:
            floor_is_set_point = controlled and old == ABOVE_SET_POINT
            ceiling_is_set_point = controlled and old == BELOW_SET_POINT
            if v[bus] < (v_set if floor_is_set_point else v_min) - v_margin:
                new = AT_SET_POINT if floor_is_set_point else AT_V_MIN
            elif v[bus] > (v_set if ceiling_is_set_point else v_max) + v_margin:
                new = AT_SET_POINT if ceiling_is_set_point else AT_V_MAX
        elif switches[bus] < MOST_SWITCHES:
            above_high = need[bus].imag - curves[Q_HIGH, bus] - curves[B_HIGH, bus] * v[bus] ** 2
            above_low = need[bus].imag - curves[Q_LOW, bus] - curves[B_LOW, bus] * v[bus] ** 2
            # Where the set point lies on a limit, the free stretch between the two is skipped.
            if old == AT_V_MIN:
                if above_high < -q_margin:
                    new = AT_SET_POINT if v_set < v_min + 1e-7 else BELOW_SET_POINT
            elif old == AT_V_MAX:
                if above_low > q_margin:
                    new = AT_SET_POINT if v_set > v_max - 1e-7 else ABOVE_SET_POINT
            elif above_high > q_margin:
                new = AT_V_MIN if v_set < v_min + 1e-7 else BELOW_SET_POINT
            elif above_low < -q_margin:
                new = AT_V_MAX if v_set > v_max - 1e-7 else ABOVE_SET_POINT
        if new != old:
            regime[bus] = new
            switches[bus] += 1
            count += 1
    return count


@njit(cache=True)
def fill_jacobian(
    buses: Ints,
    starts: Ints,
    neighbours: Ints,
    y: Complexes,
    voltage: Complexes,
    power: Complexes,
    v: Floats,
    b: Floats,
    held: Flags,
    share: Floats,
    slots: Ints,
    share_slots: Ints,
    out: Floats,
) -> None:
    """Write the two rows of each given bus. `slots` has the places of ∂P/∂θ, ∂P/∂v, ∂Q/∂θ and ∂Q/∂v."""
    for bus in buses:
        for entry in range(starts[bus], starts[bus + 1]):
            other = neighbours[entry]
            term = voltage[bus] * (y[entry] * voltage[other]).conjugate()
            by_angle, by_voltage = -1j * term, term * (1 / v[other])
            if other == bus:
                by_angle += 1j * power[bus]
                by_voltage += power[bus] * (1 / v[bus]) - 2j * b[bus] * v[bus]
            out[slots[entry, 0]], out[slots[entry, 1]] = by_angle.real, by_voltage.real
            if held[bus]:
                out[slots[entry, 2]], out[slots[entry, 3]] = 0.0, 1.0 if other == bus else 0.0
            else:
                out[slots[entry, 2]], out[slots[entry, 3]] = by_angle.imag, by_voltage.imag
        out[share_slots[bus]] = -share[bus]


@njit(cache=True)
def row_changes_times(
    rows: Ints, starts: Ints, columns: Ints, new: Floats, old: Floats, vectors: Floats, chosen: Ints
) -> Floats:
    """(new − old)[rows] · vectors[chosen]ᵀ, for two sets of entries on one sparse pattern."""
    out = np.empty((len(chosen), len(rows)))
    for j in range(len(chosen)):
        vector = vectors[chosen[j]]
        for i in range(len(rows)):
            total = 0.0
            for entry in range(starts[rows[i]], starts[rows[i] + 1]):
                total += (new[entry] - old[entry]) * vector[columns[entry]]
            out[j, i] = total
    return out.T


@njit(cache=True)
def subtract_combination(target: Floats, vectors: Floats, chosen: Ints, weights: Floats) -> None:
    for j in range(len(chosen)):
        vector, weight = vectors[chosen[j]], weights[j]
        for i in range(len(target)):
            target[i] -= weight * vector[i]


@njit(cache=True)
def take_step(step: Floats, references: Ints, v: Floats, theta: Floats, sigma: Floats) -> None:
    """Subtract a Newton step, shortened where it would move a voltage or an angle too far."""
    for island in range(len(references)):
        theta_slot = 2 * references[island]
        sigma[island] -= step[theta_slot]
        step[theta_slot] = 0.0
    longest = 1.0
    for bus in range(len(v)):
        longest = max(longest, abs(step[2 * bus]), 5 * abs(step[2 * bus + 1]))
    scale = 1 / longest
    for bus in range(len(v)):
        theta[bus] -= scale * step[2 * bus]
        v[bus] = max(v[bus] - scale * step[2 * bus + 1], 0.2)
