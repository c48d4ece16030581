"""The voltages that switched shunts regulate to after an outage.

An optimal base case rests on its limits, so with the shunts holding their base voltages nearly every outage
would push some bus beyond one, and need a repair. Shunt settings that leave the intact network some room
spare most of those.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid import State
from scacopf.physics.situation import Situation
from scacopf.recourse.flow import Controls, Flow
from scacopf.recourse.jacobian import SingularJacobian
from scacopf.recourse.linear_program import Columns, largest, solve_program
from scacopf.recourse.repair import NO_KEYS, repair
from scacopf.recourse.repair_program import worse_end
from scacopf.recourse.screen import Screen
from scacopf.recourse.sensitivity import Sensitivity

INWARDS = 0.1
"""The share of the way from the base voltage to the middle of its range."""
NEGLIGIBLE_PENALTY, NO_PENALTY = 1.0, 0.01
RATING_MARGIN, VOLTAGE_MARGIN, REACTIVE_MARGIN = 0.004, 0.0015, 0.05
"""The room that is sought: a share of the rating, and per unit. The last is for a unit that holds its voltage
at a limit."""
WANTING, BREAKING, MOVING = 1e5, 2e6, 2e4
"""Prices: of lacking a whole margin, of going as far beyond the limit, and of moving a shunt by 1 p.u."""
MENDABLE = 0.05
"""Violations that a repair is likely to end, in per unit."""
RADII = (0.5, 0.2, 0.05)
"""How far a shunt may move in each step, in per unit."""
ROUNDS, NEW_ROWS, REPAIR_STEPS = 3, 60, 4
DEAD_BAND = 0.002
"""A shunt at the end of its range stays there until its voltage has moved by this much. Without it, hundreds
would switch back and forth in every outage."""


def centre(screen: Screen, base: State, counts: Counter[str]) -> None:
    """Move the screen to `base`."""
    buses = screen.intact.grid.buses
    middle = (buses.v_min_emergency + buses.v_max_emergency) / 2
    screen.move_to(base, base.v + INWARDS * (middle - base.v))
    start, buses = screen.start, screen.start.equations.situation.grid.buses
    if start.penalty < NEGLIGIBLE_PENALTY or not (buses.b_max > buses.b_min).any():
        return
    # Shunts that stand close together can fight each other. Then the base case's settings are the better
    # start.
    own = start if start.size < MENDABLE else screen.solve(start.equations, _shunts_at(base.b), base)
    if (flow := _mended(screen, own or start, counts)) is None:
        return
    with suppress(SingularJacobian):
        roomy = _mended(screen, _with_room(screen, flow), counts)
        flow = roomy if roomy and roomy.penalty < flow.penalty + NO_PENALTY else flow
    if flow.penalty < start.penalty:
        screen.move_to(base, _aims(flow), flow)


def _mended(screen: Screen, near: Flow, counts: Counter[str]) -> Flow | None:
    """The intact network's flow without slack, with the shunts repaired from where `near` has them."""
    equations = screen.start.equations
    flow = screen.solve(equations, _shunts_at(near.controls.b), near)
    if flow is None or flow.penalty < NO_PENALTY:
        return flow
    flow = repair(screen, flow, NO_KEYS, NO_PENALTY, REPAIR_STEPS, counts).flow
    return screen.solve(equations, _shunts_at(flow.controls.b), flow)


def _shunts_at(b: Floats) -> Controls:
    return Controls(b, np.zeros(len(b), dtype=complex))


def _with_room(screen: Screen, flow: Flow) -> Flow:
    """Moves the shunts by successive linear programs."""
    start = screen.start
    for radius in RADII:
        equations = screen.equations_within(_keeping_back(start.equations.situation, flow))
        if (strained := screen.solve(equations, _shunts_at(flow.controls.b), flow)) is None:
            break
        move = _step(Sensitivity(screen, strained), radius)
        moved = screen.solve(start.equations, _shunts_at(flow.controls.b + move), flow)
        if moved is not None and moved.size < MENDABLE:
            flow = moved
    return flow


