"""A start from an earlier run on the same grid, with other loads or other outages."""

import tempfile
from pathlib import Path

import numpy as np

from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.incumbent import Candidate
from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_atomically
from scacopf.formats.solution import read_solution1
from scacopf.grid import Case, State
from scacopf.grid.horizon import Horizon, joined_states
from scacopf.storage.checkpoint import read_checkpoint
from scacopf.storage.fingerprint import layout
from scacopf.storage.folder import RunFolder
from scacopf.storage.packed_periods import PackedPeriods
from scacopf.storage.stored_run import period_folder


def read_warm_start(path: Path, case: Case) -> Candidate:
    """Any solver's `solution1.txt` is enough. A checkpoint adds prices and the limits that mattered."""
    folder = period_folder(RunFolder(path), None, "Give the folder of one, under periods")
    if not folder.solution1.is_file():
        raise InputError(Fault("There is no solution1.txt to start from", "Give a run folder", str(path)))
    state, unknown = read_solution1(folder.solution1, case.grid), np.zeros(len(case.outages))
    return _with_checkpoint(Candidate(Dispatch.unpriced(case.grid, state), unknown), folder, case)


def read_schedule_start(path: Path, horizon: Horizon, stacked: Case) -> Candidate:
    whole = joined_states(read_period_starts(path, horizon))
    bare = Candidate(Dispatch.unpriced(stacked.grid, whole), np.zeros(len(stacked.outages)))
    return _with_checkpoint(bare, RunFolder(path), stacked)


def read_period_starts(path: Path, horizon: Horizon) -> list[State]:
    """From a schedule, period by period, whose last one stands for any further ones. Or from one instant."""
    folder, grid, states = RunFolder(path), horizon.case.grid, list[State]()
    packed = PackedPeriods(folder) if folder.windows.exists() else None
    with tempfile.TemporaryDirectory(prefix="scacopf-") as scratch:
        for number in horizon.numbers:
            file = folder.period(number).solution1
            if packed and number in packed and not file.is_file():
                write_atomically(file := Path(scratch, file.name), packed.solution1(number))
            if not (states or file.is_file() or (file := folder.solution1).is_file()):
                raise InputError(
                    Fault("There is no solution1.txt to start from", "Give a run folder", str(path))
                )
            states.append(read_solution1(file, grid) if file.is_file() else states[-1])
    return states


def _with_checkpoint(bare: Candidate, folder: RunFolder, case: Case) -> Candidate:
    if not folder.checkpoint.exists() or (earlier := read_checkpoint(folder.checkpoint)).layout != layout(
        case
    ):
        return bare
    best = earlier.state.best
    by_label = {earlier.labels[outage]: start for outage, start in best.warm_starts.items()}
    warm_starts = {
        k: by_label[outage.label] for k, outage in enumerate(case.outages) if outage.label in by_label
    }
    dispatch = Dispatch(bare.dispatch.state, best.dispatch.bus_prices, best.dispatch.limit_prices)
    return Candidate(dispatch, bare.penalties, warm_starts)
