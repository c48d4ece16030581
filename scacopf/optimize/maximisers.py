"""Polak and Tits's ε-active local maximisers of constraints that are known on a mesh."""

import numpy as np

from scacopf.arrays import Floats, Ints


def active_maximisers(values: Floats, epsilon: float) -> tuple[Ints, Ints]:
    """(5.6): the constraint and the mesh point of each left local maximiser within ε of the violation.

    `values` has a row per constraint, and a column per mesh point.
    """
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    active = values >= values.max(initial=0.0) - epsilon
    constraints, points = np.nonzero(active & (values > padded[:, :-2]) & (values >= padded[:, 2:]))
    return constraints, points
