"""Chooses the outages that the SQP iterates on. A thousand outages often strain the same few limits.

Outages whose costliest limits are the same have nearly the same slopes, and differ only in how far they go
beyond them. The worst of such a class shows where its penalty ends, and a few others stand for the rest. The
next sweep checks them all.
"""

from collections import defaultdict

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats, Ints
from scacopf.decomposition.incumbent import Candidate


def representatives(ranked: Ints, candidate: Candidate, factors: Floats, least: float) -> dict[int, float]:
    """Of the `ranked` outages and in their order, each with the factor by which it stands for others.

    Together they have the penalties of all, but for those below `least`.
    """
    order, penalties = ranked.tolist(), factors * candidate.penalties
    if len(order) <= 2 * tuning.WORST_OUTAGES:
        return dict.fromkeys(order, 1.0)
    chosen = dict.fromkeys(order[: tuning.WORST_OUTAGES], 1.0)
    classes: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for k in order:
        classes[tuple(sorted(candidate.warm_starts[k].watched[: tuning.CLASS_LIMITS].tolist()))].append(k)
    for worst, *others in classes.values():
        if len(chosen) < tuning.MODELLED_OUTAGES or penalties[worst] > least:
            chosen.setdefault(worst, 1.0)
        paying = sorted(
            (k for k in others if k not in chosen and penalties[k] > least), key=lambda k: -penalties[k]
        )
        for stratum in (
            np.array_split(paying, min(len(paying), 1 + len(paying) // tuning.STRATUM)) if paying else ()
        ):
            middle = int(stratum[len(stratum) // 2])
            chosen[middle] = float(penalties[stratum].sum() / penalties[middle])
    return {k: chosen[k] for k in order if k in chosen}
