"""Branches whose taps may move, in the products of the voltages that their π sections see.

The size of each of those voltages lies within a range of factors on its bus's, and its angle is free.
"""

import numpy as np

from scacopf.arrays import Complexes, Floats, Ints
from scacopf.grid.devices import Taps
from scacopf.physics.flows import ends_of
from scacopf.physics.situation import Situation
from scacopf.physics.taps import exponents, fixed_shunts, logarithms
from scacopf.relaxation.conic import Cone, ConicProgram
from scacopf.relaxation.products import Products

SAMPLES_PER_KNOT = 8


def with_taps(
    program: ConicProgram, intact: Situation, products: Products, variables: Ints, coefficients: Complexes
) -> tuple[Ints, Complexes]:
    """The terms of the power into every live end, of shape (terms, ends), with those of such branches new."""
    grid, devices = intact.grid, intact.devices
    if devices is None or not devices.moves_taps:
        return variables, coefficients
    moving = np.flatnonzero(
        (devices.is_control | devices.acts)[devices.is_tap] & intact.live_branches[devices.taps.branch]
    )
    branches, owner = np.unique(devices.taps.branch[moving], return_inverse=True)
    extremes = np.zeros((len(branches), 2, 3))
    np.add.at(
        extremes,
        owner,
        np.reshape([_extremes(devices.taps, device) for device in moving.tolist()], (-1, 2, 3)),
    )
    low, high = np.exp(extremes[:, :, :2].transpose(1, 2, 0))
    at, ends = branches + np.array([[0], [len(grid.branches)]]), ends_of(grid.branches)
    bus, fixed = ends.near[at], fixed_shunts(grid, branches)

    greatest = high * grid.buses.v_max[bus] ** 2
    squares = program.variables(low * grid.buses.v_min[bus] ** 2, greatest)
    for factor, sign in ((low, 1.0), (high, -1.0)):
        rows = program.rows(Cone.NONNEGATIVE, np.zeros(bus.shape))
        program.add(rows, squares, sign)
        program.add(rows, products.square[bus], -sign * factor)
    largest = np.sqrt(greatest.prod(axis=0))
    across = program.variables(np.array([-largest, -largest]), np.array([largest, largest]))
    cones = program.rows(Cone.SECOND_ORDER, np.zeros((len(branches), 4)))
    program.add(cones[:, :2], squares[0, :, None], [0.5, 0.5])
    program.add(cones[:, :2], squares[1, :, None], [0.5, -0.5])
    program.add(cones[:, 2:], across.T, 1.0)

    # A correction that turns the impedance changes a flow by no more than this.
    own = ends.y_own[at] - fixed
    error = np.abs(extremes[:, :, 2]).max(axis=1) * (
        np.abs(own) * greatest + np.abs(ends.y_across[at]) * largest
    )
    errors = program.variables(np.array([-error, -error]), np.array([error, error]))
    place, other = np.cumsum(intact.live_ends)[at] - 1, np.conj(ends.y_across[at])
    variables, coefficients = np.vstack([variables, variables]), np.vstack([coefficients, 0 * coefficients])
    variables[:, place] = np.broadcast_arrays(products.square[bus], squares, *across, *errors)
    coefficients[:, place] = np.broadcast_arrays(
        np.conj(fixed), np.conj(own), other, other * [[1j], [-1j]], 1, 1j
    )
    return variables, coefficients


def _extremes(taps: Taps, device: int) -> Floats:
    """The least and the greatest logarithm of the factor on v² at each end, and turn of the impedance.

    They include the file's own position.
    """
    positions = np.linspace(
        taps.low[device], taps.high[device], SAMPLES_PER_KNOT * (taps.knots[device] - 1) + 1
    )
    at_from, at_to = exponents(logarithms(taps, np.full(len(positions), device), positions)[0])[0]
    values = np.array([at_from.real, at_to.real, at_to.imag])
    margin = np.abs(np.diff(values, 2)).max(axis=1)
    return np.array([(values.min(axis=1) - margin).clip(max=0.0), (values.max(axis=1) + margin).clip(0.0)])
