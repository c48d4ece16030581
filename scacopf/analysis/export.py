"""`export`: a run's base case, or what an outage leaves of it, in a format that other programs read."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_atomically, write_error
from scacopf.formats.fitting import fit_to_competition
from scacopf.formats.matpower.writer import write_matpower
from scacopf.formats.outages.monitored import MONITORED
from scacopf.formats.outages.selection import KEYWORDS
from scacopf.formats.profiles.scenarios import without_scenarios
from scacopf.formats.psse.writer import write_case
from scacopf.formats.solution import read_solution1
from scacopf.grid import Case
from scacopf.storage.fingerprint import layout
from scacopf.storage.folder import RunFolder
from scacopf.storage.run_case import case_for_run
from scacopf.storage.stored_case import read_stored_case
from scacopf.storage.stored_run import peek_at_summary, period_folder

if TYPE_CHECKING:
    from scacopf.analysis.after_outage import AfterOutage

_FORMATS = {".m": "matpower", ".mat": "matpower", ".json": "pandapower", "": "competition"}
_COMPETITION_FILES = ("case.raw", "case.rop", "case.inl", "case.con")
_EMERGENCY_COLUMNS = {
    "min_vm_nminus1_pu": "min_vm_pu",
    "max_vm_nminus1_pu": "max_vm_pu",
    "max_loading_nminus1_percent": "max_loading_percent",
    "max_loading_percent_nminus1": "max_loading_percent",
}
"""Of a pandapower net, each with the column that it replaces. The last has the last word."""


def export(
    case: Case | str | PathLike[str] | None,
    folder: str | PathLike[str],
    to: str | PathLike[str],
    *,
    format: str | None = None,
    contingencies: str | PathLike[str] | None = None,
    overwrite: bool = False,
    period: int | str | None = None,
    outage: str | None = None,
) -> tuple[str, ...]:
    """Write a case with the base case of a run as its operating point.

    Parameters
    ----------
    case : Case, path or None
        The case that was solved. With None, it is the run's own.
    folder : path or Result
        The run, or any folder with a `solution1.txt`.
    to : path
        The file to write, or the folder for the competition's four files.
    format : {"matpower", "pandapower", "competition"}, optional
        By default it follows from the suffix of `to`: .m or .mat, .json, or none.
    contingencies : path or str, optional
        For "competition", the outages to list in place of the case's own, as in `Options`.
    overwrite : bool
        Whether existing files may be replaced.
    period : int or str, optional
        Of a schedule: its number from 1, or its time. The file gets that period's loads, limits and stores.
    outage : str, optional
        A label, as for `explain`. The file then holds the case after that outage, with its actions and with
        the emergency limits as its limits, so that a plain power flow gives the run's flows.

    Returns
    -------
    tuple of str
        Notes on what the format cannot hold, and on a run that is not finished or not feasible.

    Raises
    ------
    InputError
        If the format is not known, a file exists, the case or the solution cannot be read, or the run
        has no such outage.
    ScacopfError
        If a file cannot be written.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> notes = scacopf.export(None, result, "solved.m")
    >>> len(scacopf.load_case("solved.m").grid.buses)
    14
    """
    target, run = Path(to), period_folder(RunFolder(folder), period)
    solution, (summary, notes) = run.solution1, _summary(run)
    format = format or _FORMATS.get("" if target.is_dir() else target.suffix.lower())
    if format not in _FORMATS.values():
        remedy = "Name a .m or .json file, or a folder for PSS/E files; or give --format"
        raise InputError(Fault("The format is not known", remedy, str(target)))
    files = [target / name for name in _COMPETITION_FILES] if format == "competition" else [target]
    if not overwrite and (taken := [str(file) for file in files if file.exists()]):
        raise InputError(
            Fault("The file exists", "Choose another name, or give --overwrite", file) for file in taken
        )
    if outage is not None and contingencies is not None:
        raise InputError(Fault("The case after an outage has no outage list", "Leave out --contingencies"))
    if case is None or period is not None or "period" in summary:
        case = _own_case(run, summary, format, contingencies)
    case = case_for_run(case, run, contingencies if format == "competition" and outage is None else "none")
    after = None if outage is None else _after(case, run, outage)
    if case.outages and case.outages[0].scenario:
        case = without_scenarios(case)
        notes.append("The scenarios are not exported.")
    if any(MONITORED in warning for warning in case.warnings):
        notes.append("The limits that the run's .mon file did not monitor are not exported.")
    solved = after.case if after else replace(case, start=read_solution1(solution, case.grid))
    notes += after.notes if after else []
    try:
        files[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(target, error) from error
    if format == "competition":
        fitted, changes = fit_to_competition(solved)
        write_case(fitted, target)
        return (*notes, *changes)
    if format == "matpower":
        notes += write_matpower(solved, solved.start, target)
    else:
        notes += _write_pandapower(solved, solution, summary.get("cost", float("nan")), target, after)
    if after:
        return tuple(notes)
    return (
        *notes,
        "The file holds the base case only: outages and their responses stay in the run's folder.",
    )


def _after(case: Case, run: RunFolder, label: str) -> "AfterOutage":
    """Of the run's own case. The one that is given only says where its file is."""
    from scacopf.analysis.after_outage import after_outage  # Only this export needs the solver.
    from scacopf.analysis.replay import Replay

    replay = Replay(run)
    if layout(case) != layout(replay.case):
        raise InputError(Fault("The run is of another grid", "Give its case, or none", str(run.path)))
    after = after_outage(replay, label)
    return replace(after, case=replace(after.case, source=case.source))


