"""The network. Powers and admittances are per unit on `Grid.base_mva`, angles in radians.

Elements keep the order of their file, out of service or not, and refer to buses by position.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.grid.devices import Banks, Interfaces, Taps
from scacopf.grid.ties import Ties


@dataclass(frozen=True, eq=False)
class Buses:
    """Buses, with the loads and shunts in service added up on each. A field has an entry per bus.

    Attributes
    ----------
    number, name, area
        As in the case's file.
    base_kv
        The base voltage, in kV.
    v_min, v_max
        The voltage limits of the base case, in per unit.
    v_min_emergency, v_max_emergency
        Those after an outage.
    p_load, q_load
        The real and reactive load, in per unit.
    g_shunt
        Draws g·v².
    b_shunt
        Injects b·v².
    b_min, b_max
        The continuous range of the switched shunts.
    shunt_band
        None, or of shape (2, buses): the voltages between which a bus's switched shunts stay as they are,
        and outside which they switch by themselves. NaN where there is no such control.
    set_point
        None, or the voltages that the units hold when they can, and NaN at buses without such a unit. With
        None, they hold the voltages of the base case.
    fixed_supply
        None, or the complex power of the devices that the load includes as a negative one, such as static
        generators and the ends of DC lines. Profiles of load leave it as it is.
    load_shares
        None, or of shape (2, buses): the shares of `demand` at 1 p.u. that are of constant current, and of
        constant admittance. The real part is the share of the real power, the imaginary of the reactive.
    v_change
        None, or of shape (2, buses): how far an outage may lower, and raise, the voltage; or infinity.

    Examples
    --------
    >>> import scacopf
    >>> grid = scacopf.load_case("data/ieee14").grid
    >>> round(grid.base_mva * grid.buses.p_load.sum())
    259
    """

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
    b_shunt: Floats
    b_min: Floats
    b_max: Floats
    shunt_band: Floats | None = None
    set_point: Floats | None = None
    fixed_supply: Complexes | None = None
    load_shares: Complexes | None = None
    v_change: Floats | None = None

    def __len__(self) -> int:
        return len(self.number)

    @cached_property
    def demand(self) -> Complexes:
        """What the consumers at each bus draw."""
        return self.p_load + 1j * self.q_load + (0.0 if self.fixed_supply is None else self.fixed_supply)


@dataclass(frozen=True, eq=False)
class Units:
    """Generating units. A field has an entry per unit.

    Attributes
    ----------
    bus
        The position of its bus.
    id
        Tells it from the other units at that bus.
    in_service
        Whether it runs.
    p_min, p_max, q_min, q_max
        The limits of its real and reactive output, in per unit. They are finite.
    participation
        α ≥ 0 of the droop rule p = clip(p_base + α·Δ).
    ramp
        How far a corrective response may move each output; NaN where the case does not say, or None.
    fixed_q
        Whether it keeps its base reactive output after an outage, and regulates no voltage. None for no unit.
    external
        Whether it stands for an external grid, which in a plain power flow gives whatever it takes, beyond
        its limits too. None for no unit.
    name
        The user's own name for each; none at all if the case has none.
    ramp_rate
        How far each output may move in an hour of a schedule; NaN where there is no limit, or None.
    regulated_bus, reactive_share
        None, or the position of the bus whose voltage each holds. Where that is not the own bus of all the
        units that hold it, they share the reactive power in proportion to their positive `reactive_share`.

    Examples
    --------
    >>> import scacopf
    >>> grid = scacopf.load_case("data/ieee14").grid
    >>> grid.buses.number[grid.units.bus].tolist()
    [1, 2, 3, 6, 8]
    """

    bus: Ints
    id: tuple[str, ...]
    in_service: Flags
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    participation: Floats
    ramp: Floats | None = None
    name: tuple[str, ...] = ()
    fixed_q: Flags | None = None
    external: Flags | None = None
    ramp_rate: Floats | None = None
    regulated_bus: Ints | None = None
    reactive_share: Floats | None = None

    def __len__(self) -> int:
        return len(self.bus)

    @cached_property
    def regulating(self) -> Flags:
        """Whether each unit holds a voltage after an outage, as far as its limits allow."""
        return np.ones(len(self), dtype=bool) if self.fixed_q is None else ~self.fixed_q


@dataclass(frozen=True, eq=False)
class Links:
    """DC links. Each is two units without participation, whose outputs are tied, and which trip together.

    What the receiving unit gives is `efficiency` times what the sending one draws, less `fixed_loss`.

    Attributes
    ----------
    sending, receiving
        Per link, the positions of its units. The sending one has a negative output.
    efficiency, fixed_loss
        A share, and a power in per unit.

    Examples
    --------
    >>> import numpy as np
    >>> from scacopf.grid import Links
    >>> Links(np.array([0]), np.array([1]), np.array([0.98]), np.array([0.01])).receiving
    array([1])
    """

    sending: Ints
    receiving: Ints
    efficiency: Floats
    fixed_loss: Floats


@dataclass(frozen=True, eq=False)
class Costs:
    """Each unit's cost in $/h, of its real output in per unit: a polynomial plus a piecewise-linear table.

    Attributes
    ----------
    polynomial : ndarray
        A row per unit; column j multiplies p**j.
    tables : tuple of ndarray
        Per unit, rows (p, cost) with p increasing: none, or two and more. The end segments extend.

    Examples
    --------
    >>> import scacopf
    >>> grid = scacopf.load_case("data/ieee14").grid
    >>> len(grid.costs.tables)
    5
    """

    polynomial: Floats
    tables: tuple[Floats, ...]


@dataclass(frozen=True, eq=False)
class Branches:
    """Lines and transformers: a π section behind an ideal transformer at the from end.

    A field has an entry per branch.

    Attributes
    ----------
    from_bus, to_bus
        The positions of its buses.
    circuit
        Tells it from the other branches between them.
    in_service, is_transformer
        Whether it is closed, and whether it is a transformer.
    r, x
        The series resistance and reactance, in per unit.
    charging
        Total susceptance of the π section, half at each of its ends.
    tap, shift
        The ideal transformer's ratio, and its phase shift in radians.
    shunt_from, shunt_to
        Admittance at each bus, outside the ideal transformer, that trips with the branch.
    rating, rating_emergency
        In the base case and after an outage, in per unit. Positive; infinite where there is no limit.
    limits_current
        Whether the limit at an end is |S| ≤ rating·v rather than |S| ≤ rating.
    angle_limits
        None, or of shape (2, branches): the least and the greatest θ_from − θ_to of the base case, or
        infinity.
    name
        The user's own name for each; none at all if the case has none.

    Examples
    --------
    >>> import scacopf
    >>> grid = scacopf.load_case("data/ieee14").grid
    >>> len(grid.branches), int(grid.branches.is_transformer.sum())
    (20, 3)
    """

    from_bus: Ints
    to_bus: Ints
    circuit: tuple[str, ...]
    in_service: Flags
    is_transformer: Flags
    r: Floats
    x: Floats
    charging: Floats
    tap: Floats
    shift: Floats
    shunt_from: Complexes
    shunt_to: Complexes
    rating: Floats
    rating_emergency: Floats
    limits_current: Flags
    angle_limits: Floats | None = None
    name: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.from_bus)


@dataclass(frozen=True, eq=False)
class Grid:
    """A network and the costs of its units. Elements keep the order of their file, in service or not.

    Attributes
    ----------
    base_mva : float
        The power that is 1 per unit.
    buses : Buses
        With their loads and shunts.
    units : Units
        The generating units.
    branches : Branches
        The lines and transformers.
    costs : Costs or None
        None if they are not known.
    hard_limits : bool
        Whether the base case must keep its balances and ratings, rather than pay for breaking them.
    corrective : bool
        Whether units are redispatched within `Units.ramp` after an outage, in place of the droop rule.
    rules : {"competition", "file"}
        Whether it was read by the competition's conventions, or with the file's own control settings.
    pickup : {"area", "island"}
        Whose units make up a loss: those of the areas that an outage touches, or of its whole islands.
    links : Links or None
        The DC links that are dispatched.
    base_price : float
        A factor on the prices of the base case's violations, for the search alone. No score includes it.
    ties : Ties or None
        Between the periods, if this grid holds all those of a schedule.
    taps : Taps or None
        The tap changers and phase shifters, whether or not they may move.
    banks : Banks or None
        The blocks and controllers of the switched shunts. They count once there is a choice of `controls`.
    interfaces : Interfaces or None
        Those whose flows are limited.
    controls : tuple of str or None
        Which of "taps", "shifters" and "shunts" the dispatch sets. With None it sets the switched shunts,
        to any value in their range.
    after_outage : {"units", "automatic", "optimised"} or None
        What acts after an outage. With None, only switched shunts do beside the units.
    step_cost : float
        In $/h, of each step that a device is moved by the dispatch.
    node : ndarray or None
        For the search alone, of shape (2, taps and banks): the ranges within which the devices are taken as
        continuous. With None they have their real positions.

    Examples
    --------
    >>> import scacopf
    >>> grid = scacopf.load_case("data/ieee14").grid
    >>> grid.base_mva, len(grid.buses), len(grid.units)
    (100.0, 14, 5)
    """

    base_mva: float
    buses: Buses
    units: Units
    branches: Branches
    costs: Costs | None
    hard_limits: bool = False
    corrective: bool = False
    rules: str = "competition"
    pickup: str = "area"
    links: Links | None = None
    base_price: float = 1.0
    ties: Ties | None = None
    taps: Taps | None = None
    banks: Banks | None = None
    interfaces: Interfaces | None = None
    controls: tuple[str, ...] | None = None
    after_outage: str | None = None
    step_cost: float = 0.0
    node: Floats | None = None

    @property
    def periods(self) -> int:
        """How many it holds."""
        return 1 if self.ties is None else self.ties.periods
