"""A small dense Newton power flow for `make_cases.py`.

It repeats the package's formulas on purpose, so that the cases do not change with the solver that they test.
"""

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats
from scacopf.grid import Grid, Outage, State


def end_admittances(grid: Grid, live: Flags) -> tuple[Complexes, Complexes]:
    """The matrices that give the currents into the branches' from and to ends, of the bus voltages."""
    branches, identity = grid.branches, np.eye(len(grid.buses))
    series = (live / (branches.r + 1j * branches.x))[:, None]
    shunt = (live * 0.5j * branches.charging)[:, None]
    ratio = (branches.tap * np.exp(1j * branches.shift))[:, None]
    inner, outer = identity[branches.from_bus] / ratio, identity[branches.to_bus]
    return (series * (inner - outer) + shunt * inner) / ratio.conj(), series * (outer - inner) + shunt * outer


def respond(grid: Grid, base: State, outage: Outage) -> tuple[State, Floats]:
    """The state after an outage, with the shunts held, and each branch's loading.

    The unknowns are the angles, the voltages, each bus's reactive output, and Δ.
    """
    buses, units, branches, count = grid.buses, grid.units, grid.branches, len(grid.buses)
    identity, zero = np.eye(count), np.zeros((count, count))
    at_from, at_to = end_admittances(grid, ~np.isin(np.arange(len(branches)), outage.branches))
    admittance = identity[branches.from_bus].T @ at_from + identity[branches.to_bus].T @ at_to
    admittance += np.diag(buses.g_shunt + 1j * (buses.b_shunt + base.b))
    placement = identity[units.bus].T * ~np.isin(np.arange(len(units)), outage.units)
    q_min, q_max = placement @ units.q_min, placement @ units.q_max
    theta, v, q, delta = base.theta, base.v, placement @ base.q, 0.0
    for _ in range(100):
        voltage = v * np.exp(1j * theta)
        power = voltage * (admittance @ voltage).conj()
        wanted_p, wanted_q = base.p + units.participation * delta, q + base.v - v
        p = np.clip(wanted_p, units.p_min, units.p_max)
        mismatch = power + buses.p_load + 1j * (buses.q_load - q) - placement @ p
        residual = np.r_[mismatch.real, mismatch.imag, q - np.clip(wanted_q, q_min, q_max), theta[0]]
        if np.abs(residual).max() < 1e-10:
            break
        coupling = voltage[:, None] * (admittance * voltage).conj()
        by_theta, by_v = 1j * (np.diag(power) - coupling), (np.diag(power) + coupling) / v
        by_delta = (placement @ (units.participation * (p == wanted_p)))[:, None]
        holds = np.diag((q_min < wanted_q) & (wanted_q < q_max)) * 1.0
        jacobian = np.block(
            [
                [by_theta.real, by_v.real, zero, -by_delta],
                [by_theta.imag, by_v.imag, -identity, zero[:, :1]],
                [zero, holds, identity - holds, zero[:, :1]],
                [np.eye(1, 3 * count + 1)],
            ]
        )
        step = np.linalg.solve(jacobian, residual)
        theta, v, q = np.array([theta, v, q]) - step[:-1].reshape(3, count)
        delta -= step[-1]
    else:
        raise SystemExit(f"The power flow does not converge for {outage.label}.")
    loadings = [
        np.abs(matrix @ voltage) * np.where(branches.limits_current, 1.0, v[end])
        for matrix, end in ((at_from, branches.from_bus), (at_to, branches.to_bus))
    ]
    return State(v, theta, base.b, p, q[units.bus], delta), np.maximum(*loadings)
