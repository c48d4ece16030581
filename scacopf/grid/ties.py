"""What ties the periods of a schedule together: ramp limits and stores. Energy is in per unit times hours."""

from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Stores:
    """A store is a unit whose output is negative while it charges. A field has an entry per store.

    Attributes
    ----------
    unit
        Its position among the units of one period.
    capacity
        The energy at which it is full.
    least, most
        The range of its energy, without what it holds back for outages.
    first, last
        Its energy before the first period, and after the last. A `last` of NaN is free. If `first` is NaN
        too, the store is cyclic: it ends as it begins, with an energy that the solver chooses.
    charging, discharging
        The efficiency of each direction.
    decay
        The rate of its self-discharge: left alone for `h` hours, it keeps `exp(-decay * h)` of its energy.
    value
        In $, of a unit of energy that is left after the last period. It is given whenever `decay` is.

    Examples
    --------
    >>> from scacopf.grid.ties import NO_STORES
    >>> len(NO_STORES)
    0
    """

    unit: Ints
    capacity: Floats
    least: Floats
    most: Floats
    first: Floats
    last: Floats
    charging: Floats
    discharging: Floats
    decay: Floats | None = None
    value: Floats | None = None

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def cyclic(self) -> Flags:
        """Whether the solver chooses its first energy, which is also its last."""
        return np.isnan(self.first)

    def kept(self, hours: float | Floats) -> Floats:
        """Give the share of its energy that each store keeps, left alone.

        Parameters
        ----------
        hours : float or ndarray
            For how long. An array needs a last axis of length one.

        Returns
        -------
        ndarray
            With the stores on the last axis.

        Examples
        --------
        >>> from scacopf.grid.ties import NO_STORES
        >>> NO_STORES.kept(24.0).shape
        (0,)
        """
        return np.exp(-(np.zeros(len(self)) if self.decay is None else self.decay) * hours)

    def gained(self, hours: float) -> Floats:
        """Give the energy that a steady inflow of one unit adds to each store, after self-discharge.

        With `kept`, it solves `de/dt = inflow - decay * e` exactly, whatever the length of a period.

        Parameters
        ----------
        hours : float
            For how long it flows.

        Returns
        -------
        ndarray
            Per store: `hours`, or less.

        Examples
        --------
        >>> from scacopf.grid.ties import NO_STORES
        >>> NO_STORES.gained(24.0).shape
        (0,)
        """
        whole = np.full(len(self), float(hours))
        if self.decay is None:
            return whole
        return np.divide(-np.expm1(-self.decay * hours), self.decay, out=whole, where=self.decay > 0)


NO_STORES = Stores(np.empty(0, dtype=np.int64), *np.empty((7, 0)))


@dataclass(frozen=True, eq=False)
class Ties:
    """Of a grid that holds one copy of every element per period, period after period.

    Attributes
    ----------
    hours : float
        The length of each period.
    ramp_up, ramp_down : ndarray
        Of shape (periods, units of a period): how far an output may lie from that of the period before.
    stores : Stores
        Those of one period.
    output_range : ndarray or None
        For a window of a longer schedule, of shape (2, periods, units of a period): the least and the most
        output that the ramps from and to the other windows allow.
    supply : ndarray or None
        The buses' `fixed_supply` in each period, if a profile gives it. A checkpoint knows it from here.

    Examples
    --------
    >>> import numpy as np
    >>> from scacopf.grid.ties import NO_STORES, Ties
    >>> Ties(1.0, np.ones((24, 5)), np.ones((24, 5)), NO_STORES).periods
    24
    """

    hours: float
    ramp_up: Floats
    ramp_down: Floats
    stores: Stores
    output_range: Floats | None = None
    supply: Complexes | None = None

    @property
    def periods(self) -> int:
        """How many there are."""
        return len(self.ramp_up)

    def by_period(self, per_element: np.ndarray) -> np.ndarray:
        """Give an array of the whole grid a row per period.

        Parameters
        ----------
        per_element : ndarray
            With an entry for each bus, unit or branch of all periods.

        Returns
        -------
        ndarray
            A view of it.

        Examples
        --------
        >>> import numpy as np
        >>> from scacopf.grid.ties import NO_STORES, Ties
        >>> Ties(1.0, np.ones((2, 3)), np.ones((2, 3)), NO_STORES).by_period(np.arange(6))[1]
        array([3, 4, 5])
        """
        return per_element.reshape(self.periods, -1)
