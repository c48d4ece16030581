"""The case of an existing run: it keeps the rules that it was made with."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from scacopf.errors import InputError
from scacopf.formats.case import Choice, Contingencies
from scacopf.formats.outages.monitored import monitored_like
from scacopf.formats.source import CaseSource, resolve_case
from scacopf.grid import Case
from scacopf.physics.choices import for_plain_flow, with_pickup
from scacopf.physics.controls import with_controls
from scacopf.storage import stored_case
from scacopf.storage.archive import read_archive
from scacopf.storage.checkpoint import FORMAT_VERSION
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_case import read_stored_case


def stored_or_given(source: CaseSource) -> CaseSource:
    """A run's `case.npz` is a case too.
    For a period of a schedule, it is the only file that has its loads."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix == ".npz":
        return replace(read_stored_case(Path(source), "Give the case.npz of a run"), source=str(source))
    return source


def case_for_run(
    source: CaseSource,
    folder: RunFolder,
    contingencies: Contingencies,
    rules: str | None = None,
    pickup: str | None = None,
    subsystems: Choice = None,
    monitor: Choice = None,
) -> Case:
    """The rules, the controls and what is monitored default to those of the run in `folder`, if any."""
    source, stored = stored_or_given(source), None
    with suppress(InputError):
        stored = read_stored_case(folder.case, "")

    def resolved(source: CaseSource, rules: str | None) -> Case:
        if stored is None or monitor is not None or isinstance(source, Case):
            return resolve_case(source, contingencies, rules, subsystems, monitor)
        return monitored_like(resolve_case(source, contingencies, rules, subsystems, "all"), stored)

    def as_stored(case: Case) -> Case:
        if (
            stored is None
            or not np.array_equal(case.grid.buses.number, stored.grid.buses.number)
            or case.grid.rules != stored.grid.rules
        ):
            return case
        if _version(folder.case, stored_case.FORMAT_VERSION) < 4:
            return _as_first_read(case, stored)
        grid = stored.grid
        return with_controls(case, grid.controls, grid.after_outage, grid.step_cost)

    if rules is not None or stored is None:
        if rules is None and not isinstance(source, Case) and _has_only_a_checkpoint(folder):
            rules = "competition"
        return as_stored(with_pickup(resolved(source, rules), pickup))
    if isinstance(source, Case) and source.grid.rules != stored.grid.rules:
        if not _same_demand(source, stored):
            return with_pickup(resolved(source, None), pickup)
        # It was loaded with other rules, and its file may be gone.
        source = replace(source, grid=stored.grid, start=stored.start, outages=stored.outages)
    case = as_stored(with_pickup(resolved(source, stored.grid.rules), pickup or stored.grid.pickup))
    is_plain = stored.grid.units.external is not None or stored.grid.buses.set_point is not None
    return for_plain_flow(case) if is_plain else case


def _version(path: Path, newest: int) -> int:
    return read_archive(path, newest, lambda header, _: int(header["format_version"]), "", "")


def _as_first_read(case: Case, stored: Case) -> Case:
    """A run keeps its model. Those of early releases had constant loads, and no remote regulation."""
    grid = case.grid
    if all(
        part is None
        for part in (grid.buses.load_shares, grid.units.regulated_bus, grid.buses.v_change, grid.interfaces)
    ):
        return case
    buses, units = (
        replace(grid.buses, load_shares=None, v_change=None),
        replace(grid.units, regulated_bus=None, reactive_share=None),
    )
    return replace(
        case,
        grid=replace(grid, buses=buses, units=units, interfaces=None),
        start=stored.start,
        warnings=tuple(dict.fromkeys(case.warnings + stored.warnings)),
        unchecked=stored.unchecked,
    )


def _has_only_a_checkpoint(folder: RunFolder) -> bool:
    """As runs had before there was a choice of rules."""
    if folder.checkpoint.exists() and not folder.case.exists():
        with suppress(InputError):  # Whoever needs the checkpoint reports its damage.
            return _version(folder.checkpoint, FORMAT_VERSION) < 3
    return False


def _same_demand(one: Case, other: Case) -> bool:
    """DC links are loads under one set of rules, and units under the other."""
    first, second = one.grid.buses, other.grid.buses
    if not np.array_equal(first.number, second.number):
        return False
    differs = ~np.isclose(first.p_load, second.p_load)
    for grid in (one.grid, other.grid):
        if grid.links is not None:
            differs[grid.units.bus[[*grid.links.sending, *grid.links.receiving]]] = False
    return not differs.any()
