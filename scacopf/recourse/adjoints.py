"""The adjoints of a linear program's rows. Each is as long as the grid, so none is ever copied."""

import numpy as np
from scipy.linalg.blas import daxpy

from scacopf.arrays import Floats, Ints
from scacopf.recourse.sensitivity import Sensitivity


class Adjoints:
    """A row's effect is its slope in the power injected at each bus: real at 2·bus, and reactive after it."""

    def __init__(self, sensitivity: Sensitivity) -> None:
        self._sensitivity = sensitivity
        self._blocks: list[Floats] = []
        self._rows: list[Floats] = []
        self._effective = np.ones(2 * sensitivity.buses)
        self._effective[1::2] = ~sensitivity.held
        self.scale = np.empty(0)
        """A voltage row is measured in the reactive power that it takes to mend it at its own bus."""

    def add(self, keys: Ints) -> tuple[Ints, Floats]:
        """Returns the reactive injection at each new voltage row's own bus, and its effect on that row."""
        sensitivity = self._sensitivity
        block = sensitivity.adjoints(keys).reshape(len(keys), 2 * sensitivity.buses)
        scale, voltage = np.ones(len(keys)), sensitivity.is_voltage(keys)
        own = 2 * sensitivity.mending_bus(keys[voltage]) + 1
        effect = block[voltage, own] * self._effective[own]
        scale[voltage] = 1 / np.maximum(np.abs(effect), 1e-6)
        self._blocks.append(block)
        self._rows += list(block)
        self.scale = np.append(self.scale, scale)
        return own, effect

    def effect(self, injections: Ints) -> Floats:
        """On every row."""
        slopes = np.concatenate([block[:, injections] for block in self._blocks])
        return slopes * self._effective[injections] * self.scale[:, None]

    def weighted_effect(self, weights: Floats) -> Floats:
        """Of every injection, on a sum of the rows. Most weights are zero."""
        total, weights = np.zeros(len(self._effective)), weights * self.scale
        for row in np.flatnonzero(weights).tolist():
            total = daxpy(self._rows[row], total, a=weights[row])
        return total * self._effective

    def whole(self, rows: Ints) -> Floats:
        """Unscaled, and of shape (rows, buses, 2)."""
        return np.array([self._rows[row] for row in rows.tolist()]).reshape(
            len(rows), self._sensitivity.buses, 2
        )
