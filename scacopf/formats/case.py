"""Reads a case: its network, costs, participation factors and outages."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from scacopf.formats.con import read_con
from scacopf.formats.cont import read_cont
from scacopf.formats.elements import Elements
from scacopf.formats.findings import Findings
from scacopf.formats.inl import read_inl
from scacopf.formats.locate import CaseFiles, locate
from scacopf.formats.outages import resolve
from scacopf.formats.raw.reader import read_raw
from scacopf.formats.rop import read_rop
from scacopf.grid import Case, Costs, Grid, Outage, Units


def load_case(path: str | PathLike[str], contingencies: str | PathLike[str] | None = None) -> Case:
    """Read the case in a folder, or the one that a .raw, .rop, .inl or .con file belongs to.

    `contingencies` is a .con or .cont file that replaces the case's own outage list. Whatever is
    approximated or left out is in `Case.warnings`. Bad input raises `InputError` with every fault found.
    """
    files = locate(Path(path), None if contingencies is None else Path(contingencies))
    findings = Findings()
    draft = None
    with findings.collecting():
        draft = read_raw(files.network, findings)
    if draft is None:
        raise findings.error()
    grid = draft.grid()
    costs = _read_costs(files, grid, draft.elements, findings)
    units = _read_participation(files, grid, draft.elements, findings)
    outages = _read_outages(files, draft.elements, findings)
    if findings.faults:
        raise findings.error()
    return Case(replace(grid, units=units, costs=costs), outages, draft.start(), findings.warnings, str(path))


def _read_costs(files: CaseFiles, grid: Grid, elements: Elements, findings: Findings) -> Costs | None:
    if files.costs is None:
        findings.warn(str(files.network), "There is no .rop file, so the units have no costs")
        return None
    with findings.collecting():
        return read_rop(files.costs, grid, elements, findings)
    return None


def _read_participation(files: CaseFiles, grid: Grid, elements: Elements, findings: Findings) -> Units:
    consequence = "so units respond to outages in proportion to their capacity"
    if files.participation is None:
        findings.warn(str(files.network), f"There is no .inl file, {consequence}")
        return grid.units
    with findings.collecting():
        participation = read_inl(files.participation, grid, elements, findings)
        if participation is not None:
            return replace(grid.units, participation=participation)
        findings.warn(str(files.participation), f"The file lists no units, {consequence}")
    return grid.units


def _read_outages(files: CaseFiles, elements: Elements, findings: Findings) -> tuple[Outage, ...]:
    if files.outages is None:
        findings.warn(str(files.network), "There is no outage list, so only the base case is studied")
        return ()
    read = read_cont if files.outages.suffix.lower() == ".cont" else read_con
    with findings.collecting():
        return resolve(read(files.outages, findings), elements, str(files.outages), findings)
    return ()
