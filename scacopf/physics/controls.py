"""Records in a case which devices the dispatch sets, and what acts after an outage."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.grid import Buses, Case, Grid, Outage
from scacopf.grid.devices import NOTHING, BankRow, Banks
from scacopf.physics.devices import Devices

_OWN_RULES = "Add --rules file"


def with_controls(
    case: Case,
    controls: Iterable[str] | None,
    after_outage: str | None,
    step_cost: float = 0.0,
    dispatches: bool = True,
) -> Case:
    """What is not given stays as the case has it. A study that `dispatches` sets the shunts by default."""
    grid = case.grid
    chosen = grid.controls if controls is None else tuple(sorted(set(controls) - {"none"}))
    after_outage, step_cost = after_outage or grid.after_outage, step_cost or grid.step_cost
    if (chosen, after_outage, step_cost) == (grid.controls, grid.after_outage, grid.step_cost):
        return case
    if grid.rules != "file" and {"taps", "shifters"} & set(chosen or ()):
        raise InputError(
            Fault("The competition's rules keep taps and shifters fixed", _OWN_RULES, case.source)
        )
    if grid.rules != "file" and after_outage == "automatic":
        raise InputError(Fault("The competition's rules have no automatic controls", _OWN_RULES, case.source))
    buses = replace(grid.buses, shunt_band=None)
    if chosen is None and after_outage == "optimised" and not step_cost:
        return replace(case, grid=replace(grid, buses=buses, after_outage=after_outage))
    if chosen is None:
        is_set = (dispatches or after_outage == "optimised") and (buses.b_max > buses.b_min).any()
        chosen = ("shunts",) if is_set else ()
    if not dispatches and after_outage is None:
        after_outage = "optimised" if controls is not None else None

    banks = _all_banks(case)
    ranges = np.array([buses.b_min, buses.b_max])
    ranges[0, banks.bus] = np.minimum(ranges[0, banks.bus], np.minimum(banks.low, banks.position))
    ranges[1, banks.bus] = np.maximum(ranges[1, banks.bus], np.maximum(banks.high, banks.position))
    wider = replace(buses, b_min=ranges[0], b_max=ranges[1])
    grid = replace(
        grid,
        buses=wider,
        banks=banks or None,
        controls=chosen,
        after_outage=after_outage,
        step_cost=step_cost,
    )
    devices = Devices(grid)
    return replace(
        case,
        grid=grid,
        start=replace(case.start, taps=devices.taps.position if devices.moves_taps else None),
        outages=tuple(_losing_banks(outage, buses, wider) for outage in case.outages),
        warnings=case.warnings + _in_vain(grid, devices),
    )


def idle_controllers(grid: Grid) -> tuple[str, ...]:
    """A warning, if the file's own controllers would move taps that a study without a choice holds."""
    if grid.taps is None or grid.controls is not None or grid.after_outage is not None:
        return ()
    if not (count := int(np.count_nonzero(grid.taps.regulates != NOTHING))):
        return ()
    return (
        f"Taps and phase shifters under automatic control stay where the file has them: {count:,}. "
        "--after-outage automatic lets them act, and --controls taps,shifters lets solve set them.",
    )


def _all_banks(case: Case) -> Banks:
    """Those that the file describes, and a continuous one for every other range of switched shunts."""
    buses, known = case.grid.buses, case.grid.banks or Banks.joined([])
    bands = np.full((2, len(buses)), np.nan) if buses.shunt_band is None else buses.shunt_band
    b = np.clip(case.start.b, buses.b_min, buses.b_max)
    others = Banks.joined(
        [
            BankRow(bus, buses.b_min[bus], buses.b_max[bus], b[bus], band=tuple(bands[:, bus]))
            for bus in np.setdiff1d(np.flatnonzero(buses.b_max > buses.b_min), known.bus).tolist()
        ]
    )
    names = Banks.__dataclass_fields__
    return Banks(**{name: np.hstack([getattr(known, name), getattr(others, name)]) for name in names})


def _losing_banks(outage: Outage, old: Buses, new: Buses) -> Outage:
    """An outage that takes all the shunts of a bus takes their wider range too."""

    def lost(bus: int, g: float, b: float, low: float, high: float) -> tuple[int, float, float, float, float]:
        if old.b_min[bus] or old.b_max[bus]:
            is_whole = np.allclose([low, high], [old.b_min[bus], old.b_max[bus]])
        else:
            is_whole = np.isclose(b, old.b_shunt[bus])
        return (bus, g, b, *((float(new.b_min[bus]), float(new.b_max[bus])) if is_whole else (low, high)))

    return replace(outage, shunts=tuple(lost(*each) for each in outage.shunts)) if outage.shunts else outage


def _in_vain(grid: Grid, devices: Devices) -> tuple[str, ...]:
    is_shifter = devices.taps.is_shifter
    counts = {"taps": (~is_shifter).sum(), "shifters": is_shifter.sum(), "shunts": len(devices.banks)}
    missing = [name for name in grid.controls or () if not counts[name]]
    warnings = [f"The case has no {' and no '.join(missing)} that can move."] if missing else []
    if grid.after_outage == "automatic" and not devices.is_automatic.any():
        warnings.append("No device has a controller of its own, so only the units act after an outage.")
    return tuple(warnings)
