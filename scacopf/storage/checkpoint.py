"""`checkpoint.npz`: all that a run needs to go on. `migrations.py` brings older versions to this one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scacopf.decomposition.incumbent import Incumbent
from scacopf.decomposition.state import (
    Baseline,
    Ending,
    MasterValue,
    PartialSweep,
    Positions,
    Reason,
    SearchState,
    Stage,
)
from scacopf.physics.outage_findings import PackedRows
from scacopf.physics.violations import Extremes
from scacopf.results.history import RunRecord
from scacopf.results.prices import Prices
from scacopf.results.responses import WrittenResponses
from scacopf.storage import codecs
from scacopf.storage.archive import (
    Arrays,
    Header,
    prefixed,
    read_archive,
    under,
    write_archive,
)
from scacopf.storage.migrations import migrated_checkpoint

FORMAT_VERSION = 4

_PLAIN = (
    "objective",
    "rho",
    "rounds",
    "published_iterations",
    "escapes",
    "restarted_at",
    "base_converged",
    "repriced_after",
    "work",
)
_WRITTEN = ("done", "penalty", "hard_violation", "method")
_LISTS = ("outages", "rows", "rows.ends", "counts")


@dataclass(eq=False)
class Checkpoint:
    fingerprint: str
    """Of the question that the run answers."""
    layout: str
    """A fingerprint of the elements alone, which a warm start must share."""
    labels: tuple[str, ...]
    state: SearchState
    responses: WrittenResponses
    prices: Prices | None
    record: RunRecord


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    state, written = checkpoint.state, checkpoint.responses
    header = {
        "fingerprint": checkpoint.fingerprint,
        "layout": checkpoint.layout,
        "labels": iter(checkpoint.labels),
        "state": {name: getattr(state, name) for name in _PLAIN},
        "reason": state.reason,
        "ending": state.ending and vars(state.ending),
        "master": state.master and vars(state.master),
        "incumbent": state.incumbent
        and (state.incumbent.score, state.incumbent.surcharge, state.incumbent.residual),
        "stages": list(map(vars, state.stages)),
        "positions": state.positions and vars(state.positions),
        "near": written.near,
        "has_actions": written.has_actions,
        "text": {"size": written.size, "checksum": written.checksum},
        "record": checkpoint.record.to_dict(),
    }
    arrays = _of_search(state) | prefixed("written", {name: getattr(written, name) for name in _WRITTEN})
    arrays |= prefixed("findings", codecs.of_findings(written.findings))
    arrays |= prefixed("near", dict(zip(_LISTS, written.near_limits.packed(), strict=True)))
    arrays |= prefixed("actions", dict(zip(_LISTS, written.actions.packed(), strict=True)))
    if written.extremes is not None:
        arrays |= prefixed("extremes", vars(written.extremes))
    if (prices := checkpoint.prices) is not None:
        arrays |= prefixed("prices", {name: part for name, part in vars(prices).items() if part is not None})
    write_archive(path, FORMAT_VERSION, header, arrays)


def _of_search(state: SearchState) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {"severity": state.severity, "factors": state.factors}
    arrays |= prefixed("iterate", codecs.of_candidate(state.iterate))
    arrays |= prefixed("obstacles", codecs.of_obstacles(state.obstacles))
    if state.incumbent is not None and state.incumbent.candidate is not state.iterate:
        arrays |= prefixed("incumbent", codecs.of_candidate(state.incumbent.candidate))
    if state.queued is not None:
        arrays |= prefixed("queued", codecs.of_candidate(state.queued))
    if (sweep := state.sweep) is not None:
        arrays["sweep.outages"] = np.flatnonzero(sweep.done)
        arrays["sweep.penalties"] = sweep.penalties[sweep.done]
        arrays["sweep.written_penalties"] = sweep.written_penalties[sweep.done]
        arrays |= prefixed("sweep.warm_starts", codecs.of_warm_starts(sweep.warm_starts))
        arrays |= prefixed("sweep.responses", codecs.of_responses(sweep.responses))
        arrays |= prefixed("sweep.findings", codecs.of_findings(sweep.findings))
    if (baseline := state.baseline) is not None:
        arrays |= prefixed("baseline", codecs.of_dispatch(baseline.dispatch))
        arrays |= prefixed("before", codecs.of_findings(baseline.findings))
    return arrays


def read_checkpoint(path: Path) -> Checkpoint:
    remedy = "Start again with --overwrite, or delete it and give its folder to --warm-start"
    return read_archive(path, FORMAT_VERSION, _assembled, "checkpoint", remedy)


def _assembled(header: Header, arrays: Arrays) -> Checkpoint:
    header, arrays = migrated_checkpoint(header, arrays)
    written = WrittenResponses(**{name: arrays[f"written.{name}"] for name in _WRITTEN} | header["text"])
    if stored := under("findings", arrays):
        written.findings = codecs.to_findings(stored)
    if header["near"] is not None:
        written.near = tuple(header["near"])
        near = {"counts": np.diff(arrays["near.rows.ends"], prepend=0)} | under("near", arrays)
        written.near_limits.put(PackedRows(*(near[name] for name in _LISTS)))
    if stored := under("actions", arrays):
        written.actions.put(PackedRows(*(stored[name] for name in _LISTS)))
    written.has_actions = bool(header.get("has_actions", not written.done.any()))
    if stored := under("extremes", arrays):
        written.extremes = Extremes(**stored)
    prices = Prices(stored["load"], stored.get("shares")) if (stored := under("prices", arrays)) else None
    progress = (_search(header, arrays), written, prices, RunRecord.from_dict(header["record"]))
    return Checkpoint(header["fingerprint"], header["layout"], tuple(header["labels"]), *progress)


def _search(header: Header, arrays: Arrays) -> SearchState:
    iterate, ending, incumbent = codecs.to_candidate(under("iterate", arrays)), header["ending"], None
    if header["incumbent"] is not None:
        stored = under("incumbent", arrays)
        incumbent = Incumbent(codecs.to_candidate(stored) if stored else iterate, *header["incumbent"])
    sweep, baseline = None, None
    if stored := under("sweep", arrays):
        sweep, outages = PartialSweep.empty(len(arrays["severity"])), stored["outages"]
        sweep.done[outages], sweep.penalties[outages] = True, stored["penalties"]
        sweep.written_penalties[outages] = stored["written_penalties"]
        sweep.warm_starts = codecs.to_warm_starts(under("warm_starts", stored))
        sweep.responses = codecs.to_responses(under("responses", stored))
        sweep.findings = codecs.to_findings(under("findings", stored))
    if stored := under("baseline", arrays):
        baseline = Baseline(codecs.to_dispatch(stored), codecs.to_findings(under("before", arrays)))
    return SearchState(
        Reason(header["reason"]),
        iterate,
        arrays["severity"],
        arrays["factors"],
        incumbent,
        master=header["master"] and MasterValue(**header["master"]),
        sweep=sweep,
        ending=ending and Ending(Reason(ending["reason"]), ending["message"]),
        queued=codecs.to_candidate(stored) if (stored := under("queued", arrays)) else None,
        baseline=baseline,
        stages=tuple(Stage(**stage) for stage in header["stages"]),
        obstacles=codecs.to_obstacles(under("obstacles", arrays)),
        positions=Positions(**header["positions"]) if header.get("positions") else None,
        **header["state"],
    )
