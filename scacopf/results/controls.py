"""Where the base case has its taps, shifters and switched shunts, and what that saves."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from scacopf.decomposition.state import Ending, Reason
from scacopf.grid.devices import BankRow, Banks
from scacopf.physics.devices import Devices
from scacopf.physics.taps import branches_at
from scacopf.physics.violations import LEAST_MW
from scacopf.results.actions import kinds_among
from scacopf.results.solved import Solved
from scacopf.results.violations import Names

LEAST_STEP = 1e-3
AMOUNTS = ("rounding_cost", "saving_of_moves", "cost_of_steps")
NO_POSITIONS = dict.fromkeys([*AMOUNTS, "saving_has_outages", "position_nodes", "positions_complete"])
AT_THESE_POSITIONS = (
    "It is a local optimum at the chosen positions: their search was not complete, and others may be better."
)


def _devices(solved: Solved) -> Devices:
    """Without a choice of controls, a dispatch sets each bus's switched shunts as one continuous bank."""
    grid, start = solved.case.grid, solved.case.start
    if grid.controls is None:
        low, high = grid.buses.b_min, grid.buses.b_max
        rows = [
            BankRow(bus, low[bus], high[bus], start.b[bus]) for bus in np.flatnonzero(low < high).tolist()
        ]
        grid = replace(grid, banks=Banks.joined(rows), controls=("shunts",))
    return Devices(replace(grid, controls=()) if solved.state.reason == Reason.ASSESSED else grid)


def _moved(solved: Solved, devices: Devices) -> np.ndarray:
    least = np.where(devices.is_tap, LEAST_STEP * devices.step, LEAST_MW / solved.case.grid.base_mva)
    return np.abs(devices.of(solved.base) - devices.initial) > least


def _kinds(devices: Devices) -> np.ndarray:
    return np.append(np.where(devices.taps.is_shifter, "shifter", "tap"), ["shunt"] * len(devices.banks))


def control_columns(solved: Solved) -> dict[str, Any]:
    grid, devices = solved.case.grid, _devices(solved)
    taps, settings, moved, names = devices.taps, devices.of(solved.base), _moved(solved, devices), Names(grid)
    scale, kinds = np.where(devices.is_tap, 1.0, grid.base_mva), _kinds(devices)

    def values(at: np.ndarray) -> np.ndarray:
        branches = branches_at(grid, at[devices.is_tap])
        own = np.where(taps.is_shifter, np.degrees(branches.shift[taps.branch]), branches.tap[taps.branch])
        return np.append(own, grid.base_mva * at[~devices.is_tap])

    steps = (settings - devices.initial) / devices.step
    for bank, blocks in enumerate(np.split(devices.banks.settings, np.cumsum(devices.banks.counts))[:-1]):
        if len(blocks):
            pair = settings[len(taps) + bank], devices.initial[len(taps) + bank]
            steps[len(taps) + bank] = np.subtract(*np.interp(pair, blocks, np.arange(len(blocks))))
    columns = {
        **{"kind": kinds, "is_control": devices.is_control, "is_discrete": devices.is_discrete},
        **{"moved": moved, "file_position": scale * devices.initial, "position": scale * settings},
        **{"lowest_position": scale * devices.low, "highest_position": scale * devices.high},
        **{"steps": steps.round(3), "file_value": values(devices.initial), "value": values(settings)},
        "unit": np.select([kinds == "tap", kinds == "shifter"], ["ratio", "deg"], "Mvar"),
    }
    listed = np.flatnonzero(devices.is_control | moved)
    places = np.append(taps.branch, devices.banks.bus)
    elements = [("branch" if devices.is_tap[at] else "bus", int(places[at])) for at in listed]
    return {name: column[listed] for name, column in columns.items()} | {
        "element": [names.name(*each) for each in elements],
        **{
            name: [names.buses(*each)[end] for each in elements]
            for end, name in enumerate(("bus", "other_bus"))
        },
    }


def control_figures(solved: Solved) -> dict[str, Any]:
    devices = _devices(solved)
    return {
        "controls": kinds_among(devices, devices.is_control),
        "moved": dict(Counter(_kinds(devices)[_moved(solved, devices)].tolist())),
    }


def position_figures(solved: Solved) -> dict[str, Any]:
    """Of a schedule, the amounts are in $/h added up over the periods."""
    if (positions := solved.state.positions) is None or (devices := solved.intact.devices) is None:
        return dict(NO_POSITIONS)
    score, relaxed, unmoved = solved.score, positions.relaxed, positions.unmoved
    compared = score if positions.unmoved_has_outages else solved.score_without_outages
    is_feasible = not solved.base_finding.worst["hard"].any()
    return {
        "rounding_cost": score - relaxed if is_feasible and relaxed is not None else None,
        "saving_of_moves": unmoved - compared
        if is_feasible and unmoved is not None and compared is not None
        else None,
        "cost_of_steps": devices.move_cost(solved.base),
        "saving_has_outages": bool(positions.unmoved_has_outages),
        "position_nodes": int(positions.nodes),
        "positions_complete": bool(positions.is_complete),
    }


def added_up(windows: Sequence[Mapping[str, Any]], hours: float) -> dict[str, Any]:
    """The `position_figures` of a schedule, in $. An amount is known only if every window knows it."""
    if not windows or any(each["position_nodes"] is None for each in windows):
        return dict(NO_POSITIONS)
    amounts = {name: [each[name] for each in windows] for name in AMOUNTS}
    figures = {name: None if None in own else hours * sum(own) for name, own in amounts.items()}
    scopes = {each["saving_has_outages"] for each in windows}
    if len(scopes) > 1:
        figures["saving_of_moves"] = None
    if len(windows) > 1 and figures["cost_of_steps"]:
        figures["cost_of_steps"] = None  # Each window has counted its first steps from the file's positions.
    return figures | {
        "saving_has_outages": scopes.pop() if len(scopes) == 1 else None,
        "position_nodes": sum(each["position_nodes"] for each in windows),
        "positions_complete": all(each["positions_complete"] for each in windows),
    }


def qualified(ending: Ending, positions: Mapping[str, Any]) -> Ending:
    if ending.reason != Reason.CONVERGED or positions["positions_complete"] is not False:
        return ending
    return replace(
        ending, message=f"{ending.message.removesuffix(AT_THESE_POSITIONS).strip()} {AT_THESE_POSITIONS}"
    )
