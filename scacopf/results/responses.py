"""What the master keeps of the responses that are written."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.physics.actions import MOST_ACTIONS
from scacopf.physics.outage_findings import OutageFindings, RowLists, common_length
from scacopf.physics.violations import Extremes
from scacopf.recourse.effort import Method
from scacopf.recourse.replies import Written


def _longest_actions(counts: Ints) -> int:
    return common_length(counts, MOST_ACTIONS)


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
    actions: RowLists = field(default_factory=lambda: RowLists(_longest_actions))
    """Of the outages that have any."""
    has_actions: bool = True
    """False if some responses come from a checkpoint that did not keep their actions."""

    @classmethod
    def empty(cls, outages: int) -> "WrittenResponses":
        return cls(np.zeros(outages, bool), np.zeros(outages), np.zeros(outages), np.zeros(outages, np.int64))

    def counts(self) -> dict[str, int]:
        """Of those that are done, by the name of their method."""
        return {each.name.lower(): int(np.sum(self.method[self.done] == each)) for each in Method}

    def add(self, written: Written) -> None:
        self.add_findings(written)
        outages = written.findings.lists.outages
        self.penalty[outages], self.method[outages] = written.findings.figures["penalty"], written.methods
        self.hard_violation[outages], self.done[outages] = written.hard_violations, True

    def count_text(self, text: bytes) -> None:
        self.size, self.checksum = self.size + len(text), zlib.crc32(text, self.checksum)

    def add_actions(self, written: Written) -> None:
        if written.actions is not None and len(written.actions.outages):
            self.actions.put(written.actions)

    def add_findings(self, written: Written) -> None:
        self.findings.put(written.findings)
        self.add_actions(written)
        if written.near_limits is not None:
            self.near_limits.put(written.near_limits)
        self.extremes = written.extremes.joined(self.extremes) if written.extremes else self.extremes
