"""How units respond to an outage: by droop and voltage control, or by a redispatch within ramp limits."""

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid import State, Units
from scacopf.physics.situation import Situation


def droop(p_base: Floats, alpha: Floats, p_min: Floats, p_max: Floats, delta: float | Floats) -> Floats:
    """clip(p_base + α·Δ)."""
    return np.minimum(np.maximum(p_base + alpha * delta, p_min), p_max)


def droop_output(situation: Situation, p_base: Floats, delta: float | Floats) -> Floats:
    """Responding units follow the droop rule; the other live ones keep p_base."""
    units = situation.grid.units
    moved = droop(p_base, units.participation, units.p_min, units.p_max, delta)
    return np.where(situation.responding, moved, p_base * situation.live_units)


def unit_deltas(situation: Situation, p_base: Floats, response: State) -> float | Floats:
    """A state holds one Δ. Where each island has its own, they are read from the outputs."""
    units = situation.grid.units
    movers = situation.responding & (units.participation > 0)
    if not (situation.has_delta_per_island and movers.any()):
        return response.delta
    if np.abs(droop_output(situation, p_base, response.delta) - response.p).max() < 1e-9:
        return response.delta
    island, deltas = situation.island[units.bus], np.full(len(units), response.delta)
    if len(responding := np.unique(island[movers])) == 1:
        return response.delta
    for each in responding:
        # The rule is monotone, so the island's total output decides Δ.
        own = movers & (island == each)
        rule = (p_base[own], units.participation[own], units.p_min[own], units.p_max[own])
        corners = np.unique([(rule[2] - rule[0]) / rule[1], (rule[3] - rule[0]) / rule[1]])
        totals = droop(*rule, corners[:, None]).sum(axis=1)
        deltas[own] = np.interp(response.p[own].sum(), totals, corners)
    return deltas


def reactive_range(units: Units, q_base: Floats) -> tuple[Floats, Floats]:
    """After an outage. A unit that does not regulate keeps its base output."""
    if units.fixed_q is None:
        return units.q_min, units.q_max
    return np.where(units.fixed_q, q_base, units.q_min), np.where(units.fixed_q, q_base, units.q_max)


def voltage_control_violation(situation: Situation, base: State, state: State) -> Floats:
    """Per unit: the bus that it holds may sink only when it is at q_max, and rise only at q_min."""
    units = situation.grid.units
    (low, high), rise = reactive_range(units, base.q), (state.v - base.v)[situation.held_bus]
    sunk, risen = np.minimum(high - state.q, -rise), np.minimum(state.q - low, rise)
    return np.maximum(np.maximum(sunk, risen), 0.0) * situation.live_units


def share_violation(situation: Situation, base: State, state: State) -> Floats:
    """Per unit: how far it is from its share of what its group gives."""
    sizes = np.zeros(len(state.q))
    if groups := situation.groups:
        sizes[groups.members] = np.abs(state.q[groups.members] - groups.shared(base, state.q[groups.members]))
    return sizes


def local_range(situation: Situation, base: State, remote: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """`reactive_range`, with the members of groups at the outputs `remote`."""
    q_min, q_max = reactive_range(situation.grid.units, base.q)
    if groups := situation.groups:
        q_min, q_max = q_min.copy(), q_max.copy()
        q_min[groups.members] = q_max[groups.members] = remote
    return q_min, q_max


def reactive_output(
    situation: Situation, base: State, v: Floats, wanted: Floats, remote: Floats | None = None
) -> Floats:
    """The legal reactive outputs that come closest to `wanted` per bus, shared by range.

    `remote` are those of the members of groups, if they are known.
    """
    units, (q_min, q_max) = situation.grid.units, local_range(situation, base)
    if groups := situation.groups:
        if remote is None:
            left = (wanted - situation.by_bus(q_min + q_max) / 2)[groups.buses]
            remote = groups.shared(base, left / np.bincount(groups.buses)[groups.buses])
        q_min, q_max = local_range(situation, base, groups.legal(base, v, remote))
    low, high = situation.by_bus(q_min), situation.by_bus(q_max)
    share = np.clip((wanted - low) / np.where(high > low, high - low, 1.0), 0.0, 1.0)
    share = np.where(v < base.v, 1.0, np.where(v > base.v, 0.0, share))[units.bus]
    return (share * q_max + (1 - share) * q_min) * situation.live_units


def ramp_limits(units: Units) -> Floats:
    """How far a corrective response may move each output. A unit without a known limit stays."""
    return np.zeros(len(units)) if units.ramp is None else np.where(np.isnan(units.ramp), 0.0, units.ramp)


def ramp_range(situation: Situation) -> tuple[Floats, Floats]:
    """The least and the greatest change of each output. A unit that the event confines may fall at once."""
    up = ramp_limits(situation.grid.units)
    down = -up
    down[list(situation.confined)] = -np.inf
    return down, up


def ramp_window(situation: Situation, p_base: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest output of a corrective response."""
    units, (down, up) = situation.grid.units, ramp_range(situation)
    return np.clip(p_base + down, units.p_min, units.p_max), np.clip(p_base + up, units.p_min, units.p_max)


def ramp_violation(situation: Situation, p_base: Floats, p: Floats) -> Floats:
    """Per unit: by how much it has moved too far. A lost unit has no ramp."""
    down, up = ramp_range(situation)
    return np.maximum(np.maximum(p - p_base - up, down - p + p_base), 0.0) * situation.live_units


def within_ramps(situation: Situation, base: State, state: State) -> State:
    """The legal redispatch nearest to a state, which a solver has kept within limits only to a tolerance."""
    buses, units, live = situation.grid.buses, situation.grid.units, situation.live_units
    return State(
        np.clip(state.v, situation.v_min, situation.v_max),
        state.theta,
        np.clip(state.b, buses.b_min, buses.b_max),
        np.clip(state.p, *ramp_window(situation, base.p)) * live,
        np.clip(state.q, *reactive_range(units, base.q)) * live,
        taps=situation.taps,
    )
