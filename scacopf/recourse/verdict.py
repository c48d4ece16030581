"""How a written response is read and judged, under the rules of its grid."""

from dataclasses import replace

from scacopf.arrays import Floats
from scacopf.grid import State
from scacopf.physics.response import droop_output, ramp_violation
from scacopf.physics.score import hard_violations
from scacopf.physics.situation import Situation


def judged(situation: Situation, base: State, written: State) -> tuple[State, dict[str, Floats]]:
    """The state that counts, and its hard violations. Under droop, p follows from Δ, whatever was written."""
    if situation.grid.corrective:
        ramp = ramp_violation(situation, base.p, written.p)
        return written, hard_violations(situation, written) | {"ramp": ramp}
    response = replace(written, p=droop_output(situation, base.p, written.delta))
    return response, hard_violations(situation, response, base)