def _keeping_back(situation: Situation, flow: Flow) -> Situation:
    """A unit that is about to lose hold of a voltage at its limit gets a little more reactive power to deal
    with."""
    supplies, q = flow.equations.supplies, situation.by_bus(flow.state().q)
    margin = np.minimum(REACTIVE_MARGIN, (supplies.q_high - supplies.q_low) / 4)
    high = (flow.v > situation.v_max - 1e-6) & (q < supplies.q_low + margin)
    low = (flow.v < situation.v_min + 1e-6) & (q > supplies.q_high - margin)
    return replace(situation, load=situation.load + 1j * margin * (1.0 * low - high))


def _step(sensitivity: Sensitivity, radius: float) -> Floats:
    """The move of the shunts that leaves the limits the most of their margins."""
    flow, situation = sensitivity.flow, sensitivity.situation
    buses, count = situation.grid.buses, sensitivity.first_interface
    (shunts,), move = np.nonzero(buses.b_max > buses.b_min), np.zeros(len(buses))
    by_unit = flow.equations.supplies.q_high > flow.equations.supplies.q_low
    width = np.append(
        RATING_MARGIN * situation.end_rating.clip(1e-3, 1e6), np.full(2 * len(buses), VOLTAGE_MARGIN)
    )
    in_power = np.append(np.zeros(sensitivity.ends, dtype=bool), np.tile(by_unit, 2))
    margin, width[in_power] = width * ~in_power, 1e-8
    room = np.minimum([buses.b_max - flow.controls.b, flow.controls.b - buses.b_min], radius)[:, shunts].clip(
        0.0
    )
    injected = np.column_stack([move, -flow.controls.slack.imag])
    # Each row is in margins: its excess without the slack that holds voltages, and its slopes in the shunts.
    start = sensitivity.predicted_excess(injected)[:count] + margin
    excess = start / width
    keys, slopes = NO_KEYS, np.empty((0, len(shunts)))
    for _ in range(ROUNDS):
        excess[keys] = 0.0
        excess[: sensitivity.ends][~worse_end(excess[: sensitivity.ends])] = 0.0
        if not len(new := largest(excess - 0.1, NEW_ROWS)):
            break
        in_q = sensitivity.adjoints(new)[:, :, 1]
        (own,) = np.nonzero(in_power[new])
        width[new[own]] = REACTIVE_MARGIN * np.abs(in_q[own, sensitivity.bus_of(new[own])]).clip(1e-6)
        adjoints = in_q[:, shunts] * (flow.v**2 * ~sensitivity.held)[shunts]
        keys, slopes = np.append(keys, new), np.vstack([slopes, adjoints / width[new, None]])
        each = -np.eye(len(keys))
        solution = solve_program(
            Columns(
                matrix=np.hstack([slopes, -slopes, each, each])
                * (np.abs(np.hstack([slopes, slopes, each, each])) > 1e-3),
                cost=np.repeat([MOVING, WANTING, BREAKING], [room.size, len(keys), len(keys)]),
                upper=np.concatenate([*room, np.ones(len(keys)), np.full(len(keys), np.inf)]),
                constant=(start / width)[keys],
            ),
            np.inf,
        )
        if solution is None:
            break
        move[shunts] = np.subtract(*solution[0][: room.size].reshape(2, -1))
        injected[:, 1] = move * flow.v**2 - flow.controls.slack.imag
        excess = (sensitivity.predicted_excess(injected)[:count] + margin) / width
    return move


def _aims(flow: Flow) -> Floats:
    buses, b = flow.equations.situation.grid.buses, flow.controls.b
    return flow.v + DEAD_BAND * (1.0 * (b > buses.b_max - 1e-6) - (b < buses.b_min + 1e-6))
