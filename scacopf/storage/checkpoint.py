"""`checkpoint.npz`: all that a run needs to go on.

Version 1 has no baseline, prices, findings, extremes or load levels.
"""

import hashlib
import json
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path

import numpy as np

from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.levels import Level
from scacopf.decomposition.state import Baseline, Candidate, Prices, Standing
from scacopf.formulation.response import Regimes
from scacopf.grid import Case, State
from scacopf.physics.violations import ROW, Extremes, Finding
from scacopf.recourse.tasks import WarmStart
from scacopf.run.log import Record
from scacopf.storage.archive import (
    Arrays,
    Header,
    packed,
    prefixed,
    read_archive,
    under,
    unpacked,
    write_archive,
)
from scacopf.storage.response_file import Ledger

FORMAT_VERSION = 2

_FINDING = ("penalty", "delta", "imbalance", "count")
_STATE = ("v", "theta", "b", "p", "q")
_MEMORY = ("b", "slack_buses", "slack", "watched")
_STANDING = ("rho", "rounds", "expected", "settled", "escapes", "status", "base_converged")
_LEDGER = ("done", "penalty", "hard_violation", "method")
_GRID = {
    "buses": "number area v_min v_max v_min_emergency v_max_emergency "
    "p_load q_load g_shunt b_shunt b_min b_max",
    "units": "bus in_service p_min p_max q_min q_max participation",
    "branches": "from_bus to_bus in_service r x charging tap shift "
    "shunt_from shunt_to rating rating_emergency",
}
"""What a fingerprint is taken of. It is part of the format: a change disowns stored checkpoints."""


@dataclass(eq=False)
class Checkpoint:
    fingerprint: str
    """Of the question that the run answers."""
    layout: str
    """A fingerprint of the elements alone, which a warm start must share."""
    labels: tuple[str, ...]
    standing: Standing
    ledger: Ledger
    record: Record


def fingerprint(case: Case, *more: object) -> str:
    grid = case.grid
    arrays = [getattr(getattr(grid, part), name) for part, names in _GRID.items() for name in names.split()]
    costs = () if grid.costs is None else (grid.costs.polynomial, *grid.costs.tables)
    outages = [
        (outage.label, outage.branches, outage.units, outage.loads, outage.weight) for outage in case.outages
    ]
    rules = (
        grid.hard_limits,
        grid.corrective,
        grid.branches.angle_limits,
        grid.corrective and grid.units.ramp,
    )
    return _digest(grid.base_mva, *rules, grid.branches.limits_current, *arrays, *costs, outages, *more)


def layout(case: Case) -> str:
    buses, branches = case.grid.buses, case.grid.branches
    return _digest(
        buses.number, buses.b_max > buses.b_min, case.grid.units.bus, branches.from_bus, branches.to_bus
    )


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if is_dataclass(part):
            digest.update(_digest(*(getattr(part, field.name) for field in fields(part))).encode())
        elif isinstance(part, np.ndarray):
            # Single precision, so that the last bit of another machine's arithmetic does not count.
            digest.update((part.astype("<c8") + 0).tobytes())
        else:
            digest.update(json.dumps(part, default=float).encode())
    return digest.hexdigest()


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    standing, ledger = checkpoint.standing, checkpoint.ledger
    header = {
        "fingerprint": checkpoint.fingerprint,
        "layout": checkpoint.layout,
        "labels": checkpoint.labels,
        "standing": {name: getattr(standing, name) for name in _STANDING},
        "text": {"size": ledger.size, "checksum": ledger.checksum},
        "record": checkpoint.record.to_dict(),
    }
    arrays = {"severity": standing.severity, "swept": standing.swept}
    arrays |= prefixed("current", _of_candidate(standing.current))
    arrays |= prefixed("best", _of_candidate(standing.best))
    arrays |= prefixed("ledger", {name: getattr(ledger, name) for name in _LEDGER})
    arrays |= prefixed("findings", _of_findings(ledger.findings))
    if ledger.extremes is not None:
        arrays |= prefixed("extremes", vars(ledger.extremes))
    if (baseline := standing.baseline) is not None:
        arrays |= prefixed("baseline", _of_dispatch(baseline.dispatch))
        arrays |= prefixed("before", _of_findings(baseline.findings))
    if (prices := standing.prices) is not None:
        arrays |= prefixed("prices", {name: part for name, part in vars(prices).items() if part is not None})
    write_archive(path, FORMAT_VERSION, header, arrays)


