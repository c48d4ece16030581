"""A start from an earlier run on the same grid, with other loads or other outages."""

from dataclasses import dataclass
from pathlib import Path

from scacopf.decomposition.base_case import Dispatch
from scacopf.errors import Fault, InputError
from scacopf.formats.solution import read_solution1
from scacopf.grid import Case
from scacopf.recourse.tasks import WarmStart
from scacopf.storage.checkpoint import layout, read_checkpoint
from scacopf.storage.folder import RunFolder


@dataclass(frozen=True)
class EarlierRun:
    dispatch: Dispatch
    memories: dict[int, WarmStart]
    """Of the outages that kept their label."""


def read_warm_start(path: Path, case: Case) -> EarlierRun:
    """Any solver's `solution1.txt` is enough. A checkpoint adds prices and the limits that mattered."""
    folder = RunFolder(path)
    if not folder.solution1.is_file():
        raise InputError(Fault("There is no solution1.txt to start from", "Give a run folder", str(path)))
    state = read_solution1(folder.solution1, case.grid)
    if not folder.checkpoint.exists() or (earlier := read_checkpoint(folder.checkpoint)).layout != layout(
        case
    ):
        return EarlierRun(Dispatch.unpriced(case.grid, state), {})
    best = earlier.standing.best
    by_label = {earlier.labels[outage]: memory for outage, memory in best.memories.items()}
    memories = {
        k: by_label[outage.label] for k, outage in enumerate(case.outages) if outage.label in by_label
    }
    return EarlierRun(Dispatch(state, best.dispatch.bus_prices, best.dispatch.limit_prices), memories)
