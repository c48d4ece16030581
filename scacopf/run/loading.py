"""The case and the folder of a run, from what its caller gave."""

import os
import tempfile
from collections.abc import Callable

from scacopf.errors import Fault, InputError
from scacopf.formats.profiles.scenarios import with_scenarios
from scacopf.formats.source import CaseSource, resolve_case
from scacopf.grid import Case
from scacopf.physics.choices import for_dispatch, with_pickup, with_response
from scacopf.physics.controls import idle_controllers, with_controls
from scacopf.physics.rules import DROOP, Rules
from scacopf.run.log import RunLog
from scacopf.run.options import Options
from scacopf.storage.folder import RunFolder
from scacopf.storage.run_case import case_for_run, stored_or_given

PathLike = str | os.PathLike[str]


def case_to_dispatch(source: CaseSource, out: PathLike | None, options: Options, log: RunLog) -> Case:
    case = case_for(source, out, options, log, for_dispatch, dispatches=True)
    if case.grid.costs is None:
        remedy = "Add them (for a .raw file, in a .rop file beside it), or study the case with assess"
        raise InputError(Fault("The case has no generation costs", remedy, case.source))
    return case


def case_for(
    source: CaseSource,
    out: PathLike | None,
    options: Options,
    log: RunLog,
    purpose: Callable[[Case], Case],
    dispatches: bool = False,
) -> Case:
    folder = None if out is None else RunFolder(out)
    with log.phase("read"):
        source, lists = stored_or_given(source), (options.subsystems, options.monitor)
        if options.resume and folder is not None:
            case = case_for_run(source, folder, options.contingencies, options.rules, options.pickup, *lists)
        else:
            case = with_pickup(
                resolve_case(source, options.contingencies, options.rules, *lists), options.pickup
            )
        chosen = (options.control_names, options.after_outage, options.step_cost)
        case = with_controls(case, *chosen, dispatches)
        case = with_scenarios(purpose(case), options.scenarios, source)
        case = with_response(case, options.response, options.ramp)
    for warning in case.warnings + idle_controllers(case.grid):
        log.warn(warning)
    if Rules.of(case.grid).response is not DROOP:
        log.warn("A corrective response has its own rules: the files are no competition solution.")
    return case


def folder_for(out: PathLike | None) -> PathLike:
    return tempfile.mkdtemp(prefix="scacopf-") if out is None else out
