"""The search's objects as named arrays, and back."""

from collections.abc import Mapping

import numpy as np

from scacopf.decomposition.base_case import Dispatch
from scacopf.decomposition.incumbent import Candidate, Held
from scacopf.decomposition.levels import Level
from scacopf.decomposition.obstacle import Obstacle
from scacopf.formulation.response import Regimes
from scacopf.grid import State
from scacopf.physics.outage_findings import FIGURES, OutageFindings, PackedRows
from scacopf.physics.violations import ROW, Finding
from scacopf.recourse.effort import Method
from scacopf.recourse.starts import KeptResponse, WarmStart
from scacopf.storage.archive import Arrays, packed, prefixed, under, unpacked

_STATE = ("v", "theta", "b", "p", "q")
_WARM_START = ("b", "slack_buses", "slack", "watched", "settings")


def of_dispatch(dispatch: Dispatch) -> dict[str, np.ndarray]:
    arrays = _of_state(dispatch.state) | {
        "bus_prices": dispatch.bus_prices,
        "limit_prices": dispatch.limit_prices,
    }
    if dispatch.directions is not None:
        arrays["directions"] = dispatch.directions
    for number, level in enumerate(dispatch.levels):
        own = {"factor": level.factor, "switched": level.switched, "multipliers": level.multipliers}
        known = {name: np.asarray(value) for name, value in own.items() if value is not None}
        arrays |= prefixed(f"level{number}", known | _of_state(level.state) | vars(level.regimes))
    return arrays


def to_dispatch(arrays: Arrays) -> Dispatch:
    levels: list[Level] = []
    while stored := under(f"level{len(levels)}", arrays):
        regimes, multipliers = Regimes(stored["real"], stored["reactive"]), stored.get("multipliers")
        levels.append(
            Level(float(stored["factor"]), _state(stored), regimes, multipliers, bool(stored["switched"]))
        )
    return Dispatch(
        _state(arrays), arrays["bus_prices"], arrays["limit_prices"], tuple(levels), arrays.get("directions")
    )


def _of_state(state: State) -> dict[str, np.ndarray]:
    arrays = {name: getattr(state, name) for name in _STATE} | {"delta": np.array(state.delta)}
    return arrays if state.taps is None else arrays | {"taps": state.taps}


def _state(arrays: Arrays) -> State:
    v, theta, b, p, q = (arrays[name] for name in _STATE)
    return State(v, theta, b, p, q, float(arrays.get("delta", 0.0)), arrays.get("taps"))


def of_warm_starts(warm_starts: Mapping[int, WarmStart]) -> dict[str, np.ndarray]:
    arrays = {"outages": np.array(list(warm_starts), dtype=np.int64)}
    for name in _WARM_START:
        arrays |= packed(name, [getattr(each, name) for each in warm_starts.values()])
    return arrays


def to_warm_starts(arrays: Arrays) -> dict[int, WarmStart]:
    columns = [unpacked(name, arrays) for name in _WARM_START if name in arrays]
    return {k: WarmStart(*parts) for k, *parts in zip(arrays["outages"].tolist(), *columns, strict=True)}


def of_responses(responses: Mapping[int, KeptResponse]) -> dict[str, np.ndarray]:
    controls = {k: each.source for k, each in responses.items() if isinstance(each.source, WarmStart)}
    states = {k: each.source for k, each in responses.items() if isinstance(each.source, State)}
    arrays = {
        "outages": np.array(list(responses), dtype=np.int64),
        "method": np.array([each.method for each in responses.values()], dtype=np.int64),
        "states.outages": np.array(list(states), dtype=np.int64),
    }
    arrays |= {
        f"states.{name}": np.array([getattr(s, name) for s in states.values()]) for name in (*_STATE, "delta")
    }
    if any(state.taps is not None for state in states.values()):
        arrays["states.taps"] = np.array([state.taps for state in states.values()])
    return arrays | prefixed("controls", of_warm_starts(controls))


