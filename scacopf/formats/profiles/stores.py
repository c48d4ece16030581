"""The stores of a schedule, as units of its case."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.grid import Case, Costs
from scacopf.grid.ties import NO_STORES, Stores

ROUNDING = 1e-9


@dataclass(frozen=True)
class Store:
    """In MW and MWh."""

    name: str
    bus: int
    discharge_mw: float
    charge_mw: float
    capacity: float
    least: float
    first: float
    last: float
    """NaN if it is free. If `first` is NaN too, the store is cyclic."""
    charging: float
    discharging: float
    response_hours: float
    """For how long it must be able to answer an outage; zero if it takes no part."""
    file: str
    line: int | None = None
    unit: int | None = None
    """Where the case has it as a unit already."""
    decay: float = 0.0
    """The rate of its self-discharge, per hour."""
    value: float = 0.0
    """In $, of each MWh that is left at the end."""

    @property
    def energy_range(self) -> tuple[float, float]:
        """A response may take it to full power in either direction."""
        return (
            self.least + self.response_hours * self.discharge_mw / self.discharging,
            self.capacity - self.response_hours * self.charge_mw * self.charging,
        )

    def fault(self, hours: float) -> Fault | None:
        """What keeps it from any schedule of that length."""
        low, high = self.energy_range
        ends = {
            verb: mwh for verb, mwh in (("begins", self.first), ("ends", self.last)) if not math.isnan(mwh)
        }
        kept = math.exp(-self.decay * hours)
        gained = (-math.expm1(-self.decay * hours) / self.decay if self.decay else hours) / (1 - ROUNDING)
        first = ends.get("begins", low)
        lowest = kept * first - gained * self.discharge_mw / self.discharging
        highest = kept * first + gained * self.charge_mw * self.charging
        if not all(low - ROUNDING <= mwh <= high + ROUNDING for mwh in ends.values() or [low]):
            given = " and ".join(f"{verb} with {mwh:g}" for verb, mwh in ends.items())
            cause = f"{f'{given} MWh, but ' * bool(ends)}must stay from {low:g} to {high:g}"
            remedy = "Correct its states of charge" if ends else "Correct its least energy"
            if self.response_hours:
                cause, remedy = (
                    f"{cause}, to hold the energy for an outage",
                    f"{remedy}, or shorten its response",
                )
        elif "ends" in ends and not lowest <= self.last <= highest:
            cause = f"cannot get from {self.first:g} to {self.last:g} MWh in {hours:g} h"
            cause += " against its self-discharge" * (self.decay > 0 and self.last > highest)
            remedy = "Change its last state of charge, or schedule more periods"
        elif highest < low - ROUNDING:
            cause = f"cannot keep {low:g} MWh for {hours:g} h against its self-discharge"
            remedy = "Correct its self-discharge, its power while it charges, or its least energy"
        else:
            return None
        return Fault(f"The store {self.name!r} {cause}", remedy, self.file, self.line)


def with_stores(case: Case, stores: list[Store], hours: float) -> tuple[Case, Stores]:
    """New units have no cost and no reactive power. One that responds shares a loss by its power."""
    if faults := [fault for store in stores if (fault := store.fault(hours))]:
        raise InputError(faults)
    if not stores:
        return case, NO_STORES
    own, new = len(case.grid.units), [store for store in stores if store.unit is None]
    usual = case.grid.units
    per_power = usual.participation @ usual.in_service / (usual.p_max.clip(0.0) @ usual.in_service or 1.0)
    case, places = _with_units(case, new), count(own)
    at = np.array([next(places) if store.unit is None else store.unit for store in stores], dtype=np.int64)
    grid, units, responds = (
        case.grid,
        case.grid.units,
        np.array([store.response_hours > 0 for store in stores]),
    )
    participation, ramp = (
        units.participation.copy(),
        np.full(len(units), np.nan) if units.ramp is None else units.ramp.copy(),
    )
    participation[at] = responds * (per_power or 1.0) * units.p_max[at]
    ramp[at] = responds * (units.p_max - units.p_min)[at]
    grid = replace(grid, units=replace(units, participation=participation, ramp=ramp))
    energies = np.array([(s.capacity, *s.energy_range, s.first, s.last) for s in stores]).T / grid.base_mva
    efficiencies = np.array([(store.charging, store.discharging) for store in stores]).T
    unchecked = (f"the loss of {'a store' if len(new) == 1 else 'the stores'}",) * bool(new and case.outages)
    stored = Stores(at, *energies, *efficiencies)
    decay, value = np.array([(store.decay, store.value * grid.base_mva) for store in stores]).T
    if decay.any() or value.any():
        stored = replace(stored, decay=decay, value=value)
    return replace(case, grid=grid, unchecked=case.unchecked + unchecked), stored


def _with_units(case: Case, new: list[Store]) -> Case:
    """Each gets the next number at its bus for an ID, as it would in a MATPOWER file."""
    grid, units, nothing = case.grid, case.grid.units, np.zeros(len(new))
    taken, at_bus, ids = set(zip(units.bus.tolist(), units.id, strict=True)), Counter(units.bus.tolist()), []
    for store in new:
        ids.append(next(str(n) for n in count(at_bus[store.bus] + 1) if (store.bus, str(n)) not in taken))
        at_bus[store.bus] = int(ids[-1])
    added = {
        "bus": np.array([store.bus for store in new], dtype=np.int64),
        "p_min": np.array([-store.charge_mw for store in new]) / grid.base_mva,
        "p_max": np.array([store.discharge_mw for store in new]) / grid.base_mva,
        **{"in_service": nothing == 0, "fixed_q": nothing == 0, "ramp_rate": nothing + np.nan},
        **dict.fromkeys(["q_min", "q_max", "participation", "ramp"], nothing),
    }
    units = replace(units, fixed_q=~units.regulating)
    longer = {
        name: np.append(old, more)
        for name, more in added.items()
        if (old := getattr(units, name)) is not None
    }
    names = (units.name or ("",) * len(units)) + tuple(store.name for store in new)
    assert grid.costs is not None
    costs = Costs(
        np.pad(grid.costs.polynomial, ((0, len(new)), (0, 0))),
        grid.costs.tables + (np.zeros((0, 2)),) * len(new),
    )
    grid = replace(grid, units=replace(units, id=units.id + tuple(ids), name=names, **longer), costs=costs)
    start = replace(case.start, p=np.append(case.start.p, nothing), q=np.append(case.start.q, nothing))
    return replace(case, grid=grid, start=start)
