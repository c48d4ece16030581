"""Fits any case to what a format can hold, and says what that changes."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.polynomial.polynomial import polyval

from scacopf.arrays import Flags, Floats
from scacopf.formats.conventions import circuit_ids, unit_ids
from scacopf.formats.elements import link_terminals
from scacopf.formats.psse.control_records import (
    bank_blocks,
    bank_settings,
    with_reproducible_regulation,
    written_taps,
)
from scacopf.grid import Case, Costs, Grid, State, Units
from scacopf.grid.devices import BankRow, Banks
from scacopf.physics.score import table_cost
from scacopf.physics.taps import grid_at

COST_SEGMENTS = 40
AMPLE_RATING_MVA = 99_999.0
LONGEST_ID = 2
NO_MONITORING = "Limits on interfaces and on changes of voltage are left out."


def fit_to_competition(case: Case) -> tuple[Case, list[str]]:
    """The nearest case that `write_case` takes. The base case keeps its power flow."""
    case, notes = numbered_from_one(case)
    case = with_plain_controls(case, notes)
    grid = _fit_names(_fit_branches(case.grid, notes), notes)
    notes += written_taps(grid).notes
    if grid.costs is not None:
        tables, gaps = zip(
            *(sampled_cost(grid.units, grid.costs, unit) for unit in range(len(grid.units))), strict=True
        )
        grid = replace(grid, costs=Costs(np.zeros((len(tables), 1)), tables))
        if sum(gaps):
            notes.append(f"Polynomial costs are sampled, with an error of up to {sum(gaps):.3g} $/h.")
    losses = {
        "The base case's balances and ratings are priced, no longer hard.": grid.hard_limits,
        "Units follow the droop rule: ramps are left out.": grid.corrective or grid.units.ramp is not None,
        "Angle-difference limits are left out.": grid.branches.angle_limits is not None,
        "External grids become ordinary units, whose limits also hold in a power flow.": has_external(grid),
        "A case with a .rop file is read by the competition's rules: give --rules file to keep this one's.": (
            grid.rules == "file"
            and grid.costs is not None
            and (_has_own_controls(grid) or picks_up_across_areas(grid))
        ),
        "Banks whose settings need more than eight blocks become continuous.": grid.banks is not None
        and any(
            count and not blocks
            for count, blocks in zip(grid.banks.counts, bank_blocks(grid.banks), strict=True)
        ),
        NO_MONITORING: has_monitoring(grid),
        "Other programs may not read the WEIGHT lines.": any(outage.weight != 1 for outage in case.outages),
    }
    return replace(case, grid=grid), notes + [note for note, applies in losses.items() if applies]


def at_its_positions(case: Case) -> Case:
    """With the branches that the taps of its start give."""
    return replace(case, grid=grid_at(case.grid, case.start.taps), start=replace(case.start, taps=None))


def with_plain_controls(case: Case, notes: list[str]) -> Case:
    """The same power flows, before and after outages, from devices that a RAW file can hold."""
    case = at_its_positions(case)
    if case.grid.rules != "file":
        return case
    case = _without_links(case, notes)
    units = with_q_held(case.grid.units, ~case.grid.units.regulating, case.start, notes)
    units = with_reproducible_regulation(replace(units, fixed_q=None), case.start, notes)
    return _with_shunts_from_zero(replace(case, grid=replace(case.grid, units=units)), notes)


def _with_shunts_from_zero(case: Case, notes: list[str]) -> Case:
    """What a shunt cannot switch off becomes a fixed shunt, and so does a bank that nothing moves."""
    buses, banks, b = case.grid.buses, case.grid.banks, case.start.b
    locked, rows = np.clip(0.0, buses.b_min, buses.b_max), []
    b_min, b_max = buses.b_min.copy(), buses.b_max.copy()
    for bank, settings in enumerate([] if banks is None else bank_settings(banks)):
        assert banks is not None
        bus, band = int(banks.bus[bank]), (banks.band[0, bank], banks.band[1, bank])
        if np.isnan(band).any() and b_min[bus] == b_max[bus]:
            locked[bus] = b_min[bus] = b_max[bus] = b[bus]
            continue
        low, high = banks.low[bank], banks.high[bank]
        locked[bus] = rest = settings[np.argmin(np.abs(settings))] if len(settings) else np.clip(0, low, high)
        steps, regulated = tuple((settings - rest).tolist()), int(banks.regulated_bus[bank])
        rows.append(BankRow(bus, low - rest, high - rest, b[bus] - rest, steps, regulated, band))
    if locked.any() or len(rows) < len(banks or ()):
        notes.append("Locked switched shunts become fixed shunts.")
    buses = replace(buses, b_shunt=buses.b_shunt + locked, b_min=b_min - locked, b_max=b_max - locked)
    grid = replace(case.grid, buses=buses, banks=Banks.joined(rows) if rows else None)
    return replace(case, grid=grid, start=replace(case.start, b=b - locked))


def _has_own_controls(grid: Grid) -> bool:
    parts = (grid.buses.shunt_band, grid.buses.load_shares, grid.units.regulated_bus, grid.banks)
    return any(part is not None for part in parts) or bool(written_taps(grid).windings)


def has_monitoring(grid: Grid) -> bool:
    return grid.interfaces is not None or grid.buses.v_change is not None


def with_q_held(units: Units, chosen: Flags, state: State, notes: list[str]) -> Units:
    """Equal reactive limits keep the chosen units from regulating, in any format."""
    chosen = chosen & units.in_service
    if count := np.count_nonzero(chosen & (units.q_min < units.q_max)):
        notes.append(
            f"Units that regulate no voltage get their reactive output as both limits. Units: {count}."
        )
    return replace(
        units, q_min=np.where(chosen, state.q, units.q_min), q_max=np.where(chosen, state.q, units.q_max)
    )


def has_external(grid: Grid) -> bool:
    return grid.units.external is not None and bool(grid.units.external.any())


def picks_up_across_areas(grid: Grid) -> bool:
    return grid.pickup == "island" and len(np.unique(grid.buses.area)) > 1


def _without_links(case: Case, notes: list[str]) -> Case:
    """Each link becomes two units of fixed real output, and an outage of one names both."""
    grid, links = case.grid, case.grid.links
    if links is None:
        return case
    notes.append("DC links become pairs of units, whose real outputs are fixed.")
    terminals, p = link_terminals(grid), case.start.p
    units = replace(
        grid.units,
        p_min=np.where(terminals, p, grid.units.p_min),
        p_max=np.where(terminals, p, grid.units.p_max),
    )
    other_end = np.arange(len(units))
    other_end[links.sending], other_end[links.receiving] = links.receiving, links.sending
    outages = tuple(
        replace(outage, units=tuple(dict.fromkeys([*outage.units, *other_end[list(outage.units)].tolist()])))
        for outage in case.outages
    )
    return replace(case, grid=replace(grid, units=units, links=None), outages=outages)


def numbered_from_one(case: Case) -> tuple[Case, list[str]]:
    """Neither RAW nor MATPOWER has a bus 0."""
    buses = case.grid.buses
    offset = 1 - buses.number.min()
    if offset <= 0:
        return case, []
    grid = replace(case.grid, buses=replace(buses, number=buses.number + offset))
    return replace(case, grid=grid), [f"Bus numbers are raised by {offset}, since the format has no bus 0."]


def printable(name: str) -> str:
    """A line end in a name would let the rest of it pass for a record, or run as a MATLAB statement."""
    return "".join(sign if sign.isprintable() else " " for sign in name)


def sampled_cost(units: Units, costs: Costs, unit: int) -> tuple[Floats, float]:
    """A unit's whole cost as rows (p, cost), and their greatest error at the middle of a segment."""
    polynomial, table = costs.polynomial[unit], costs.tables[unit]
    curved = polynomial[2:].any()
    least, greatest = units.p_min[unit], units.p_max[unit]
    p = table[:, 0]
    if curved or not len(table):
        end = greatest if greatest > least else least + 1
        samples = np.linspace(least, end, COST_SEGMENTS + 1 if curved else 2)
        # A sample within rounding of a corner would be written as the same output with another cost.
        p = np.union1d(p, samples[~np.isclose(samples[:, None], p).any(axis=1)])
    cost = polyval(p, polynomial)
    gaps = np.abs((cost[1:] + cost[:-1]) / 2 - polyval((p[1:] + p[:-1]) / 2, polynomial))
    if len(table):
        cost = cost + table_cost(table, p)
    return np.column_stack([p, cost]), float(gaps.max()) if curved and greatest > least else 0.0


