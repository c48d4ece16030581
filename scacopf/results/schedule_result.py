"""What a schedule returns."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from scacopf.errors import Fault, InputError
from scacopf.report.columns import SCHEDULE_COLUMNS, Table
from scacopf.report.csv_files import StoredTable
from scacopf.results.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

COST_COLUMNS = ("outage", "period", "cost_per_h", "penalty_per_h")


@dataclass(frozen=True)
class Schedule(Result):
    """A `Result` over several periods, as `schedule` and `load_result` return it.

    Its figures are in $ over all periods, and `violated_outages` counts pairs of period and outage. Its
    tables begin with the columns `time` and `period`, and it has two more: `by_period` and `state_of_charge`.
    `dispatch` adds `curtailed_mw` and `is_store`; a store's output is negative while it charges. The cost of
    the redispatch is shared among all pairs of period and outage, since stores and ramps move it between
    periods. A long schedule reads a table of more than 5 MB from its folder when it is first used.

    `summary.json` has the attributes below as keys, and `stores`, their number. `secure` says whether every
    period is. Only a long schedule has `windows`, and its `history.csv` adds up the scores of the parts that
    are done, in $. The report opens with the whole schedule, and then shows the most stressed period.

    Attributes
    ----------
    periods : int
        How many there are. They are numbered from 1.
    hours : float
        The length of each.
    times : list of str
        When each begins.
    violated_periods : int
        How many have a violation, in the base case or after an outage.
    windows : int
        In how many parts it was solved.
    unserved_periods : list of dict
        Those whose base case has one, each with its `period`, `time` and `cause`.

    Examples
    --------
    >>> import pandas as pd
    >>> import scacopf
    >>> loads = pd.Series([0.8, 1.0], pd.date_range("2030-01-01", periods=2, freq="h"))
    >>> day = scacopf.schedule("data/ieee14", loads, "run", scacopf.Options(workers=1))
    >>> day.times, day.by_period["load_mw"].round().tolist()
    (['2030-01-01 00:00', '2030-01-01 01:00'], [207.0, 259.0])
    """

    periods: int = field(default=0, kw_only=True)
    hours: float = field(default=1.0, kw_only=True)
    times: list[str] = field(default_factory=list, kw_only=True, hash=False, repr=False)
    violated_periods: int = field(default=0, kw_only=True)
    windows: int = field(default=1, kw_only=True)
    unserved_periods: list[dict[str, Any]] = field(default_factory=list, kw_only=True, hash=False)
    _COLUMNS: ClassVar = SCHEDULE_COLUMNS

    @cached_property
    def by_period(self) -> "DataFrame":
        """Each period's load, cost, prices and verdict.

        `load_mw`, `generation_mw`, `storage_mw` and `curtailed_mw` are totals; that of the stores is positive
        while they discharge. `cost`, `penalty`, `score` and `score_without_outages` are in $ for the period.
        `lowest_price_per_mwh`, `mean_price_per_mwh` and `highest_price_per_mwh` are over the buses, and the
        mean is weighted by load. `feasible`, `secure` and `violated_outages` are the period's verdict, and
        `cause` says why it is not served. `binding_outages` counts those that cost at least half a cent an
        hour, and is empty if their costs are not known.
        """
        return self._frame("by_period")

    @cached_property
    def state_of_charge(self) -> "DataFrame":
        """Each store's power in each period, and its energy after it.

        `name`, `bus` and `unit` are the store's, and `charge_mw` and `discharge_mw` its power. Its energy is
        `energy_before_mwh` before the period and `energy_mwh` after it, which `state_of_charge` gives as a
        share of `capacity_mwh`. `least_mwh` and `most_mwh` are the range of its energy, without what it holds
        back for outages.
        """
        return self._frame("state_of_charge")

    def costliest_period(self, outage: str | None = None) -> int:
        """The period in which an outage costs most, or if that is not known, has its highest penalty.

        Parameters
        ----------
        outage : str, optional
            Its label. Without one, it is the period with the highest score.

        Returns
        -------
        int
            Its number, from 1.

        Examples
        --------
        >>> import pandas as pd
        >>> import scacopf
        >>> loads = pd.Series([0.8, 1.0], pd.date_range("2030-01-01", periods=2, freq="h"))
        >>> scacopf.schedule("data/ieee14", loads, "run", scacopf.Options(workers=1)).costliest_period()
        2
        """
        table: Any = self._tables["by_period"] if outage is None else self._costs
        costs = table["score" if outage is None else "cost_per_h"]
        if outage is not None and None in costs:
            costs = table["penalty_per_h"]
        rows = [row for row in range(len(costs)) if outage is None or table["outage"][row] == outage]
        return int(table["period"][max(rows, key=lambda row: costs[row] or 0.0, default=0)])

    @cached_property
    def _costs(self) -> Table:
        """Of the outages, by period."""
        if not isinstance(table := self._tables["outages"], StoredTable):
            return dict(table)
        return table.excerpt or table.read({name: self._COLUMNS["outages"][name] for name in COST_COLUMNS})

    def _outage_costs(self) -> dict[str, float]:
        table: Any = self._costs
        costs: Any = Counter()
        for label, cost in zip(table["outage"], table["cost_per_h"], strict=True):
            costs[label] += self.hours * (cost or 0.0)
        return dict(costs)

    def _solution1(self) -> Any:
        remedy = "Export one period, and open that file"
        raise InputError(Fault("A schedule has a base case for each period", remedy, str(self.folder)))