def _summary(run: RunFolder) -> tuple[dict[str, Any], list[str]]:
    """It is empty for the solution of another solver. The notes are what it says against the solution."""
    try:
        summary = peek_at_summary(run)
    except InputError as error:
        return {}, [str(error)]
    if summary and not summary.get("complete"):
        return summary, ["The run is not finished: this is its best dispatch so far."]
    return summary, ["The run's solution is not feasible."] * (summary.get("feasible") is False)


def _own_case(
    run: RunFolder, summary: dict[str, Any], format: str | None, contingencies: object
) -> Case | str:
    """The stored one, unless its file is needed: to name the elements of an outage list, or as the net."""
    source = summary.get("case")
    is_net = format == "pandapower" and str(source).lower().endswith(".json") and Path(str(source)).exists()
    if run.case.exists() and not is_net and (contingencies is None or contingencies in KEYWORDS):
        return read_stored_case(run.case, "Give the case too")
    if not isinstance(source, str) or not source or not Path(source).exists():
        raise InputError(
            Fault(
                f"The run's case {source or 'is not known, and'} cannot be found",
                "Give the case too",
                str(run.path),
            )
        )
    return source


def _write_pandapower(
    solved: Case, solution: Path, cost: float, target: Path, after: "AfterOutage | None"
) -> list[str]:
    from scacopf.formats.pandapower.after_outage import apply_outage
    from scacopf.formats.pandapower.builder import build_net
    from scacopf.formats.pandapower.conversion import quietly
    from scacopf.formats.pandapower.document import dump_net, load_net
    from scacopf.formats.pandapower.filling import fill_net

    source = Path(solved.source)
    with quietly():
        if source.suffix.lower() == ".json" and source.exists():
            net, undecoded = load_net(source)
            if after is None:
                notes = fill_net(net, solution, cost, solved.grid.rules)
            else:
                notes = apply_outage(net, solved.grid.rules, after.outage, after.state)
                _take_emergency_limits(net)
        else:
            (net, notes), undecoded = build_net(solved.grid, solved.start), {}
        write_atomically(target, dump_net(net, undecoded))
    return notes


def _take_emergency_limits(net: Any) -> None:
    for table in ("bus", "line", "trafo", "trafo3w"):
        for emergency, normal in _EMERGENCY_COLUMNS.items():
            if emergency in net[table] and (given := net[table][emergency].notna()).any():
                net[table].loc[given, normal] = net[table].loc[given, emergency].astype(float)
