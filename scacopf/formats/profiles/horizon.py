"""Puts a case, its profiles and its stores together as the periods of a schedule."""

from dataclasses import replace

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.profiles.columns import Headings, names_a_bus, repeated
from scacopf.formats.profiles.periods import Timing, period_edges, read_profiles
from scacopf.formats.profiles.profile import Profile
from scacopf.formats.profiles.sheet import Sheet, SheetSource
from scacopf.formats.profiles.stores import Store, with_stores
from scacopf.grid import Case, Grid
from scacopf.grid.horizon import Horizon

LARGEST_FACTOR = 10.0


def read_horizon(
    case: Case,
    sources: dict[str, SheetSource | None],
    stores: list[Store],
    timing: Timing,
    ramp_rate: float | None,
    findings: Findings,
) -> Horizon:
    """`sources` has "loads" first, and then "reactive_loads" and "availability"."""
    if sources["loads"] is None:
        raise InputError(Fault("A schedule needs a profile of its loads", "Give a path or a DataFrame"))
    given = {name: source for name, source in sources.items() if source is not None}
    profiles = read_profiles(given, timing, findings)
    loads, edges = profiles["loads"], period_edges(list(profiles.values()), timing, findings)
    count, hours = len(edges) - 1, float(edges[1] - edges[0]) / 3600
    check_counts(loads.sheet.file, periods=count, period_buses=count * len(case.grid.buses))
    headings = Headings(case.grid)
    case, stored = with_stores(case, stores, count * hours)
    grid = case.grid
    load = np.zeros((count, len(grid.buses)), dtype=complex)
    p_max, curtailable = np.tile(grid.units.p_max, (count, 1)), np.zeros(len(grid.units), dtype=bool)
    with findings.collecting():
        load = _loads(grid, headings, loads, profiles.get("reactive_loads"), edges, findings)
    if available := profiles.get("availability"):
        with findings.collecting():
            units = [headings.unit(heading) for heading in available.headings]
            _check_columns(available, headings, units, is_load=False)
            at, megawatts = available_power(
                grid, available.sheet, available.headings, units, available.values, findings
            )
            if np.isin(at, stored.unit).any():
                raise InputError(available.sheet.fault(None, "A column is for a store", "Remove it"))
            p_max[:, at], curtailable[at] = available.means(megawatts, edges), True
    if findings.faults:
        raise findings.error()
    free = curtailable | np.isin(np.arange(len(curtailable)), stored.unit)
    grid = _with_ramp_rates(grid, ramp_rate, free, count > 1, findings, case.source)
    case = replace(case, grid=grid, warnings=case.warnings + findings.warnings)
    times = tuple(map(loads.times.spelt, edges[:-1].tolist()))
    return Horizon(case, times, hours, load, p_max, curtailable, stored)


def at_power_factor(usual: Complexes, p: Floats) -> Floats:
    """The reactive demand that goes with `p`. It stays as it is where there was no real one."""
    return usual.imag * np.divide(p, usual.real, out=np.ones(p.shape), where=usual.real != 0)


def available_power(
    grid: Grid, sheet: Sheet, headings: list[str], units: list[int | None], values: Floats, findings: Findings
) -> tuple[Ints, Floats]:
    """The units in service, and what they can give in each row: in per unit, and at most their capacity."""
    if (negative := np.argwhere(values < 0)).size:
        row, column = negative[0].tolist()
        raise InputError(
            sheet.fault(row, f"The power available to {headings[column]!r} is negative", "Write 0 or more")
        )
    at = np.array(units, dtype=np.int64)
    running, capacity = grid.units.in_service[at], grid.base_mva * grid.units.p_max[at]
    for heading, runs, most, highest in zip(headings, running, capacity, values.max(axis=0), strict=True):
        if not runs:
            findings.warn(sheet.file, "Units that are out of service stay so", heading)
        elif highest > most * (1 + 1e-6):
            findings.warn(sheet.file, "Available power is capped at the unit's capacity", heading)
        elif 0 < highest <= 1 and most > LARGEST_FACTOR:
            findings.warn(
                sheet.file, "Values of at most 1 are read as MW, not as shares of the capacity", heading
            )
    return at[running], np.minimum(values / grid.base_mva, grid.units.p_max[at])[:, running]


def _loads(
    grid: Grid, headings: Headings, real: Profile, reactive: Profile | None, edges: Ints, findings: Findings
) -> Complexes:
    buses, usual = grid.buses, grid.buses.demand

    def filled(profile: Profile, part: Floats, otherwise: Floats) -> tuple[Floats, Floats | None]:
        """Per period and bus; and the factors, if the profile is a column of those."""
        at, means = (
            [headings.bus(heading) for heading in profile.headings],
            profile.means(profile.values, edges),
        )
        if at == [None] and not names_a_bus(profile.headings[0]):
            check_factors(profile.sheet, profile.headings[0], profile.values[:, 0])
            return means * part, means
        _check_columns(profile, headings, at, is_load=True)
        otherwise[:, np.array(at)] = means / grid.base_mva
        if profile is real:
            for bus in np.setdiff1d(np.flatnonzero(part), np.array(at)).tolist():
                findings.warn(
                    real.sheet.file, "Loads without a column stay as in the case", f"bus {buses.number[bus]}"
                )
        return otherwise, None

    p, factors = filled(real, usual.real, np.tile(usual.real, (len(edges) - 1, 1)))
    q = at_power_factor(usual, p) if factors is None else factors * usual.imag
    if reactive is not None:
        q, _ = filled(reactive, usual.imag, q)
    return p + 1j * q - (0.0 if buses.fixed_supply is None else buses.fixed_supply)


def check_factors(sheet: Sheet, heading: str, factors: Floats) -> None:
    if (wrong := np.flatnonzero((factors < 0) | (factors > LARGEST_FACTOR))).size:
        cause = (
            f"The column {heading!r} names no bus, so it scales all loads; but it holds {factors[wrong[0]]:g}"
        )
        raise InputError(
            sheet.fault(int(wrong[0]), cause, "Give factors such as 0.95, or a column of MW for each bus")
        )


def _check_columns(profile: Profile, headings: Headings, elements: list[int | None], is_load: bool) -> None:
    unknown = [heading for heading, at in zip(profile.headings, elements, strict=True) if at is None]
    faults = [
        headings.unknown(profile.sheet, each, is_load, not is_load) for each in unknown[: InputError.SHOWN]
    ]
    if faults := faults + repeated(profile.sheet, profile.headings, elements):
        raise InputError(faults)


def _with_ramp_rates(
    grid: Grid, share: float | None, free: Flags, matters: bool, findings: Findings, file: str
) -> Grid:
    """A `share` of its capacity per hour replaces each unit's own rate, and leaves the `free` ones none."""
    units = grid.units
    if share is None:
        if matters and (units.ramp_rate is None or np.isnan(units.ramp_rate[units.in_service]).all()):
            findings.warn(file, "The units have no ramp limits between periods. --ramp-rate gives them one")
        return grid
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share < np.inf:
        raise InputError(
            Fault(f"ramp_rate is {share!r}", "Give a share of each unit's capacity per hour, such as 0.3")
        )
    rate = np.where(free, np.nan, share * (units.p_max.clip(0.0) - units.p_min.clip(max=0.0)))
    if grid.links is not None:
        rate[grid.links.sending] = rate[grid.links.receiving] = np.nan
    return replace(grid, units=replace(units, ramp_rate=rate))
