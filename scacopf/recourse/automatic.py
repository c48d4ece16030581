"""Where the devices' own controllers leave them after an outage.

Continuous devices act first, and bring their quantities to the edge of their bands. Then every discrete one
whose quantity is outside its band takes one step, and so on, until none can help any more.
"""

from dataclasses import replace

import numpy as np

from scacopf.arrays import Flags, Floats
from scacopf.grid import Outage, State
from scacopf.grid.devices import REAL_FLOW, VOLTAGE
from scacopf.physics.devices import Devices
from scacopf.recourse.flow import Flow
from scacopf.recourse.jacobian import SingularJacobian
from scacopf.recourse.power_flow import plain_flow, without_dead_islands
from scacopf.recourse.screen import Screen
from scacopf.recourse.sensitivity import Sensitivity

MOST_ROUNDS = 150
MOST_REVERSALS = 2
"""A device hunts if its band is narrower than its step. It is left where it then is."""
IN_BAND = 1e-7
LEAST_EFFECT = 1e-4
"""Of a device's whole range on its own quantity. One with less, as at a bus that a unit holds, stays."""


def settled(screen: Screen, outage: Outage, set_points: State) -> tuple[Floats, Flow | None]:
    """The settings, and their plain flow if there is one. They depend only on the outage and the base."""
    devices = screen.intact.devices
    assert devices is not None
    settings = rest = devices.of(screen.base)

    def flow_at(settings: Floats, near: State) -> tuple[Flow | None, Flags]:
        equations = screen.equations(outage, settings)
        situation, energised = without_dead_islands(equations, set_points)
        own = replace(
            set_points, b=np.clip(set_points.b, situation.grid.buses.b_min, situation.grid.buses.b_max)
        )
        return plain_flow(screen, equations, situation, own, near), energised

    flow, energised = flow_at(settings, screen.base)
    for end in (devices.high, devices.low):  # Without a flow, the voltages run away, and the banks with them.
        if flow is None:
            settings = np.where(devices.is_automatic & ~devices.is_tap, end, rest)
            flow = flow_at(settings, screen.base)[0]
    if flow is None:
        return rest, None

    controllers = _Controllers(devices, rest, energised)
    for _ in range(MOST_ROUNDS):
        try:
            moved = controllers.moved(screen, flow, settings)
        except SingularJacobian:
            break
        if moved is None or (after := flow_at(moved, flow.state())[0]) is None:
            break
        settings, flow = moved, after
    return settings, flow


class _Controllers:
    def __init__(self, devices: Devices, rest: Floats, energised: Flags) -> None:
        self._devices, self._rest = devices, rest
        self._able = devices.is_automatic & energised[devices.regulated_bus]
        self._branch = np.append(devices.taps.branch, np.zeros(len(devices.banks), dtype=np.int64))
        self._weight = np.where(devices.regulates == REAL_FLOW, 1.0, -1j)
        self._edge = np.full(len(devices), np.nan)
        """What each continuous device that has begun to act aims for."""
        self._last, self._reversals, self._effect = np.zeros((3, len(devices)))
        self._is_known = np.zeros(len(devices), dtype=bool)

    def moved(self, screen: Screen, flow: Flow, settings: Floats) -> Floats | None:
        """None once no device moves."""
        devices, by_voltage = self._devices, self._devices.regulates == VOLTAGE
        values = np.where(
            by_voltage, flow.v[devices.regulated_bus], (self._weight * flow.powers[self._branch]).real
        )
        aims = np.clip(values, *devices.band)
        outside = self._able & (np.abs(aims - values) > IN_BAND)
        self._edge = np.where(outside & ~devices.is_discrete, aims, self._edge)
        sliding = ~np.isnan(self._edge)
        if len(own := np.flatnonzero(sliding | (outside & ~self._is_known))):
            effects = self._effects(Sensitivity(screen, flow), own)
            self._effect[own], self._is_known[own] = np.diag(effects), True
        is_felt = np.abs(self._effect) * (devices.high - devices.low) > LEAST_EFFECT
        if (sliding & is_felt).any():
            chosen = (sliding & is_felt)[own]
            slid = self._slid(own[chosen], effects[np.ix_(chosen, chosen)], settings, values)
            if np.abs((slid - settings) * self._effect).max() > IN_BAND / 2:
                return slid
        direction = np.sign(np.nan_to_num(aims - values) * self._effect) * (
            outside & is_felt & devices.is_discrete
        )
        self._reversals += direction * self._last < 0
        direction *= self._reversals < MOST_REVERSALS
        self._last = np.where(direction == 0, self._last, direction)
        stepped = devices.stepped(settings, direction)
        return None if np.array_equal(stepped, settings) else stepped

    def _effects(self, sensitivity: Sensitivity, own: np.ndarray) -> Floats:
        """Of these devices' settings on their quantities."""
        devices, gradients = self._devices, np.zeros((len(own), 2 * sensitivity.buses))
        (rows,) = np.nonzero(devices.regulates[own] == VOLTAGE)
        gradients[rows, 2 * devices.regulated_bus[own[rows]] + 1] = 1.0
        (rows,) = np.nonzero(devices.regulates[own] != VOLTAGE)
        ends = self._branch[own[rows]]
        weights = self._weight[own[rows]] * sensitivity.situation.live_ends[ends]
        slots, slopes = sensitivity.power_gradient(ends, weights)
        np.add.at(gradients, (rows, slots), slopes)
        return sensitivity.through_devices(sensitivity.adjoints_of(gradients), rows, ends, weights)[:, own]

    def _slid(self, own: np.ndarray, effects: Floats, settings: Floats, values: Floats) -> Floats:
        """A Newton step to the edges. A device goes back no further than to where it began."""
        devices, edge, now = self._devices, self._edge[own], settings[own]
        lack, is_point = edge - values[own], np.equal(*devices.band)[own]
        upwards = (edge == devices.band[0, own]) == (np.diag(effects) > 0)
        low = np.where(upwards & ~is_point, self._rest[own], devices.low[own])
        high = np.where(upwards | is_point, devices.high[own], self._rest[own])
        new, moving = np.clip(now, low, high), np.where(lack * np.diag(effects) > 0, now < high, now > low)
        while moving.any():
            new[moving] = now[moving]
            left = (lack - effects @ (new - now))[moving]
            new[moving] += np.linalg.lstsq(effects[np.ix_(moving, moving)], left, rcond=1e-8)[0]
            beyond = (new < low) | (new > high)
            new, moving = np.clip(new, low, high), moving & ~beyond & beyond.any()
        slid = settings.copy()
        slid[own] = new
        return slid
