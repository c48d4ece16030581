"""The base case's set points that an outage's penalty depends on most."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scacopf.analysis.replay import Replay
from scacopf.arrays import Floats, Ints
from scacopf.grid import Grid, State
from scacopf.physics.actions import SHUNT, TAP
from scacopf.physics.coupling import Coupling
from scacopf.physics.devices import Devices
from scacopf.physics.score import HARD_TOLERANCE
from scacopf.results.actions import subject
from scacopf.results.violations import element_name

MOST_PER_MOVE = 3
LEAST_SHARE = 0.01
"""Of the best of its kind. A set point that helps less is not named."""
WAY_BACK = (0.02, 0.2, 1.0)
"""Shares of the way to the dispatch without outages, at which a harmless outage is tried for a penalty."""
STEP_MW, STEP_PU = 1.0, 0.001


@dataclass(frozen=True)
class SetPoint:
    """A move of the base case that lowers an outage's penalty.

    The units that respond to the outage take up a change of output, by the droop rule.

    Attributes
    ----------
    element : str
        The unit, bus or transformer.
    quantity : str
        "output", "voltage", "reactive output", "tap", "shifter" or "shunt".
    value : float
        The set point now.
    step : float
        The move; negative to lower it.
    room : float
        How far it can move that way.
    unit : str
        Of `value`, `step` and `room`: "MW", "Mvar", "p.u.", "position", "ratio" or "deg".
    gain : float
        By how many $/h each `step` lowers the penalty, to first order. It counts neither the move's cost nor
        what it does to other outages.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> move = scacopf.explain(result, "LINE-1-2-1").relief[0]
    >>> move.element, move.step, move.unit
    ('unit 1 at bus 1', -1.0, 'MW')
    """

    element: str
    quantity: str
    value: float
    step: float
    room: float
    unit: str
    gain: float


def relieving_set_points(replay: Replay, k: int, harmless: bool) -> tuple[SetPoint, ...]:
    """Outputs, then voltages, then devices, the most helpful first.

    An outage without a violation has no slope. It gets that of a nearby dispatch at which it has one.
    """
    slopes = _slopes_on_the_way_back(replay, k) if harmless else replay.slopes(k, replay.base)
    if slopes is None:
        return ()
    grid, base, coupling = replay.case.grid, replay.base, Coupling(replay.case.grid)
    in_p, in_v, in_q, in_devices = coupling.split(slopes)
    reactive = _Kind("unit", "reactive output", "Mvar", grid.base_mva, STEP_MW)
    output = _Kind("unit", "output", "MW", grid.base_mva, STEP_MW)
    voltage = _Kind("bus", "voltage", "p.u.", 1.0, STEP_PU)
    return (
        *output.moves(grid, coupling.units, in_p, base.p, grid.units.p_min, grid.units.p_max),
        *voltage.moves(grid, coupling.buses, in_v, base.v, grid.buses.v_min, grid.buses.v_max),
        *reactive.moves(grid, coupling.fixed_q, in_q, base.q, grid.units.q_min, grid.units.q_max),
        *(_device_moves(grid, base, coupling.devices, in_devices) if len(in_devices) else ()),
    )


def _device_moves(grid: Grid, base: State, at: Ints, slope: Floats) -> Iterator[SetPoint]:
    """By one step each. `slope` is in the entries of u of the devices `at`."""
    devices = Devices(grid)
    settings, direction = devices.of(base), np.zeros(len(devices))
    direction[at] = -np.sign(slope)
    room = np.where(direction > 0, devices.high - settings, settings - devices.low)
    step = np.where(
        devices.is_discrete, devices.stepped(settings, direction) - settings, direction * devices.step
    )
    gain = np.abs(slope * (devices.size * step)[at]) * (room[at] > HARD_TOLERANCE)
    for i in _best(gain, slope):
        device = int(at[i])
        bank = device - len(devices.taps)
        own = (TAP, device) if bank < 0 else (SHUNT, int(devices.banks.bus[bank]))
        kind, element, position, unit, scale = subject(grid, *own)
        now, move, left = (float(scale * each[device]) for each in (settings, step, room))
        yield SetPoint(element_name(grid, element, position), kind, now, move, left, unit, float(gain[i]))


@dataclass(frozen=True)
class _Kind:
    element: str
    quantity: str
    unit: str
    scale: float
    """One per unit, in `unit`."""
    step: float

    def moves(
        self, grid: Grid, at: Ints, slope: Floats, value: Floats, low: Floats, high: Floats
    ) -> Iterator[SetPoint]:
        """`slope` is of the elements `at`; the value and its limits are of all."""
        room = np.where(slope < 0, (high - value)[at], (value - low)[at])
        gain = np.abs(slope) * self.step / self.scale * (room > HARD_TOLERANCE)
        for i in _best(gain, slope):
            name, move = element_name(grid, self.element, at[i]), float(-np.sign(slope[i]) * self.step)
            now, left = float(self.scale * value[at[i]]), float(self.scale * room[i])
            yield SetPoint(name, self.quantity, now, move, left, self.unit, float(gain[i]))


def _best(gain: Floats, slope: Floats) -> list[int]:
    """Some to raise and some to lower, as outputs must move in pairs."""
    order = [i for i in np.argsort(-gain, kind="stable").tolist() if gain[i] > LEAST_SHARE * gain.max()]
    chosen = {i for sign in (1, -1) for i in [i for i in order if sign * slope[i] > 0][:MOST_PER_MOVE]}
    return [i for i in order if i in chosen]


def _slopes_on_the_way_back(replay: Replay, k: int) -> Floats | None:
    baseline = replay.state.baseline
    if baseline is None or (k in baseline.findings and not baseline.findings[k].count):
        return None
    secure, cheapest = vars(replay.base), vars(baseline.dispatch.state)
    for share in WAY_BACK:
        moved = {name: x + share * (cheapest[name] - x) for name, x in secure.items() if x is not None}
        between = State(**moved)
        if (slopes := replay.slopes(k, between)) is not None:
            return slopes
    return None
