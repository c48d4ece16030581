"""Operating points, outages, and the case that a run is about."""

from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Floats
from scacopf.grid.network import Grid


@dataclass(frozen=True, eq=False)
class State:
    """An operating point, of the intact network or after an outage, in per unit.

    Attributes
    ----------
    v, theta : ndarray
        Each bus's voltage magnitude, and its angle in radians.
    b : ndarray
        Switched susceptance per bus.
    p, q : ndarray
        Each unit's real and reactive output; zero for a unit that is out of service.
    delta : float
        Δ of the droop rule; zero in the base case.
    taps : ndarray or None
        The position of each of `Grid.taps`. With None, all are where the file has them.

    Examples
    --------
    >>> import scacopf
    >>> start = scacopf.load_case("data/ieee14").start
    >>> start.v.shape, start.p.shape
    ((14,), (5,))
    """

    v: Floats
    theta: Floats
    b: Floats
    p: Floats
    q: Floats
    delta: float = 0.0
    taps: Floats | None = None


def is_same(one: State, other: State) -> bool:
    names = ("v", "theta", "b", "p", "q", "taps")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)


@dataclass(frozen=True)
class Outage:
    """Elements that are lost together, by their position in the grid.

    Attributes
    ----------
    label : str
        Its name in solution files and tables.
    branches, units : tuple of int
        The positions of those that are lost.
    loads : tuple
        (bus, p, q) of each load that is lost. A negative one is added.
    weight : float
        Positive. Its share of all weights is its share of the mean penalty.
    shunts : tuple
        (bus, g, b, b_min, b_max) of each shunt that is lost: its fixed part and its switched range.
    limits : tuple
        (unit, p_min, p_max) of each unit whose real output the event confines. It has no ramp limit then,
        but for that on a rise in a scenario.
    held : tuple of int
        The units that take no part in the response.
    scenario : str
        The name of the scenario of load and wind that the event belongs to, if any.

    Examples
    --------
    >>> import scacopf
    >>> outage = scacopf.load_case("data/ieee14").outages[0]
    >>> outage.label, outage.branches, outage.units
    ('UNIT-2-1', (), (1,))
    """

    label: str
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    loads: tuple[tuple[int, float, float], ...] = ()
    weight: float = 1.0
    shunts: tuple[tuple[int, float, float, float, float], ...] = ()
    limits: tuple[tuple[int, float, float], ...] = ()
    held: tuple[int, ...] = ()
    scenario: str = ""

    @property
    def changes_supplies(self) -> bool:
        """Whether it changes more than the branches.

        Returns
        -------
        bool
            False for an outage of branches alone.

        Examples
        --------
        >>> from scacopf.grid import Outage
        >>> Outage("LINE", branches=(0,)).changes_supplies
        False
        """
        return bool(self.units or self.loads or self.shunts or self.limits or self.held)


@dataclass(frozen=True, eq=False)
class Case:
    """What a run is about, as `load_case` returns it. `dataclasses.replace` makes a changed copy.

    Attributes
    ----------
    grid : Grid
        The network and its costs.
    outages : tuple of Outage
        Those that it must survive.
    start : State
        The operating point that its file holds.
    warnings : tuple of str
        What was approximated or left out in reading it.
    source : str
        Where the case was read from, for messages and records only.
    left_out : tuple of Outage
        Those that a keyword such as "n-1" stands for, but that split the grid or take its last unit.
    unsupplied_mw : float
        The file's load that is not in the grid, because no source reaches its bus.
    unchecked : tuple of str
        What its files ask for or leave out that a verdict must name as not checked.

    Examples
    --------
    >>> from dataclasses import replace
    >>> import scacopf
    >>> case = scacopf.load_case("data/ieee14")
    >>> lines_only = replace(case, outages=tuple(each for each in case.outages if each.branches))
    >>> len(case.outages), len(lines_only.outages)
    (6, 4)
    """

    grid: Grid
    outages: tuple[Outage, ...]
    start: State
    warnings: tuple[str, ...] = ()
    source: str = ""
    left_out: tuple[Outage, ...] = ()
    unsupplied_mw: float = 0.0
    unchecked: tuple[str, ...] = ()