def read_checkpoint(path: Path) -> Checkpoint:
    remedy = "Start again with --overwrite, or delete it and give its folder to --warm-start"
    return read_archive(path, FORMAT_VERSION, _assembled, "checkpoint", remedy)


def _assembled(header: Header, arrays: Arrays) -> Checkpoint:
    candidates = (_candidate(under("current", arrays)), _candidate(under("best", arrays)))
    standing = Standing(*candidates, arrays["severity"], arrays["swept"], **header["standing"])
    ledger = Ledger(**{name: arrays[f"ledger.{name}"] for name in _LEDGER} | header["text"])
    if stored := under("baseline", arrays):
        standing.baseline = Baseline(_dispatch(stored), _findings(under("before", arrays)))
    if stored := under("prices", arrays):
        standing.prices = Prices(stored["load"], stored.get("shares"))
    if stored := under("findings", arrays):
        ledger.findings = _findings(stored)
    if stored := under("extremes", arrays):
        ledger.extremes = Extremes(**stored)
    record = Record.from_dict(header["record"])
    return Checkpoint(
        header["fingerprint"], header["layout"], tuple(header["labels"]), standing, ledger, record
    )


def _of_dispatch(dispatch: Dispatch) -> dict[str, np.ndarray]:
    arrays = _of_state(dispatch.state) | {
        "bus_prices": dispatch.bus_prices,
        "limit_prices": dispatch.limit_prices,
    }
    for number, level in enumerate(dispatch.levels):
        own = {"factor": level.factor, "switched": level.switched, "multipliers": level.multipliers}
        known = {name: np.asarray(value) for name, value in own.items() if value is not None}
        arrays |= prefixed(f"level{number}", known | _of_state(level.state) | vars(level.regimes))
    return arrays


def _dispatch(arrays: Arrays) -> Dispatch:
    levels: list[Level] = []
    while stored := under(f"level{len(levels)}", arrays):
        regimes, multipliers = Regimes(stored["real"], stored["reactive"]), stored.get("multipliers")
        levels.append(
            Level(float(stored["factor"]), _state(stored), regimes, multipliers, bool(stored["switched"]))
        )
    return Dispatch(_state(arrays), arrays["bus_prices"], arrays["limit_prices"], tuple(levels))


def _of_state(state: State) -> dict[str, np.ndarray]:
    return {name: getattr(state, name) for name in _STATE} | {"delta": np.array(state.delta)}


def _state(arrays: Arrays) -> State:
    v, theta, b, p, q = (arrays[name] for name in _STATE)
    return State(v, theta, b, p, q, float(arrays.get("delta", 0.0)))


def _of_candidate(candidate: Candidate) -> dict[str, np.ndarray]:
    arrays, memories = _of_dispatch(candidate.dispatch), candidate.memories
    arrays |= {"penalties": candidate.penalties, "score": np.array(candidate.score)}
    arrays["memories"] = np.array(list(memories), dtype=np.int64)
    for name in _MEMORY:
        arrays |= packed(
            f"memory.{name}".replace("slack", "relief"),
            [getattr(memory, name) for memory in memories.values()],
        )
    return arrays


def _candidate(arrays: Arrays) -> Candidate:
    columns = [unpacked(f"memory.{name}".replace("slack", "relief"), arrays) for name in _MEMORY]
    memories = {
        outage: WarmStart(*parts)
        for outage, *parts in zip(arrays["memories"].tolist(), *columns, strict=True)
    }
    return Candidate(_dispatch(arrays), arrays["penalties"], memories, float(arrays["score"]))


def _of_findings(findings: dict[int, Finding]) -> dict[str, np.ndarray]:
    arrays = {name: np.array([getattr(finding, name) for finding in findings.values()]) for name in _FINDING}
    arrays["outages"] = np.array(list(findings), dtype=np.int64)
    return arrays | packed("worst", [finding.worst for finding in findings.values()], ROW)


def _findings(arrays: Arrays) -> dict[int, Finding]:
    columns = [*(arrays[name].tolist() for name in ("outages", *_FINDING)), unpacked("worst", arrays)]
    return {outage: Finding(*parts) for outage, *parts in zip(*columns, strict=True)}
