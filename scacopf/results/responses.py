"""What the master keeps of the responses that are written."""

from dataclasses import dataclass, field

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.physics.violations import Extremes, Finding


@dataclass(eq=False)
class WrittenResponses:
    """The arrays are per outage."""

    done: Flags
    penalty: Floats
    hard_violation: Floats
    method: Ints
    size: int = 0
    checksum: int = 0
    """With `size`, the CRC-32 and the length of the text of the responses that are done."""
    findings: dict[int, Finding] = field(default_factory=dict)
    extremes: Extremes | None = None
    near: tuple[float, float] | None = None
    """For the N-1 table: the share of a rating, and the margin of a voltage, that `near_limits` are for."""
    near_limits: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def empty(cls, outages: int) -> "WrittenResponses":
        return cls(np.zeros(outages, bool), np.zeros(outages), np.zeros(outages), np.zeros(outages, np.int64))
