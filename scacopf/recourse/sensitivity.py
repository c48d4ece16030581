"""How the limited quantities of a converged power flow depend on its controls and on the base case.

For a quantity f of the unknowns, one adjoint solve Jᵀ·λ = ∇f gives them all: λ[2i] is its slope in real
power injected at bus i, and λ[2i + 1] in reactive power injected there, or in the voltage if that is held.

Quantities are known by a key. Each is an excess, positive when its limit is broken:

    0 … ends − 1      the flow at a branch end
    then, per bus     the voltage above its maximum; then, per bus, below its minimum
    per interface     its flow; then, per interface, its flow the other way
    then two          the real power that the responding units lack, upwards and downwards
    then two each     the same for every other island
"""

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.physics.coupling import Coupling
from scacopf.physics.devices import TIED
from scacopf.physics.flows import TO_BUS_VARIABLES
from scacopf.physics.remote import Groups
from scacopf.physics.response import droop_output
from scacopf.physics.taps import power_slopes
from scacopf.recourse.flow import Flow
from scacopf.recourse.kernels import AT_SET_POINT
from scacopf.recourse.regulation import WEAKEST, by_group, free_members
from scacopf.recourse.screen import Screen


class Sensitivity:
    """The linearisation at one flow. It borrows the screen's factors, so use it before the next flow."""

    def __init__(self, screen: Screen, flow: Flow) -> None:
        self.flow = flow
        equations = flow.equations
        self.situation = equations.situation
        self.ends, self.buses = len(self.situation.ends), len(flow.v)
        self.first_interface = self.ends + 2 * self.buses
        self.first_shortfall = self.first_interface + len(flow.interface_excess)

        # Shunts and reactive slack are controls here, so only units hold voltages.
        supplies, islands = equations.supplies, equations.islands
        self.held: Flags = (flow.regime == AT_SET_POINT) & (supplies.q_high > supplies.q_low)
        unheld_island = np.bincount(islands.of_bus[self.held], minlength=len(islands)) == 0
        if groups := self.situation.groups:
            unheld_island[islands.of_bus[groups.buses]] = False
        if unheld_island.any():
            self.held |= unheld_island[islands.of_bus] & (flow.regime % 2 == 0)
        self._jacobian, self._share = screen.jacobian, equations.share(flow.sigma)
        self._jacobian.update(screen.point_of(flow), flow.controls.b, self.held, islands, every_row=True)
        self._remote = _Remote(self, groups) if groups else None
        is_fixed = self.held.copy()
        if self._remote:
            is_fixed[self._remote.targets] = True

        units, (deltas, unsupplied) = self.situation.grid.units, flow.pick_up
        p, shortfall = (
            droop_output(self.situation, equations.base.p, deltas),
            np.outer(unsupplied, [1.0, -1.0]),
        )
        for island, own in equations.balancing.items():
            shortfall[island] += [(p - units.p_max)[own].sum(), (units.p_min - p)[own].sum()]
        self.shortfall_islands = np.argsort(np.arange(len(islands)) != equations.main_island, kind="stable")
        above = np.where(is_fixed, -np.inf, flow.v - self.situation.v_max)
        below = np.where(is_fixed, -np.inf, self.situation.v_min - flow.v)
        self.excess = np.concatenate(
            [flow.excess, above, below, flow.interface_excess, shortfall[self.shortfall_islands].ravel()]
        )

    def is_voltage(self, keys: Ints) -> Flags:
        return (keys >= self.ends) & (keys < self.first_interface)

    def bus_of(self, voltage_keys: Ints) -> Ints:
        return (voltage_keys - self.ends) % self.buses

    def mending_bus(self, voltage_keys: Ints) -> Ints:
        """Where reactive power helps most. A plant that regulates from afar would only give way to it."""
        buses = self.bus_of(voltage_keys)
        return self._remote.relief[buses] if self._remote else buses

    def island_of(self, shortfall_keys: Ints) -> Ints:
        return self.shortfall_islands[(shortfall_keys - self.first_shortfall) // 2]

    def adjoints(self, keys: Ints) -> Floats:
        """λ for each key, of shape (keys, buses, 2)."""
        gradients = np.zeros((len(keys), 2 * self.buses))
        (rows,) = np.nonzero(keys < self.ends)
        slots, slopes = self._flow_gradient(keys[rows])
        np.add.at(gradients, (rows, slots), slopes)
        (rows,) = np.nonzero(self.is_voltage(keys))
        gradients[rows, 2 * self.bus_of(keys[rows]) + 1] = np.where(
            keys[rows] < self.ends + self.buses, 1, -1
        )
        if self.first_shortfall > self.first_interface:
            rows, ends, signs = self._members(keys)
            slots, slopes = self.power_gradient(ends, signs)
            np.add.at(gradients, (rows, slots), slopes)
        in_sigma = np.zeros((len(keys), len(self.flow.equations.islands)))
        (rows,) = np.nonzero(keys >= self.first_shortfall)
        in_sigma[rows, self.island_of(keys[rows])] = 1 - 2 * ((keys[rows] - self.first_shortfall) % 2)
        adjoints = self.at_fixed_levels(gradients, in_sigma)
        if self._remote:
            self._remote.in_set_points |= zip(keys.tolist(), self._remote.correct(adjoints), strict=True)
        return adjoints

    def adjoints_of(self, gradients: Floats) -> Floats:
        """λ for any quantities, from their gradients of shape (count, 2·buses)."""
        adjoints = self.at_fixed_levels(
            gradients, np.zeros((len(gradients), len(self.flow.equations.islands)))
        )
        if self._remote:
            self._remote.correct(adjoints)
        return adjoints

    def at_fixed_levels(self, gradients: Floats, in_sigma: Floats) -> Floats:
        """λ in place, as if the units that regulate from afar kept their outputs."""
        adjoints, equations = gradients.reshape(len(gradients), self.buses, 2), self.flow.equations
        if (dragged := equations.dragged(self.flow.sigma)) is not None:
            direct = adjoints.copy()
            self._jacobian.solve_transposed(direct, in_sigma, self._share)
            in_sigma[:, equations.main_island] += direct[:, :, 0] @ dragged
        self._jacobian.solve_transposed(adjoints, in_sigma, self._share)
        return adjoints

    def _members(self, keys: Ints) -> tuple[Ints, Ints, Complexes]:
        """For each live member of an interface among the keys: the key's place, the end, and the sign."""
        interfaces, ends = self.situation.grid.interfaces, self.situation.interface_ends
        assert interfaces is not None
        way, interface = np.divmod(keys - self.first_interface, len(interfaces))
        is_member = (interface[:, None] == interfaces.interface) & np.isin(way, (0, 1))[:, None]
        rows, members = np.nonzero(is_member & self.situation.live_ends[ends])
        return rows, ends[members], 1 + 0j - 2 * way[rows]

    def headroom(self, keys: Ints) -> Floats:
        """Of a shortfall, what the units could still pick up; zero for any other key."""
        lacking = np.outer(self.flow.pick_up[1][self.shortfall_islands], [1.0, -1.0]).ravel()
        at = (keys - self.first_shortfall).clip(0)
        return np.where(
            keys >= self.first_shortfall, lacking[at] - self.excess[self.first_shortfall + at], 0.0
        )

    def _shortfall_sign(self, keys: Ints, island: int) -> Floats:
        """1 for the island's upward shortfall, −1 for its downward one, and 0 for every other key."""
        upward = self.first_shortfall + 2 * int(np.argmax(self.shortfall_islands == island))
        return (keys == upward) * 1.0 - (keys == upward + 1)

    def predicted_excess(self, injected: Floats) -> Floats:
        """Every excess after more power is injected, of shape (buses, 2)."""
        right = injected.copy()
        right[self.held, 1] = 0.0
        if self._remote:
            self._remote.answer(right)
        sigma = self._jacobian.solve(right, self._share)[self.shortfall_islands]
        change = right.ravel()
        flows = np.zeros(self.ends)
        (near_limit,) = np.nonzero(self.flow.excess > -0.4 * self.situation.end_rating)
        slots, slopes = self._flow_gradient(near_limit)
        flows[near_limit] = (slopes * change[slots]).sum(axis=0)
        across = np.zeros(self.first_shortfall - self.first_interface)
        if len(across):
            rows, ends, signs = self._members(np.arange(self.first_interface, self.first_shortfall))
            slots, slopes = self.power_gradient(ends, signs)
            np.add.at(across, rows, (slopes * change[slots]).sum(axis=0))
        return self.excess + np.concatenate(
            [flows, change[1::2], -change[1::2], across, np.outer(sigma, [1, -1]).ravel()]
        )

    def in_base_case(self, keys: Ints, adjoints: Floats, coupling: Coupling, span: float) -> Floats:
        """The slopes in u, and in the loads if the coupling has them. A row per key.

        A saturated unit's base output has no effect at all, but only until it has moved far enough to end the
        saturation. Units for which that takes less than `span` are given the mean slope over that distance.
        """
        equations, units = self.flow.equations, self.situation.grid.units
        wanted = equations.base.p + units.participation * self.flow.pick_up[0]
        overshoot = np.maximum(wanted - units.p_max, units.p_min - wanted)
        following = self.situation.live_units.astype(float)
        limited = np.array([*equations.movers.tolist(), *self.situation.confined], dtype=np.int64)
        following[limited] *= np.clip(1 - overshoot[limited] / max(span, 1e-12), 0.0, 1.0)
        if span == 0:
            free = equations.unsaturated(self.flow.sigma)
            for island, own in equations.balancing.items():
                following[own] = np.isin(own, free.get(island, ()))
        in_p = adjoints[:, units.bus, 0] * following
        for island, own in equations.balancing.items():
            in_p[:, own] += self._shortfall_sign(keys, island)[:, None] * following[own]
        in_v = adjoints[:, :, 1] * (self.held & (self.flow.v == equations.base.v))
        in_q = adjoints[:, units.bus, 1] * (self.situation.live_units & ~self.held[units.bus])
        if remote := self._remote:
            in_v[:, remote.targets] += np.reshape(
                [remote.in_set_points[key] for key in keys.tolist()], (len(keys), len(remote.targets))
            )
            in_q[:, remote.unmoved] = 0.0
        return self.completed(keys, adjoints, coupling, in_p, in_v, in_q)

    def completed(
        self, keys: Ints, adjoints: Floats, coupling: Coupling, in_p: Floats, in_v: Floats, in_q: Floats
    ) -> Floats:
        """The slopes in the units' set points, with all that does not depend on the response rule."""
        situation, in_devices = self.situation, None
        if situation.base_v is not None:
            (rows,), (v_min, v_max) = np.nonzero(self.is_voltage(keys)), situation.own_v_limits
            at, is_above = self.bus_of(keys[rows]), keys[rows] < self.ends + self.buses
            moves = np.where(is_above, (situation.v_max < v_max)[at], (situation.v_min > v_min)[at])
            in_v[rows, at] += np.where(is_above, -1.0, 1.0) * moves
        if situation.devices:
            in_devices = (
                self.in_settings(keys, adjoints) * (situation.freedom == TIED) / situation.devices.size
            )
        return self._with_loads(coupling.pick(in_p, in_v, in_q, in_devices), adjoints, coupling)

    def in_settings(self, keys: Ints, adjoints: Floats) -> Floats:
        """The slopes in each device's setting. A row per key."""
        (rows,) = np.nonzero(keys < self.ends)
        ends, weights = keys[rows], _direction(self.flow.powers[keys[rows]])
        if self.first_shortfall > self.first_interface:
            more = self._members(keys)
            rows, ends, weights = (
                np.append(rows, more[0]),
                np.append(ends, more[1]),
                np.append(weights, more[2]),
            )
        return self.through_devices(adjoints, rows, ends, weights)

    def through_devices(self, adjoints: Floats, rows: Ints, ends: Ints, weights: Complexes) -> Floats:
        """The same for quantities whose `rows` hold the terms Re(weight·S) of some `ends`."""
        situation, devices, flow = self.situation, self.situation.devices, self.flow
        assert devices is not None
        slopes, at = np.zeros((len(adjoints), len(devices))), devices.banks.bus
        slopes[:, ~devices.is_tap] = adjoints[:, at, 1] * (flow.v**2 * ~self.held)[at]
        if situation.taps is not None:
            own = devices.taps.branch + np.array([[0], [self.ends // 2]])
            drawn = power_slopes(situation.grid, situation.ends, situation.taps, flow.v, flow.powers)
            drawn, at = drawn * situation.live_ends[own], situation.ends.near[own]
            injected = adjoints[:, at, 0] * drawn.real + adjoints[:, at, 1] * drawn.imag * ~self.held[at]
            slopes[:, devices.is_tap] = -injected.sum(axis=1)
            term, side, tap = np.nonzero(ends[:, None, None] == own)
            np.add.at(slopes, (rows[term], tap), (weights[term] * drawn[side, tap]).real)
        return slopes

    def _with_loads(self, in_u: Floats, adjoints: Floats, coupling: Coupling) -> Floats:
        if not coupling.loads:
            return in_u
        return coupling.extended(in_u, -np.stack([adjoints[:, :, 0], adjoints[:, :, 1] * ~self.held], axis=1))

    def _flow_gradient(self, chosen: Ints) -> tuple[Ints, Floats]:
        """The four unknowns that each end's excess depends on, and its slopes in them."""
        ends = self.situation.ends[chosen]
        slots, slopes = self.power_gradient(chosen, _direction(ends.power(self.flow.v, self.flow.theta)))
        slopes[0] -= self.situation.end_rating[chosen] * ends.limits_current
        return slots, slopes

    def power_gradient(self, chosen: Ints, weights: Complexes) -> tuple[Ints, Floats]:
        """The same for Re(weight·S)."""
        ends = self.situation.ends[chosen]
        slopes = TO_BUS_VARIABLES @ (weights * ends.gradient(self.flow.v, self.flow.theta)).real
        return np.array([2 * ends.near + 1, 2 * ends.far + 1, 2 * ends.near, 2 * ends.far]), slopes


def _direction(power: Complexes) -> np.ndarray:
    """The weight with which Re(weight·S) is |S|."""
    return np.conj(power) / np.maximum(np.abs(power), 1e-12)


class _Remote:
    """The groups that hold their buses. Their levels move so that those voltages stay."""

    def __init__(self, sensitivity: Sensitivity, groups: Groups) -> None:
        flow, origin = sensitivity.flow, groups.origin(sensitivity.flow.equations.base)
        levels = (
            groups.levels_for(origin, flow.equations.base.q[groups.members])
            if flow.levels is None
            else flow.levels
        )
        low, high = ends = groups.level_range(origin)
        holds = (levels > low) & (levels < high) & ~sensitivity.held[groups.targets]
        free = free_members(groups, origin, levels, ends) & holds[groups.group]
        self._groups, self._holds, self.targets = groups, holds, groups.targets[holds]
        self._shares = groups.shares * free * ~sensitivity.held[groups.buses]
        self.unmoved = groups.members[~(free & groups.follows_base)]
        """The members whose base outputs have no effect."""
        self.relief = np.arange(sensitivity.buses)
        self.relief[groups.buses[free]] = groups.targets[groups.group[free]]
        self.in_set_points: dict[int, Floats] = {}
        """By key, the slopes in the voltages of `targets`."""
        gradients = np.zeros((len(self.targets), 2 * sensitivity.buses))
        gradients[np.arange(len(self.targets)), 2 * self.targets + 1] = 1.0
        self._voltages = sensitivity.at_fixed_levels(gradients, np.zeros((len(gradients), len(flow.sigma))))
        self._inverse = np.linalg.inv(self._in_levels(self._voltages) + WEAKEST**2 * np.eye(len(gradients)))

    def _in_levels(self, adjoints: Floats) -> Floats:
        return by_group(self._groups, adjoints[:, self._groups.buses, 1] * self._shares)[:, self._holds]

    def correct(self, adjoints: Floats) -> Floats:
        """In place. Returns the slopes in the set points."""
        in_set_points = self._in_levels(adjoints) @ self._inverse
        adjoints -= np.tensordot(in_set_points, self._voltages, 1)
        return in_set_points

    def answer(self, injected: Floats) -> None:
        """Add what the groups inject in return."""
        levels = np.zeros(len(self._groups))
        levels[self._holds] = -self._inverse @ np.tensordot(self._voltages, injected, 2)
        np.add.at(injected[:, 1], self._groups.buses, self._shares * levels[self._groups.group])
