"""What a run returns."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scacopf.errors import Fault, InputError
from scacopf.report.columns import COLUMNS, Tables

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Result:
    """The figures of a run. Money is in $/h, and the score is that of the files in `folder`."""

    status: str
    """Why it ended: "converged", "stalled", "iteration limit", "time limit", "infeasible", "assessed"."""
    score: float
    cost: float
    penalty: float
    """score − cost: the weighted penalties of the base case and the outages."""
    feasible: bool
    iterations: int
    seconds: float
    folder: Path
    warnings: tuple[str, ...] = ()
    lower_bound: float | None = None
    """With `Options.bound`: no dispatch scores less."""
    gap: float | None = None
    """(score − lower_bound) / |score|."""
    verdict: str = ""
    """One sentence."""
    secure: bool | None = None
    """Whether it is feasible, and has no violation in the base case or after any outage.

    None if only the base case was studied, and has none.
    """
    violated_outages: int | None = None
    score_without_outages: float | None = None
    cost_of_security: float | None = None
    """score − score_without_outages. Neither is known for `assess`, or if the run is not feasible."""
    message: str = field(default="", kw_only=True)
    """One sentence on the status: what ended the search."""
    _tables: Tables = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, summary: Mapping[str, Any], folder: Path, tables: Tables) -> "Result":
        figures = {each.name: summary[each.name] for each in fields(cls) if each.name in summary}
        figures.update(folder=folder, warnings=tuple(summary["warnings"]))
        return cls(**figures, _tables=tables)

    def __fspath__(self) -> str:
        """A result stands for its folder wherever one is asked for."""
        return str(self.folder)

    @cached_property
    def dispatch(self) -> "DataFrame":
        """Each unit's output, beside its output without outages."""
        return self._frame("dispatch")

    @cached_property
    def buses(self) -> "DataFrame":
        """Voltages, and marginal prices that include security."""
        return self._frame("buses")

    @cached_property
    def branches(self) -> "DataFrame":
        """Loading in the base case and at the worst outage."""
        return self._frame("branches")

    @cached_property
    def outages(self) -> "DataFrame":
        """Each outage's cost, its worst violation, and how it was solved."""
        return self._frame("outages")

    @cached_property
    def violations(self) -> "DataFrame":
        """Those that remain."""
        return self._frame("violations")

    @cached_property
    def violations_before(self) -> "DataFrame":
        """Those that the outages cause at the dispatch without outages."""
        return self._frame("violations_before")

    def costliest_outages(self, count: int = 3) -> dict[str, float]:
        """By label, what each adds to the cost of security. Those below a cent an hour are left out."""
        table: Any = self._tables.get("outages", {"outage": [], "cost_per_h": []})
        costs = [
            (label, cost) for label, cost in zip(table["outage"], table["cost_per_h"], strict=True) if cost
        ]
        return {
            label: cost for label, cost in sorted(costs, key=lambda pair: -pair[1])[:count] if cost >= 0.01
        }

    def _frame(self, name: str) -> "DataFrame":
        from scacopf.report.frames import data_frame

        if name not in self._tables:
            remedy = "Solve it again with resume=True, which only adds them"
            raise InputError(Fault("The run has no tables", remedy, str(self.folder)))
        return data_frame(self._tables[name], COLUMNS[name])

    def fill(self, net: Any) -> None:
        """Put the base case into the pandapower net that was solved: its set points and `res_*` tables."""
        from scacopf.formats.pandapower.filling import fill_net

        for note in fill_net(net, self.folder / "solution1.txt", self.cost):
            warnings.warn(note, stacklevel=2)
