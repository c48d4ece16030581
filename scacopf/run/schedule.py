"""`schedule`: from a case and its profiles to a run folder."""

import math
import os
from collections.abc import Callable
from numbers import Real
from typing import Any

from scacopf.decomposition.windows import plan_windows
from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_atomically
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.locate import NET_IN_MEMORY
from scacopf.formats.profiles.account import Account
from scacopf.formats.profiles.choices import Choices
from scacopf.formats.profiles.horizon import read_horizon
from scacopf.formats.profiles.periods import Timing
from scacopf.formats.profiles.sheet import SheetSource
from scacopf.formats.profiles.store_tables import read_stores, stores_in_net
from scacopf.formats.profiles.stores import Store
from scacopf.formats.source import CaseSource
from scacopf.grid import Case
from scacopf.grid.horizon import Horizon
from scacopf.parallel import on_master
from scacopf.results.schedule_result import Schedule
from scacopf.run.loading import PathLike, case_to_dispatch, folder_for
from scacopf.run.log import RunLog
from scacopf.run.opening import open_run
from scacopf.run.options import Options, options_from
from scacopf.run.progress import Observer
from scacopf.run.windowed import earlier_plan, solve_in_windows
from scacopf.storage.folder import RunFolder

ONE_PERIOD_ONLY = ("method", "bound", "load_range", "scenarios")
MOST_FOLDERS = 999


def schedule(
    case: CaseSource,
    loads: SheetSource,
    out: PathLike | None = None,
    options: Options | None = None,
    *,
    reactive_loads: SheetSource | None = None,
    availability: SheetSource | None = None,
    costs: SheetSource | None = None,
    storage: SheetSource | None = None,
    start: object = None,
    periods: int | None = None,
    step: float | None = None,
    ramp_rate: float | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    time_marks: str | None = None,
    row_minutes: float | None = None,
    columns: str | None = None,
    per_unit: str | None = None,
    decimal: str | None = None,
    window: float | None = None,
    period_folders: bool | None = None,
    observer: Observer | None = None,
    on_read: Callable[[str], object] | None = None,
    **keywords: Any,
) -> Schedule:
    """Find the cheapest dispatch over several periods that survives the outages in each.

    Ramp limits and stores tie the periods together. A profile is a CSV, Excel or Parquet file with a time
    column, or a DataFrame with its times in the index. `profiles.txt` in the run's folder says how they
    were read. Under an MPI launcher, call it on every rank.

    Parameters
    ----------
    case : Case, path or pandapower net
        Anything but a `Case` is read by `load_case`. A net's controllable `storage` is scheduled too.
    loads : path, DataFrame, Series, dict or "net"
        A column per bus, area or element of a net, or one for the whole system. "net" takes a SimBench
        net's own profiles. A dict has a frame for each key such as ("load", "p_mw").
    out : path, optional
        The run's folder. By default a new temporary folder, which is kept.
    options : Options, optional
        As for `solve`, but for `method`, `bound`, `load_range` and `scenarios`.
    reactive_loads : path or DataFrame, optional
        A column of Mvar per bus. Without one, a bus keeps its power factor.
    availability : path or DataFrame, optional
        A column per unit, of the MW that it can give at most.
    costs : path or DataFrame, optional
        A column per unit, whose heading ends in [$/MWh] for a price, or in [factor] for one on its cost.
    storage : path or DataFrame, optional
        A row per store, with at least `bus`, `power_mw` and `energy_mwh`.
    start : str or datetime, optional
        When the first period begins. By default, as early as the profiles allow.
    periods : int, optional
        Schedule only the first so many.
    step : float, optional
        The minutes of a period, over which the profiles are averaged. By default, those of `loads`.
    ramp_rate : float, optional
        Each unit's ramp limit, as a share of its capacity per hour. By default, the case's own limits.
    timezone : str, optional
        Of the times that have no UTC offset, such as "Europe/Berlin" or "UTC".
    date_order : {"dmy", "mdy"}, optional
        How dates such as 01/07/2017 are meant, where the profile does not show it.
    time_marks : {"start", "end"}, optional
        Whether a row's time is its start or its end, where the heading does not say.
    row_minutes : float, optional
        The length of a row that has only a number for its time.
    columns : {"bus", "area", "element", "system"}, optional
        What a heading that is a plain number stands for; or "system" for a single column of any name.
    per_unit : {"own", "base"}, optional
        Whether [pu] is of the element's own power, or of the case's base.
    decimal : {"point", "comma"}, optional
        The decimal mark, where numbers such as 1.094 do not show it.
    window : float, optional
        The hours of the windows that are solved side by side; `math.inf` for one joint solve.
        By default, up to 96 periods with stores or ramp limits are solved jointly.
    period_folders : bool, optional
        Whether each period of a schedule in windows gets its folder at once, or stays packed until it is
        asked for. By default, up to 999 periods do.
    observer : Observer, optional
        Is told of the run's progress.
    on_read : callable, optional
        Such as `print`. Before the solve, it gets a short text on how the profiles were read.
    **keywords
        Any field of `Options`, such as `secure` or `workers`. They count over those of `options`.

    Returns
    -------
    Schedule
        The figures and tables of a local optimum. A run that reaches its time limit, or cannot serve a
        period, returns too: see `status`, `feasible` and `unserved_periods`.

    Raises
    ------
    InputError
        If the case or a table cannot be read, the options do not fit, or `out` holds a run that may be
        neither replaced nor resumed.
    ScacopfError
        If the run cannot go on, as after a failed write or a signal to stop.

    Examples
    --------
    >>> import pandas as pd
    >>> import scacopf
    >>> loads = pd.Series([0.6, 1.0], pd.date_range("2030-01-01", periods=2, freq="h"))
    >>> battery = pd.DataFrame({"bus": [3], "power_mw": [10], "energy_mwh": [20]})
    >>> day = scacopf.schedule("data/ieee14", loads, "run", scacopf.Options(workers=1), storage=battery)
    >>> day.secure, day.state_of_charge["energy_mwh"].round().abs().tolist()
    (True, [20.0, 10.0])
    """
    chosen, usual = options_from(options, keywords), Options()
    if refused := [
        name for name in ONE_PERIOD_ONLY if _is_given(getattr(chosen, name), getattr(usual, name))
    ]:
        raise InputError(
            Fault(f"A schedule takes no {name}", "Leave it out, or use solve") for name in refused
        )
    if chosen.ramp is not None and chosen.response == "droop":
        remedy = "Give --ramp-rate for a limit between periods, or add --response corrective"
        raise InputError(Fault("--ramp limits a corrective response to an outage", remedy))
    if window is not None and (isinstance(window, bool) or not isinstance(window, Real) or not window > 0):
        raise InputError(Fault(f"window is {window!r}", "Give a positive number of hours, or inf"))
    timing = Timing(periods, step, timezone, date_order, start, row_minutes)
    choices = Choices(columns, per_unit, decimal, time_marks)
    sources = {"loads": loads, "reactive_loads": reactive_loads, "availability": availability, "costs": costs}

    def work() -> Schedule:
        log = RunLog(observer or Observer())
        loaded = case_to_dispatch(case, out, chosen, log)
        with log.phase("read"):
            horizon, account = read_periods(case, loaded, sources, storage, timing, choices, ramp_rate)
        if on_read is not None:
            on_read(account.text())
        for warning in horizon.case.warnings:
            log.warn(warning)
        log.hours = horizon.hours
        return _solved(horizon, account, window, period_folders, RunFolder(folder_for(out)), chosen, log)

    return on_master(work)