def to_responses(arrays: Arrays) -> dict[int, KeptResponse]:
    sources: dict[int, WarmStart | State] = dict(to_warm_starts(under("controls", arrays)))
    states = under("states", arrays)
    for row, k in enumerate(states["outages"].tolist()):
        sources[k] = _state({name: column[row] for name, column in states.items()})
    pairs = zip(arrays["outages"].tolist(), arrays["method"].tolist(), strict=True)
    return {k: KeptResponse(Method(method), sources.get(k)) for k, method in pairs}


def of_candidate(candidate: Candidate) -> dict[str, np.ndarray]:
    return (
        of_dispatch(candidate.dispatch)
        | {"penalties": candidate.penalties}
        | prefixed("warm_starts", of_warm_starts(candidate.warm_starts))
        | prefixed("responses", of_responses(candidate.responses))
        | prefixed("violations", of_findings(candidate.violations))
        | prefixed("held", _of_held(candidate.held) if candidate.held else {})
    )


def to_candidate(arrays: Arrays) -> Candidate:
    warm_starts, responses = (
        to_warm_starts(under("warm_starts", arrays)),
        to_responses(under("responses", arrays)),
    )
    return Candidate(
        to_dispatch(arrays),
        arrays["penalties"],
        warm_starts,
        responses,
        dict(to_findings(under("violations", arrays))),
        _held(stored) if (stored := under("held", arrays)) else None,
    )


def _of_held(held: Held) -> dict[str, np.ndarray]:
    return {
        "outages": np.array(list(held.slopes), dtype=np.int64),
        "penalties": np.array(list(held.penalties.values())),
        "slopes": np.array(list(held.slopes.values())),
        "load_prices": held.load_prices,
    }


def _held(arrays: Arrays) -> Held:
    outages = arrays["outages"].tolist()
    penalties = dict(zip(outages, arrays["penalties"].tolist(), strict=True))
    return Held(penalties, dict(zip(outages, arrays["slopes"], strict=True)), arrays["load_prices"])


def of_obstacles(obstacles: Mapping[int, Obstacle]) -> dict[str, np.ndarray]:
    every = list(obstacles.values())
    return (
        {"outages": np.array(list(obstacles), dtype=np.int64)}
        | {"flags": np.array([(each.proven, each.is_known) for each in every], dtype=bool)}
        | packed("needs", [each.needs for each in every], ROW)
        | packed("limits", [each.limits for each in every], ROW)
        | packed("conflicts", [np.array(each.conflicts, dtype=np.int64) for each in every])
    )


def to_obstacles(arrays: Arrays) -> dict[int, Obstacle]:
    columns = [unpacked(name, arrays) for name in ("needs", "limits", "conflicts")]
    rows = zip(arrays["outages"].tolist(), *columns, arrays["flags"].tolist(), strict=True)
    return {
        k: Obstacle(needs, limits, tuple(conflicts.tolist()), *flags)
        for k, needs, limits, conflicts, flags in rows
    }


def of_findings(findings: Mapping[int, Finding]) -> dict[str, np.ndarray]:
    findings = findings if isinstance(findings, OutageFindings) else OutageFindings(findings)
    outages, rows, ends, counts = findings.lists.packed()
    is_unbroken = len(outages) and outages[-1] == len(outages) - 1  # Then no copy is needed.
    chosen = slice(len(outages)) if is_unbroken else outages
    figures = {name: findings.column(name)[chosen] for name in FIGURES.names or ()}
    return figures | {"count": counts, "outages": outages, "worst": rows, "worst.ends": ends}


def to_findings(arrays: Arrays) -> OutageFindings:
    findings, outages = OutageFindings(), arrays["outages"]
    findings.lists.put(PackedRows(outages, arrays["worst"], arrays["worst.ends"], arrays["count"]))
    for name in FIGURES.names or ():
        # Earlier releases did not store the unserved load.
        stored = arrays.get(name, 0.0) if name == "unserved" else arrays[name]
        findings.column(name, len(findings.lists.counts()))[outages] = stored
    return findings
