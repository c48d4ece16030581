"""`schedule`: from a case and its profiles to a run folder."""

import math
import os
from numbers import Real

from scacopf.decomposition.windows import plan_windows
from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.locate import NET_IN_MEMORY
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
from scacopf.run.options import Options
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
    storage: SheetSource | None = None,
    periods: int | None = None,
    step: float | None = None,
    ramp_rate: float | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    window: float | None = None,
    period_folders: bool | None = None,
    observer: Observer | None = None,
) -> Schedule:
    """Find the cheapest dispatch over several periods that survives the outages in each.

    Ramp limits and stores tie the periods together. A profile is a CSV file with a time column, or a
    DataFrame with its times in the index. Under an MPI launcher, call it on every rank.

    Parameters
    ----------
    case : Case, path or pandapower net
        Anything but a `Case` is read by `load_case`. A net's controllable `storage` is scheduled too.
    loads : path, DataFrame or Series
        A column of MW per bus, or one column of factors on all loads.
    out : path, optional
        The run's folder. By default a new temporary folder, which is kept.
    options : Options, optional
        As for `solve`, but for `method`, `bound`, `load_range` and `scenarios`.
    reactive_loads : path or DataFrame, optional
        A column of Mvar per bus. Without one, a bus keeps its power factor.
    availability : path or DataFrame, optional
        A column per unit, of the MW that it can give at most.
    storage : path or DataFrame, optional
        A row per store, with at least `bus`, `power_mw` and `energy_mwh`.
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
    window : float, optional
        The hours of the windows that are solved side by side; `math.inf` for one joint solve.
        By default, up to 96 periods with stores or ramp limits are solved jointly.
    period_folders : bool, optional
        Whether each period of a schedule in windows gets its folder at once, or stays packed until it is
        asked for. By default, up to 999 periods do.
    observer : Observer, optional
        Is told of the run's progress.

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
    chosen, usual = options or Options(), Options()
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
    timing = Timing(periods, step, timezone, date_order)

    def work() -> Schedule:
        log, findings = RunLog(observer or Observer()), Findings()
        loaded = case_to_dispatch(case, out, chosen, log)
        with log.phase("read"):
            stores = _own_stores(case, loaded, findings)
            stores += [] if storage is None else read_stores(storage, loaded.grid, findings)
            sources = {"loads": loads, "reactive_loads": reactive_loads, "availability": availability}
            horizon = read_horizon(loaded, sources, stores, timing, ramp_rate, findings)
        for warning in horizon.case.warnings:
            log.warn(warning)
        log.hours = horizon.hours
        return _solved(horizon, window, period_folders, RunFolder(folder_for(out)), chosen, log)

    return on_master(work)


def _solved(
    horizon: Horizon,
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
    if plan:
        folders = len(horizon) <= MOST_FOLDERS if folders is None else folders
        return solve_in_windows(horizon, plan, folders, out, options, log)
    with open_run(horizon, out.path, options, log) as run:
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
