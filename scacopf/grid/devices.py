"""Tap changers, switched banks and interfaces. Powers are per unit, angles in radians."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints

NOTHING, VOLTAGE, REAL_FLOW, REACTIVE_FLOW = range(4)
"""What a tap changer's own controller keeps within its band."""


@dataclass(frozen=True, eq=False)
class Taps:
    """Tap changers and phase shifters. A field has an entry per device, and a branch has two at most.

    What a device does to its branch is tabulated at evenly spaced positions, the knots, from `low` to
    `high`. A discrete one has a knot at every position.

    Attributes
    ----------
    branch
        The position of its branch.
    is_shifter
        Whether it mainly turns the phase.
    low, high, position
        Its range, and where the file has it. A discrete one counts whole steps, as its file does. The
        position of a continuous one is its ratio, or its shift in degrees.
    is_discrete
        Whether it has only whole positions.
    knots
        How many it has: two or more.
    log_ratio, log_impedance
        For all knots of each device in turn, the logarithms of the factors on the branch as the file has
        it: on tap·exp(j·shift), and on the impedances of its π section.
    moves_shunts
        Whether the branch's `shunt_from` and `shunt_to` belong to that π section.
    rating_factors
        Of shape (2, devices): factors on the branch's ratings at its from and its to end, for a file that
        rates each winding by itself. They count once a state has positions.
    regulates
        What its own controller keeps within `band`: NOTHING, the VOLTAGE of `regulated_bus`, or the
        REAL_FLOW or REACTIVE_FLOW into the from end.
    regulated_bus
        The position of that bus, and of any bus if it regulates no voltage.
    band
        Of shape (2, devices).

    Examples
    --------
    >>> from scacopf.grid.devices import Taps
    >>> len(Taps.joined([]))
    0
    """

    branch: Ints
    is_shifter: Flags
    low: Floats
    high: Floats
    position: Floats
    is_discrete: Flags
    knots: Ints
    log_ratio: Complexes
    log_impedance: Complexes
    moves_shunts: Flags
    rating_factors: Floats
    regulates: Ints
    regulated_bus: Ints
    band: Floats

    def __len__(self) -> int:
        return len(self.branch)

    @classmethod
    def joined(cls, rows: "list[TapRow]") -> "Taps":
        """Put the devices that a reader has found into arrays.

        Parameters
        ----------
        rows : list of TapRow
            One for each.

        Returns
        -------
        Taps
            In that order.

        Examples
        --------
        >>> import numpy as np
        >>> from scacopf.grid.devices import TapRow, Taps
        >>> Taps.joined([TapRow(0, False, -1, 1, 0, True, np.log([0.99, 1.0, 1.01]))]).knots
        array([3])
        """

        def column(name: str, kind: type) -> np.ndarray:
            return np.array([getattr(row, name) for row in rows], dtype=kind)

        def flat(name: str) -> np.ndarray:
            parts = (np.broadcast_to(getattr(row, name), len(row.log_ratio)) for row in rows)
            return np.concatenate([np.empty(0, dtype=complex), *parts])

        return cls(
            **{name: column(name, np.int64) for name in ("branch", "regulates", "regulated_bus")},
            **{name: column(name, bool) for name in ("is_shifter", "is_discrete", "moves_shunts")},
            **{name: column(name, float) for name in ("low", "high", "position")},
            **{name: flat(name) for name in ("log_ratio", "log_impedance")},
            knots=np.array([len(row.log_ratio) for row in rows], dtype=np.int64),
            **{name: column(name, float).reshape(-1, 2).T.copy() for name in ("band", "rating_factors")},
        )

    @cached_property
    def first_knot(self) -> Ints:
        """Where each device's knots begin."""
        return np.cumsum(self.knots) - self.knots

    @cached_property
    def size(self) -> Floats:
        """How far one unit of its position moves the complex ratio, on average."""
        span = np.abs(self.log_ratio[self.first_knot + self.knots - 1] - self.log_ratio[self.first_knot])
        return span.clip(1e-3) / (self.high - self.low)

    @cached_property
    def bends(self) -> Complexes:
        """The second derivatives, by knot, of the cubic splines through both tables. Of shape (2, knots)."""
        from scipy.interpolate import CubicSpline

        tables = np.array([self.log_ratio, self.log_impedance])
        bends = np.zeros_like(tables)
        for count in np.unique(self.knots).tolist():
            at, knots = self.first_knot[self.knots == count, None] + np.arange(count), np.arange(count)
            bends[:, at] = CubicSpline(knots, tables[:, at], axis=2)(knots, 2)
        return bends


