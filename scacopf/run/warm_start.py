"""A start from an earlier run on the same grid, with other loads or other outages."""

from pathlib import Path

import numpy as np

from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.incumbent import Candidate
from scacopf.errors import Fault, InputError
from scacopf.formats.solution import read_solution1
from scacopf.grid import Case
from scacopf.storage.checkpoint import read_checkpoint
from scacopf.storage.fingerprint import layout
from scacopf.storage.folder import RunFolder


def read_warm_start(path: Path, case: Case) -> Candidate:
    """Any solver's `solution1.txt` is enough. A checkpoint adds prices and the limits that mattered."""
    folder = RunFolder(path)
    if not folder.solution1.is_file():
        raise InputError(Fault("There is no solution1.txt to start from", "Give a run folder", str(path)))
    state, unknown = read_solution1(folder.solution1, case.grid), np.zeros(len(case.outages))
    if not folder.checkpoint.exists() or (earlier := read_checkpoint(folder.checkpoint)).layout != layout(
        case
    ):
        return Candidate(Dispatch.unpriced(case.grid, state), unknown)
    best = earlier.state.best
    by_label = {earlier.labels[outage]: start for outage, start in best.warm_starts.items()}
    warm_starts = {
        k: by_label[outage.label] for k, outage in enumerate(case.outages) if outage.label in by_label
    }
    return Candidate(
        Dispatch(state, best.dispatch.bus_prices, best.dispatch.limit_prices), unknown, warm_starts
    )
