"""The order in which outages are taken, so that a sweep that is cut short has seen those that matter."""

from collections.abc import Sequence

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats, Ints
from scacopf.grid import Outage, State
from scacopf.physics.situation import Situation


def lost_power(intact: Situation, outages: Sequence[Outage], base: State) -> Floats:
    """What each outage's elements carry in the base case: a guess at its severity before any is solved."""
    carried = np.abs(intact.flows(base.v, base.theta)).tolist()
    produced = np.hypot(base.p, base.q).tolist()

    def lost(outage: Outage) -> float:
        power = sum(map(carried.__getitem__, outage.branches))
        if not outage.changes_supplies:
            return float(power)
        return float(
            power
            + sum(produced[unit] for unit in outage.units)
            + sum(abs(complex(p, q)) for _, p, q in outage.loads)
            + sum(abs(complex(g, b + base.b[bus] * (high > low))) for bus, g, b, low, high in outage.shunts)
            + sum(max(base.p[unit] - high, low - base.p[unit], 0.0) for unit, low, high in outage.limits)
        )

    return np.fromiter(map(lost, outages), float, len(outages))


def worst_first(*measures: Floats) -> Ints:
    """Later measures break the ties of earlier ones."""
    return np.lexsort([-measure for measure in reversed(measures)])


def sample_first(order: Ints) -> Ints:
    """The sample tells the clock what the others will take."""
    drawn = np.array(sample(len(order)), dtype=np.int64)
    return np.append(drawn, order[~np.isin(order, drawn)])


def sample(count: int) -> list[int]:
    """Outages that stand for the whole list. The golden ratio spreads any first few of them over it."""
    places = np.arange(1, tuning.SAMPLE + 1) * (np.sqrt(5) - 1) / 2 % 1
    return list(dict.fromkeys((count * places).astype(int).tolist())) if count else []