@dataclass(frozen=True, eq=False)
class TapRow:
    """One device of `Taps`, as a reader finds it."""

    branch: int
    is_shifter: bool
    low: float
    high: float
    position: float
    is_discrete: bool
    log_ratio: Complexes | Floats
    log_impedance: Complexes | Floats | float = 0.0
    moves_shunts: bool = False
    rating_factors: tuple[float, float] = (1.0, 1.0)
    regulates: int = NOTHING
    regulated_bus: int = 0
    band: tuple[float, float] = (np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Banks:
    """The switched shunts, added up by bus. A field has an entry per bus that has any.

    Their susceptances are values of `State.b`, which adds to `Buses.b_shunt`.

    Attributes
    ----------
    bus
        Its position.
    low, high, position
        The range of the susceptance, and where the file has it.
    counts
        How many settings the blocks can give; zero if the susceptance is continuous.
    settings
        Those of each bank in turn, rising.
    regulated_bus, band
        The bus whose voltage its own controller keeps within the band, which has the shape (2, banks) and
        is NaN where there is no controller.

    Examples
    --------
    >>> from scacopf.grid.devices import Banks
    >>> len(Banks.joined([]))
    0
    """

    bus: Ints
    low: Floats
    high: Floats
    position: Floats
    counts: Ints
    settings: Floats
    regulated_bus: Ints
    band: Floats

    def __len__(self) -> int:
        return len(self.bus)

    @classmethod
    def joined(cls, rows: "list[BankRow]") -> "Banks":
        """Put the banks that a reader has found into arrays.

        Parameters
        ----------
        rows : list of BankRow
            One for each bus.

        Returns
        -------
        Banks
            In that order.

        Examples
        --------
        >>> from scacopf.grid.devices import BankRow, Banks
        >>> Banks.joined([BankRow(4, 0.0, 0.2, 0.1, (0.0, 0.1, 0.2))]).counts
        array([3])
        """
        regulated = [row.bus if row.regulated_bus is None else row.regulated_bus for row in rows]
        low, high, position = np.array([(row.low, row.high, row.position) for row in rows]).reshape(-1, 3).T
        return cls(
            bus=np.array([row.bus for row in rows], dtype=np.int64),
            low=low.copy(),
            high=high.copy(),
            position=position.copy(),
            counts=np.array([len(row.settings) for row in rows], dtype=np.int64),
            settings=np.array([setting for row in rows for setting in row.settings], dtype=float),
            regulated_bus=np.array(regulated, dtype=np.int64),
            band=np.array([row.band for row in rows]).reshape(-1, 2).T.copy(),
        )


@dataclass(frozen=True)
class BankRow:
    """One bus of `Banks`, as a reader finds it."""

    bus: int
    low: float
    high: float
    position: float
    settings: tuple[float, ...] = ()
    regulated_bus: int | None = None
    band: tuple[float, float] = (np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Interfaces:
    """Sets of branches whose real flows together have a limit, in both directions.

    Attributes
    ----------
    name, rating, rating_emergency
        Per interface. The ratings are those of the base case and after an outage.
    interface, branch, at_to_end
        Per member: its interface, its branch, and the end at which the flow into the branch counts.

    Examples
    --------
    >>> import numpy as np
    >>> from scacopf.grid.devices import Interfaces
    >>> one, first = np.ones(1), np.zeros(1, dtype=int)
    >>> len(Interfaces(("NORTH",), one, one, first, first, np.array([False])))
    1
    """

    name: tuple[str, ...]
    rating: Floats
    rating_emergency: Floats
    interface: Ints
    branch: Ints
    at_to_end: Flags

    def __len__(self) -> int:
        return len(self.name)
