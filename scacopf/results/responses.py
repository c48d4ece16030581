"""What the master keeps of the responses that are written."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.physics.outage_findings import OutageFindings, RowLists
from scacopf.physics.violations import Extremes
from scacopf.recourse.tasks import Reply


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
    findings: OutageFindings = field(default_factory=OutageFindings)
    extremes: Extremes | None = None
    near: tuple[float, float] | None = None
    """For the N-1 table: the share of a rating, and the margin of a voltage, that `near_limits` are for."""
    near_limits: RowLists = field(default_factory=RowLists)

    @classmethod
    def empty(cls, outages: int) -> "WrittenResponses":
        return cls(np.zeros(outages, bool), np.zeros(outages), np.zeros(outages), np.zeros(outages, np.int64))

    def add(self, reply: Reply) -> None:
        """Those of its answers that were scored as written."""
        self.add_findings(reply)
        for answer in reply.answers:
            if answer.written and answer.finding:
                k = answer.outage
                self.penalty[k], self.method[k] = answer.finding.penalty, answer.method
                self.hard_violation[k], self.done[k] = answer.hard_violation, True

    def count_text(self, text: bytes) -> None:
        self.size, self.checksum = self.size + len(text), zlib.crc32(text, self.checksum)

    def add_findings(self, reply: Reply) -> None:
        for answer in reply.answers:
            if answer.written and answer.finding:
                self.findings.put(answer.outage, answer.finding)
            if answer.near_limits is not None:
                self.near_limits.put(answer.outage, answer.near_limits, len(answer.near_limits))
        self.extremes = reply.extremes.joined(self.extremes) if reply.extremes else self.extremes
