"""Reads a case: its network, costs, participation factors and outages."""

from dataclasses import replace
from os import PathLike
from os.path import exists
from pathlib import Path
from typing import NamedTuple

from scacopf.collector import collector_paused
from scacopf.errors import Fault, InputError
from scacopf.formats import recognise
from scacopf.formats.elements import Elements
from scacopf.formats.findings import Findings
from scacopf.formats.labels import Contingencies, labelled_outages, labels_in
from scacopf.formats.locate import MATPOWER, NET_IN_MEMORY, PANDAPOWER, CaseFiles, companion, locate
from scacopf.formats.matpower.reader import read_matpower
from scacopf.formats.outages.change_table import read_change_table
from scacopf.formats.outages.changes import Equipment
from scacopf.formats.outages.con import read_con
from scacopf.formats.outages.cont import read_cont
from scacopf.formats.outages.events import resolve
from scacopf.formats.outages.monitored import with_monitoring
from scacopf.formats.outages.selection import KEYWORDS, select_outages
from scacopf.formats.outages.subsystems import Subsystems
from scacopf.formats.psse.inl import read_inl
from scacopf.formats.psse.raw import read_raw
from scacopf.formats.psse.rop import read_rop
from scacopf.grid import Case, Costs, Grid, Outage, State, Units

RULES = ("competition", "file")
_DEFAULT_OUTAGES = "n-1"
Choice = str | PathLike[str] | None


def load_case(
    path: str | PathLike[str] | object,
    contingencies: Contingencies = None,
    *,
    rules: str | None = None,
    subsystems: str | PathLike[str] | None = None,
    monitor: str | PathLike[str] | None = None,
) -> Case:
    """Read a case: its network, costs, participation factors and outages.

    Parameters
    ----------
    path : path or pandapower net
        A PSS/E, MATPOWER or pandapower file, a folder that holds one, or a net.
    contingencies : path, str or list of str, optional
        Replaces the case's own outage list: a .con or .cont file, a MATPOWER change table, or one of "n-1",
        "branches", "generators" and "none". A case without a list gets "n-1". Labels choose among the case's
        own outages and those of "n-1".
    rules : {"competition", "file"}, optional
        Whether devices follow the competition's conventions, or do what the file says. The default is
        "competition" for a case with a .rop file, and "file" for every other.
    subsystems : path, optional
        The .sub file that rules refer to. By default it is looked for beside the outage list.
    monitor : path or "all", optional
        A .mon file, which chooses the limits that count. By default it is the one with the stem of the outage
        list or the network, if there is one. With "all", every limit counts.

    Returns
    -------
    Case
        Whatever is approximated or left out is in its `warnings`.

    Raises
    ------
    InputError
        If the input is bad, with every fault that was found.

    Examples
    --------
    >>> import scacopf
    >>> case = scacopf.load_case("data/ieee14", "generators")
    >>> len(case.grid.buses), len(case.outages)
    (14, 5)
    """
    _check_types(path, subsystems, monitor)
    findings, labels = Findings(), labels_in(contingencies)
    listed = contingencies if isinstance(contingencies, str | PathLike) else None
    if isinstance(path, str | PathLike):
        files = locate(Path(path), wants_outages=listed is None)
        source, network = str(path), str(files.network)
        listed = files.outages if listed is None else listed
    else:
        files, source, network = None, NET_IN_MEMORY, NET_IN_MEMORY
    if rules is None:
        rules = "competition" if files and files.costs is not None else "file"
    elif not isinstance(rules, str) or rules not in RULES:
        raise InputError(Fault(f"rules is {rules!r}", f"Give {' or '.join(RULES)}"))
    parts, lists = None, _Lists.beside(files, listed, subsystems, monitor)
    with findings.collecting():
        parts = _read_files(files, findings, rules) if files else _read_pandapower(path, findings, rules)
    outages: tuple[Outage, ...] = ()
    if parts is not None:
        grid, start, elements = parts
        grid = replace(grid, rules=rules, pickup="island" if rules == "file" else "area")
        equipment = Equipment(grid, start, elements)
        named = Subsystems(lists.subsystems, grid.buses, elements, findings)
        with findings.collecting(), collector_paused():
            if labels is None or listed is not None:
                outages = _outages(listed, equipment, named, network, findings)
            if labels is not None and not findings.faults:
                outages = labelled_outages(labels, outages, grid, network, findings)
                findings.left_out = [outage for outage in findings.left_out if outage.label in labels]
        if lists.monitor is not None and not findings.faults:
            with findings.collecting():
                grid = with_monitoring(lists.monitor, equipment, named, findings)
    if findings.faults:
        findings.faults = recognise.condensed(findings.faults, _expected_kinds(files, lists))
        raise findings.error()
    unchecked = (tuple(findings.left_out), findings.unsupplied_mw, tuple(findings.unchecked))
    return Case(grid, outages, start, findings.warnings, source, *unchecked)


