"""Outage lists that are made from the grid itself: single outages by keyword, and samples of pairs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, isqrt
from random import Random
from typing import TYPE_CHECKING

import numpy as np

from scacopf.arrays import Flags
from scacopf.errors import Fault, InputError
from scacopf.formats.conventions import STAR_VOLTAGE_LIMITS
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.grid import Grid, Outage

if TYPE_CHECKING:
    from scacopf.physics.situation import Situation

KEYWORDS = ("n-1", "branches", "generators", "none")
WINDINGS = (2, 3)
"""The branches at a star point: a reader may leave out a winding that is open."""


def select_outages(
    grid: Grid, keyword: str, file: str, findings: Findings, within: Flags | None = None
) -> tuple[Outage, ...]:
    """The single outages that a keyword names, units first, but none that the grid cannot survive whole.

    `within` marks buses: only the elements that touch one of them are taken.
    """
    if keyword not in KEYWORDS:
        raise InputError(Fault(f"{keyword!r} names no outages", f"Write one of {', '.join(KEYWORDS)}"))
    if keyword == "none":
        return ()
    topology = _Topology.of(grid)
    within = np.ones(len(grid.buses), dtype=bool) if within is None else within
    outages = []
    if keyword != "branches":
        outages += _unit_outages(topology, within, file, findings)
    if keyword != "generators":
        outages += _branch_outages(topology, within, file, findings)
    check_counts(file, outages=len(outages))
    if not outages:
        findings.warn(file, f"'{keyword}' gives no outages, so only the base case is studied")
    return uniquely_labelled(outages)


def sample_pairs(
    grid: Grid, singles: Sequence[Outage], count: int, seed: int, file: str, findings: Findings
) -> tuple[Outage, ...]:
    """Distinct pairs of single outages, drawn evenly from those that leave the grid whole and supplied."""
    check_counts(file, outages=count)
    topology, generator = _Topology.of(grid), Random(seed)
    total = comb(len(singles), 2)
    drawn: set[int] = set()
    pairs: list[Outage] = []
    while len(pairs) < count and len(drawn) < total:
        # Of Python's draws, only `random` gives the same sequence in every version.
        rank = int(generator.random() * total)
        if rank in drawn:
            continue
        drawn.add(rank)
        later = (1 + isqrt(1 + 8 * rank)) // 2
        pair = paired(singles[rank - comb(later, 2)], singles[later])
        if topology.survives(pair):
            pairs.append(pair)
    if len(pairs) < count:
        findings.warn(file, f"Only {len(pairs)} pairs leave the grid whole, not the {count} asked for")
    return uniquely_labelled(pairs)


def paired(first: Outage, second: Outage) -> Outage:
    return Outage(
        f"{first.label}_AND_{second.label}", first.branches + second.branches, first.units + second.units
    )


@dataclass(frozen=True)
class _Topology:
    intact: "Situation"
    windings: dict[int, list[int]]
    """The branches of each three-winding transformer, by its star point."""
    internal: Flags
    """The buses that go with their transformer: star points, and tertiaries with nothing on them."""

    @classmethod
    def of(cls, grid: Grid) -> "_Topology":
        """A star point is a bare bus without real voltage limits, where transformers of one circuit meet."""
        from scacopf.physics.situation import Situation

        intact, buses, branches = Situation.intact(grid), grid.buses, grid.branches
        ends = np.concatenate([branches.from_bus, branches.to_bus])
        bare = (intact.load == 0) & (intact.by_bus(np.ones(len(grid.units))) == 0)
        transformers = np.bincount(ends[np.tile(branches.is_transformer, 2)], minlength=len(buses))
        stars = bare & (buses.v_min <= STAR_VOLTAGE_LIMITS[0]) & (buses.v_max >= STAR_VOLTAGE_LIMITS[1])
        stars &= np.isin(transformers, WINDINGS) & (np.bincount(ends, minlength=len(buses)) == transformers)
        circuits = {
            (int(ends[end]), branches.circuit[end % len(branches)]) for end in np.flatnonzero(stars[ends])
        }
        stars &= np.bincount([bus for bus, _ in circuits], minlength=len(buses)) == 1
        dead_ends = bare & (np.bincount(ends[intact.live_ends], minlength=len(buses)) == 1)
        windings: dict[int, list[int]] = {}
        internal = stars.copy()
        for branch in np.flatnonzero(stars[branches.from_bus] | stars[branches.to_bus]).tolist():
            outer, star = int(branches.from_bus[branch]), int(branches.to_bus[branch])
            if stars[outer]:
                outer, star = star, outer
            windings.setdefault(star, []).append(branch)
            internal[outer] |= dead_ends[outer] and branches.in_service[branch]
        return cls(intact, windings, internal)

    def survives(self, outage: Outage) -> bool:
        """Whether no island falls apart or loses its last unit."""
        if not self.intact.may_split(outage.branches) and 2 * len(outage.units) < self._fewest_units:
            return True  # A unit may take the other end of a DC link with it.
        return self._parts(self.intact.after(outage)) == self._parts(self.intact)

    @cached_property
    def _fewest_units(self) -> int:
        """Of an island that has any."""
        intact = self.intact
        return min(
            Counter(intact.island[intact.grid.units.bus[intact.live_units]].tolist()).values(), default=0
        )

    def _parts(self, situation: "Situation") -> tuple[int, int]:
        """The number of islands, and of those with a unit."""
        island = situation.island
        supplied = island[situation.grid.units.bus[situation.live_units]]
        return int(np.count_nonzero(np.bincount(island[~self.internal]))), len(np.unique(supplied))


def single_units(grid: Grid) -> Iterator[tuple[Outage, list[int]]]:
    """The outage of each unit in service, and its bus.
    A DC link is listed under its sending end, with both."""
    units, links = grid.units, grid.links
    other_end = (
        {} if links is None else dict(zip(links.sending.tolist(), links.receiving.tolist(), strict=True))
    )
    for unit in np.setdiff1d(np.flatnonzero(units.in_service), list(other_end.values())).astype(int).tolist():
        label = label_of("UNIT", grid.buses.number[units.bus[unit]], units.id[unit])
        yield Outage(label, units=(unit,)), units.bus[[unit, other_end.get(unit, unit)]].tolist()


def single_branches(
    grid: Grid, topology: _Topology | None = None
) -> Iterator[tuple[Outage, list[int], bool]]:
    """The outage of each line and transformer in service, its outer buses, and whether it splits the grid."""
    topology, branches = topology or _Topology.of(grid), grid.branches
    ends = np.column_stack([branches.from_bus, branches.to_bus]).tolist()
    star_of = {branch: star for star, group in topology.windings.items() for branch in group}
    # A star point has at most three branches, so its loss splits the grid only if one of them is a bridge.
    splitting = topology.intact.bridges
    for branch in range(len(branches)):
        star = star_of.get(branch)
        group = [branch] if star is None else topology.windings[star]
        live = tuple(member for member in group if branches.in_service[member])
        if branch == group[0] and live:
            terminals = [(member, bus) for member in group for bus in ends[member] if bus != star]
            kind, buses = (
                "TRANSFORMER" if branches.is_transformer[branch] else "LINE",
                [bus for _, bus in terminals],
            )
            splits = any(
                splitting[member] and (star is None or not topology.internal[bus])
                for member, bus in terminals
            )
            yield (
                Outage(label_of(kind, *grid.buses.number[buses], branches.circuit[branch]), live),
                buses,
                splits,
            )


def _unit_outages(topology: _Topology, within: Flags, file: str, findings: Findings) -> list[Outage]:
    intact = topology.intact
    sources, island = intact.sources, intact.island[intact.grid.units.bus]
    units_of_island, outages = Counter(island[sources].tolist()), []
    for outage in (outage for outage, buses in single_units(intact.grid) if within[buses].any()):
        if units_of_island[island[unit := outage.units[0]]] > 1 or not sources[unit]:
            outages.append(outage)
        else:
            findings.left_out.append(outage)
            findings.warn(file, "The outage of an island's only unit is left out", outage.label)
    return outages


def _branch_outages(topology: _Topology, within: Flags, file: str, findings: Findings) -> list[Outage]:
    outages: list[Outage] = []
    left_out: list[Outage] = []
    for outage, buses, splits in single_branches(topology.intact.grid, topology):
        if within[buses].any():
            (left_out if splits else outages).append(outage)
    findings.left_out += left_out
    count = "1 outage that splits" if len(left_out) == 1 else f"{len(left_out)} outages that split"
    message = f"{count} the grid {'is' if len(left_out) == 1 else 'are'} left out"
    for outage in left_out:
        findings.warn(file, message, outage.label)
    return outages


def label_of(*parts: object) -> str:
    words = ("".join(letter if letter.isalnum() else "_" for letter in str(part)) for part in parts)
    return "-".join(words)


def uniquely_labelled(outages: list[Outage]) -> tuple[Outage, ...]:
    seen: Counter[str] = Counter()
    labelled = []
    for outage in outages:
        seen[outage.label] += 1
        count = seen[outage.label]
        labelled.append(outage if count == 1 else replace(outage, label=f"{outage.label}.{count}"))
    return tuple(labelled)
