"""The network. Powers and admittances are per unit on `Grid.base_mva`, angles in radians.

Elements keep the order of their file, out of service or not, and refer to buses by position.
"""

from dataclasses import dataclass

from scacopf.arrays import Complexes, Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Buses:
    """Buses, with the loads and shunts in service added up on each."""

    number: Ints
    name: tuple[str, ...]
    base_kv: Floats
    area: Ints
    v_min: Floats
    v_max: Floats
    v_min_emergency: Floats
    v_max_emergency: Floats
    p_load: Floats
    q_load: Floats
    g_shunt: Floats
    """Draws g·v²."""
    b_shunt: Floats
    """Injects b·v²."""
    b_min: Floats
    """With `b_max`, the continuous range of the switched shunts."""
    b_max: Floats

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Units:
    """Generating units. Limits are finite."""

    bus: Ints
    id: tuple[str, ...]
    in_service: Flags
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    participation: Floats
    """α ≥ 0 of the droop rule p = clip(p_base + α·Δ)."""
    ramp: Floats | None = None
    """How far a corrective response may move each output; NaN where the case does not say."""
    name: tuple[str, ...] = ()
    """The user's own name for each; none at all if the case has none."""

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Costs:
    """Each unit's cost in $/h, of its real output in per unit: a polynomial plus a piecewise-linear table."""

    polynomial: Floats
    """A row per unit; column j multiplies p**j."""
    tables: tuple[Floats, ...]
    """Per unit, rows (p, cost) with p increasing: none, or two and more. The end segments extend."""


@dataclass(frozen=True, eq=False)
class Branches:
    """Lines and transformers: a π section behind an ideal transformer at the from end."""

    from_bus: Ints
    to_bus: Ints
    circuit: tuple[str, ...]
    in_service: Flags
    is_transformer: Flags
    r: Floats
    x: Floats
    charging: Floats
    """Total susceptance of the π section, half at each of its ends."""
    tap: Floats
    shift: Floats
    shunt_from: Complexes
    """Admittance at the from bus, outside the ideal transformer, that trips with the branch."""
    shunt_to: Complexes
    rating: Floats
    """Positive; infinite where there is no limit."""
    rating_emergency: Floats
    limits_current: Flags
    """Whether the limit at an end is |S| ≤ rating·v rather than |S| ≤ rating."""
    angle_limits: Floats | None = None
    """Of shape (2, branches): the least and the greatest θ_from − θ_to of the base case, or infinity."""
    name: tuple[str, ...] = ()
    """The user's own name for each; none at all if the case has none."""

    def __len__(self) -> int:
        return len(self.from_bus)


@dataclass(frozen=True, eq=False)
class Grid:
    """A network and the costs of its units, where they are known."""

    base_mva: float
    buses: Buses
    units: Units
    branches: Branches
    costs: Costs | None
    hard_limits: bool = False
    """Whether the base case must keep its balances and ratings, rather than pay for breaking them."""
    corrective: bool = False
    """Whether units are redispatched within `Units.ramp` after an outage, in place of the droop rule."""