def read_periods(
    source: CaseSource,
    case: Case,
    profiles: dict[str, SheetSource | None],
    storage: SheetSource | None,
    timing: Timing,
    choices: Choices,
    ramp_rate: float | None,
) -> tuple[Horizon, Account]:
    """`case` was read from `source`."""
    findings, account = Findings(), Account()
    stores = _own_stores(source, case, findings)
    stores += [] if storage is None else read_stores(storage, case.grid, findings)
    return read_horizon(
        case, profiles, stores, timing, ramp_rate, findings, choices, source, account
    ), account


def _solved(
    horizon: Horizon,
    account: Account,
    window: float | None,
    folders: bool | None,
    out: RunFolder,
    options: Options,
    log: RunLog,
) -> Schedule:
    """A resumed run goes on jointly or in windows, as it was begun."""
    if horizon.case.grid.step_cost and window not in (None, math.inf):
        raise InputError(
            Fault("The cost of steps ties all periods together", "Leave out --window or --step-cost")
        )
    plan, case = plan_windows(horizon, math.inf if horizon.case.grid.step_cost else window), horizon.case
    if options.resume and window is None:
        was_joint = out.checkpoint.exists() and out.period(len(horizon)).case.exists()
        plan = None if was_joint else earlier_plan(horizon, out, options) or plan
    count = plan.longest if plan else len(horizon)
    check_counts(
        case.source, joint_buses=count * len(case.grid.buses), joint_outages=count * len(case.outages)
    )
    text = f"{account.text(in_full=True)}\n".encode(errors="backslashreplace")
    if plan:
        folders = len(horizon) <= MOST_FOLDERS if folders is None else folders
        in_windows = solve_in_windows(horizon, plan, folders, out, options, log)
        write_atomically(out.profiles, text)
        return in_windows
    with open_run(horizon, out.path, options, log) as run:
        write_atomically(out.profiles, text)
        result = run.solve()
    assert isinstance(result, Schedule)
    return result


def _is_given(value: object, default: object) -> bool:
    return value is not None if default is None else value != default


def _own_stores(source: CaseSource, case: Case, findings: Findings) -> list[Store]:
    """Those of a pandapower net. A `Case` knows them only as units, whose IDs begin with B."""
    if case.source != NET_IN_MEMORY and not case.source.lower().endswith((".json", ".npz")):
        return []
    net = case.source if isinstance(source, Case | str | os.PathLike) else source
    if net is not case.source or (os.path.isfile(net) and not net.endswith(".npz")):
        return stores_in_net(net, case.grid, case.source, findings)
    if any(name.startswith("B") for name in case.grid.units.id):
        raise InputError(
            Fault("A loaded case does not hold the energy of its storage", "Give the net itself")
        )
    return []
