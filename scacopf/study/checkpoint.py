"""`checkpoint.npz`: plain arrays, one of which holds a JSON header. Nothing is executed or unpickled."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.first_stage.base_case import Dispatch
from scacopf.formats.files import write_atomically
from scacopf.grid import Case, State
from scacopf.recourse.tasks import Memory
from scacopf.study.journal import Record
from scacopf.study.ledger import Ledger
from scacopf.study.standing import Candidate, Standing

FORMAT_VERSION = 1

Arrays = Mapping[str, np.ndarray]
_STATE = ("v", "theta", "b", "p", "q")
_MEMORY = ("b", "relief_buses", "relief", "watched")
_STANDING = ("rho", "rounds", "expected", "settled", "escapes", "status")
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
        "format_version": FORMAT_VERSION,
        "fingerprint": checkpoint.fingerprint,
        "layout": checkpoint.layout,
        "labels": checkpoint.labels,
        "standing": {name: getattr(standing, name) for name in _STANDING},
        "text": {"size": ledger.size, "checksum": ledger.checksum},
        "record": checkpoint.record.to_dict(),
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header, default=lambda number: number.item()).encode(), np.uint8),
        "severity": standing.severity,
        "swept": standing.swept,
        **_flattened(standing.current, "current"),
        **_flattened(standing.best, "best"),
        **{f"ledger.{name}": getattr(ledger, name) for name in _LEDGER},
    }
    content = io.BytesIO()
    np.savez(content, **arrays)
    write_atomically(path, content.getvalue())


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(arrays["header"].tobytes())
        version = header["format_version"]
        if version == FORMAT_VERSION:
            return _assembled(header, arrays)
    except (
        OSError,
        EOFError,
        ValueError,
        LookupError,
        TypeError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        remedy = "Start again with --overwrite, or delete it and give its folder to --warm-start"
        raise InputError(Fault("The checkpoint is damaged", remedy, str(path))) from None
    cause = f"The checkpoint has format version {version}, and this scacopf reads version {FORMAT_VERSION}"
    raise InputError(Fault(cause, "Upgrade scacopf", str(path)))


def _assembled(header: dict[str, Any], arrays: Arrays) -> Checkpoint:
    candidates = (_candidate(arrays, "current"), _candidate(arrays, "best"))
    standing = Standing(*candidates, arrays["severity"], arrays["swept"], **header["standing"])
    ledger = Ledger(**{name: arrays[f"ledger.{name}"] for name in _LEDGER} | header["text"])
    record = Record.from_dict(header["record"])
    return Checkpoint(
        header["fingerprint"], header["layout"], tuple(header["labels"]), standing, ledger, record
    )


def _flattened(candidate: Candidate, prefix: str) -> dict[str, np.ndarray]:
    dispatch, memories = candidate.dispatch, candidate.memories
    arrays = {name: getattr(dispatch.state, name) for name in _STATE}
    arrays |= {"bus_prices": dispatch.bus_prices, "limit_prices": dispatch.limit_prices}
    arrays |= {"penalties": candidate.penalties, "score": np.array(candidate.score)}
    arrays["memories"] = np.array(list(memories), dtype=np.int64)
    for name in _MEMORY:
        parts = [getattr(memory, name) for memory in memories.values()]
        arrays[f"memory.{name}"] = np.concatenate(parts) if parts else np.empty(0)
        arrays[f"memory.{name}.ends"] = np.cumsum([len(part) for part in parts], dtype=np.int64)
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def _candidate(stored: Arrays, prefix: str) -> Candidate:
    arrays = {name.removeprefix(f"{prefix}."): array for name, array in stored.items()}
    state = State(arrays["v"], arrays["theta"], arrays["b"], arrays["p"], arrays["q"])
    columns = [np.split(arrays[f"memory.{name}"], arrays[f"memory.{name}.ends"])[:-1] for name in _MEMORY]
    memories = {
        outage: Memory(*parts) for outage, *parts in zip(arrays["memories"].tolist(), *columns, strict=True)
    }
    dispatch = Dispatch(state, arrays["bus_prices"], arrays["limit_prices"])
    return Candidate(dispatch, arrays["penalties"], memories, float(arrays["score"]))