def _check_types(path: object, subsystems: object, monitor: object) -> None:
    faults = [
        Fault(f"{name} is of type {type(value).__name__}", "Give a path")
        for name, value in (("subsystems", subsystems), ("monitor", monitor))
        if not isinstance(value, str | PathLike | None)
    ]
    # By its name, since pandapower is slow to import.
    is_net = any(kind.__name__ == "pandapowerNet" for kind in type(path).__mro__)
    if not (is_net or isinstance(path, str | PathLike)):
        remedy = "Give the path of a file or a folder, or a pandapower net"
        faults.append(Fault(f"The case is of type {type(path).__name__}", remedy))
    if faults:
        raise InputError(faults)


class _Lists(NamedTuple):
    outages: Path | None
    subsystems: Path | None
    monitor: Path | None

    @classmethod
    def beside(
        cls, files: CaseFiles | None, outages: Choice, subsystems: Choice, monitor: Choice
    ) -> "_Lists":
        listed = None if outages is None or outages in KEYWORDS else Path(outages)
        near = [file for file in (listed, files and files.network) if isinstance(file, Path)]
        monitored = (
            companion(".mon", near) if monitor is None else None if monitor == "all" else Path(monitor)
        )
        near = [file for file in (listed, monitored) if file] + near
        return cls(
            listed, companion(".sub", near, True) if subsystems is None else Path(subsystems), monitored
        )


def _expected_kinds(files: CaseFiles | None, lists: _Lists) -> dict[Path, str]:
    """Of the text files. The readers of binary ones say themselves what they have found."""
    networks = {".raw": recognise.RAW, ".m": recognise.MATPOWER_CASE, ".json": recognise.JSON}
    outages = {".cont": recognise.CONT, ".m": recognise.CHANGE_TABLE, ".mat": None}
    kinds = [(lists.subsystems, recognise.SUB), (lists.monitor, recognise.MON)]
    expected: list[tuple[Path | None, str | None]] = [*kinds]
    if lists.outages:
        expected.append((lists.outages, outages.get(lists.outages.suffix.lower(), recognise.CON)))
    if files:
        expected += [(files.costs, recognise.ROP), (files.participation, recognise.INL)]
        expected.append((files.network, networks.get(files.network.suffix.lower())))
    return {path: kind for path, kind in expected if path and kind}


def _read_files(files: CaseFiles, findings: Findings, rules: str) -> tuple[Grid, State, Elements]:
    suffix = files.network.suffix.lower()
    if suffix in MATPOWER:
        grid, start, elements = read_matpower(files.network, findings, rules)
        return grid, start, replace(elements, has_unit_ids=False)
    if suffix in PANDAPOWER:
        return _read_pandapower(files.network, findings, rules)
    draft = read_raw(files.network, findings, rules)
    grid = draft.grid()
    costs = _read_costs(files, grid, draft.elements, findings)
    units = _read_participation(files, grid, draft.elements, findings)
    return replace(grid, units=units, costs=costs), draft.start(), draft.elements


def _read_pandapower(source: object, findings: Findings, rules: str) -> tuple[Grid, State, Elements]:
    # pandapower is slow to import.
    from scacopf.formats.pandapower.reader import read_pandapower

    return read_pandapower(source, findings, rules)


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
        if (found := recognise.looks_like(files.participation)) is not None:
            raise InputError(Fault("The file lists no units", found[1], str(files.participation)))
        findings.warn(str(files.participation), f"The file lists no units, {consequence}")
    return grid.units


def _outages(
    choice: Choice, equipment: Equipment, subsystems: Subsystems, network: str, findings: Findings
) -> tuple[Outage, ...]:
    grid = equipment.grid
    if choice is None:
        findings.warn(network, f"There is no outage list, so the outages are those of {_DEFAULT_OUTAGES}")
        choice = _DEFAULT_OUTAGES
    if isinstance(choice, str) and choice in KEYWORDS:
        # A grid with faults may refer to buses that it does not have.
        return () if findings.faults else select_outages(grid, choice, network, findings)
    path = Path(choice)
    if not path.suffix and not exists(path):
        remedy = f"Give a file or one of {', '.join(KEYWORDS)}; scacopf contingencies makes other lists"
        raise InputError(Fault("There is no such outage list", remedy, str(path)))
    if path.suffix.lower() in MATPOWER:
        outages = () if findings.faults else read_change_table(path, grid, equipment.elements, findings)
    elif path.suffix.lower() == ".cont":
        outages = resolve(read_cont(path, findings), equipment, str(path), findings)
    else:
        outages = read_con(path, equipment, subsystems, findings)
    if not outages:
        findings.warn(str(path), "The list holds no outages, so only the base case is studied")
    return outages
