"""How far an outage is taken."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from scacopf import tuning


class Method(IntEnum):
    """How far an outage is taken, or was: each stage builds on the one before."""

    FALLBACK = 0
    """The base case's voltages, and whatever imbalance they leave. Always legal."""
    SCREEN = 1
    REPAIR = 2
    IPOPT = 3


@dataclass(frozen=True)
class Effort:
    """How hard to try. Amounts are weighted penalties, in $/h of the score."""

    tolerance: float
    """A gain per outage that is not worth another step."""
    method: Method = Method.IPOPT
    ipopt_gain: float = np.inf
    """Ipopt is called where the repair leaves this much unsettled."""
    polish: float = np.inf
    """Ipopt is also called where this much penalty is left."""
    share: float = 0.0
    """Nor is a gain below this share of the outage's penalty worth a step."""
    crawl: float = 0.0
    """Nor is a repair worth going on with if its steps promise less than this."""
    mu: float = np.inf
    seconds: float = np.inf
    """For the repair and Ipopt, per outage."""

    def up_to(self, method: Method) -> "Effort":
        return replace(self, method=min(self.method, method))


def share_worth(tolerance: float, penalties: float) -> float:
    """To what share each penalty must be known, for all to be known to a fifth of the `tolerance`."""
    return min(tuning.LARGEST_SHARE, 0.2 * tolerance / max(penalties, 1e-9))


def final_effort(tolerance: float, buses: int, outages: int, penalties: float) -> Effort:
    """For the responses that are written.
    `tolerance` is that of the whole score, and `penalties` are those of all outages, both in $/h."""
    gain = tolerance * buses / 500
    return Effort(
        tuning.FINAL_SHARE * tolerance / max(outages, 1),
        ipopt_gain=gain,
        polish=10 * gain,
        share=0.25 * share_worth(tolerance, penalties),
        crawl=tuning.FINAL_CRAWL * gain,
    )
