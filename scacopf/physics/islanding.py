"""The load that an outage separates from the rest of its island."""

from dataclasses import replace

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid import Outage
from scacopf.physics.situation import Situation


def cut_off_mw(intact: Situation, outage: Outage) -> float:
    """The load outside the largest remaining part, by buses, of each island that the outage splits.

    Units in a part that is cut off may still serve it. Negative loads, and loads that the outage itself
    removes, do not count.
    """
    if not intact.may_split(outage.branches):
        return 0.0
    after = intact.after(outage)
    # Islands are numbered from the largest down, so the largest part has the least number.
    largest_part = np.full(intact.island.max() + 1, len(after.island))
    np.minimum.at(largest_part, intact.island, after.island)
    cut_off = after.island != largest_part[intact.island]
    return float(np.maximum(after.load.real[cut_off], 0.0).sum() * intact.grid.base_mva)


def unsupplied_mw(intact: Situation, outage: Outage) -> float:
    """The load that an outage cuts off; or if it takes an island's last unit, all of that island's."""
    if not outage.units:
        return cut_off_mw(intact, outage)
    after = intact.after(outage)
    fed_before, fed = (
        np.bincount(intact.island, each.by_bus(each.sources.astype(float))) > 0 for each in (intact, after)
    )
    return float(intact.load.real.clip(0.0) @ (fed_before & ~fed)[intact.island] * intact.grid.base_mva)


def energised_part(situation: Situation) -> tuple[Situation, Floats]:
    """Without the islands that no regulating unit reaches; and by bus, the real load lost with them."""
    grid, island = situation.grid, situation.island
    live = np.bincount(island, situation.formers)[island] > 0
    shunts = {name: getattr(grid.buses, name) * live for name in ("g_shunt", "b_shunt", "b_min", "b_max")}
    running = situation.live_units & live[grid.units.bus]
    part = replace(
        situation.with_load_times(live).without_banks(~live),
        grid=replace(grid, buses=replace(grid.buses, **shunts)),
        live_branches=situation.live_branches & live[grid.branches.from_bus],
        live_units=running,
        responding=situation.responding & running,
    )
    return part, situation.load.real.clip(0.0) * ~live