def _fit_branches(grid: Grid, notes: list[str]) -> Grid:
    branches, buses = grid.branches, grid.buses
    transformer = branches.is_transformer | (branches.tap != 1) | (branches.shift != 0)
    half = transformer * 0.5j * branches.charging
    moved = np.zeros(len(buses), dtype=complex)
    np.add.at(moved, branches.to_bus, branches.in_service * (transformer * branches.shunt_to + half))
    if moved.any():
        notes.append("Shunts at the to ends of transformers became bus shunts, which stay after an outage.")
    limited = np.isfinite(branches.rating) | np.isfinite(branches.rating_emergency)
    if changed := np.count_nonzero(limited & (branches.limits_current == transformer)):
        notes.append(f"Lines limit current and transformers power, which changes {changed} branches' limits.")
    lacking = limited & np.isinf(branches.rating_emergency)
    branches = replace(
        branches,
        is_transformer=transformer,
        charging=np.where(transformer, 0.0, branches.charging),
        shunt_from=branches.shunt_from + half / branches.tap**2,
        shunt_to=np.where(transformer, 0j, branches.shunt_to),
        limits_current=~transformer,
        rating_emergency=np.where(lacking, AMPLE_RATING_MVA / grid.base_mva, branches.rating_emergency),
    )
    buses = replace(buses, g_shunt=buses.g_shunt + moved.real, b_shunt=buses.b_shunt + moved.imag)
    return replace(grid, buses=buses, branches=branches)


def _fit_names(grid: Grid, notes: list[str]) -> Grid:
    units, branches = grid.units, grid.branches
    if any(len(name) > LONGEST_ID for name in (*units.id, *branches.circuit)):
        notes.append("Unit IDs and circuits are numbered anew, since they have two characters at most.")
        units = replace(units, id=unit_ids(units.bus))
        branches = replace(branches, circuit=circuit_ids(branches.from_bus, branches.to_bus))
    if any(units.name) or any(compress(branches.name, ~branches.is_transformer)):
        notes.append("The names of units and lines are left out, since revision 33 has no place for them.")
    buses = replace(grid.buses, name=_quotable(grid.buses.name))
    return replace(grid, buses=buses, units=units, branches=replace(branches, name=_quotable(branches.name)))


def _quotable(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(" ".join(printable(name).replace('"', "'").split()) for name in names)
