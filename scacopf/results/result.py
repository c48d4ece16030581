"""What a run returns."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from scacopf.errors import Fault, InputError
from scacopf.report.columns import COLUMNS, OPTIONAL_COLUMNS
from scacopf.report.csv_files import StoredTable
from scacopf.results.notebook import html_view, short_text

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Result:
    """The figures of a run, as `solve`, `assess` and `load_result` return them. Money is in $/h.

    A result stands for its folder wherever one is asked for. Its tables are DataFrames with the columns of
    the CSV files: `dispatch`, `buses`, `branches`, `outages`, `violations`, `violations_before`, `controls`
    and `actions`. A notebook shows its verdict and its main figures.

    Attributes
    ----------
    status : str
        Why it ended: "converged", "stalled", "iteration limit", "time limit", "infeasible" or "assessed".
    score : float
        That of the files in `folder`.
    cost : float
        Of generation in the base case.
    penalty : float
        score − cost: the weighted penalties of the base case and the outages.
    feasible : bool
        Whether all hard limits hold to 1e-4 per unit.
    iterations : int
        Of the SQP.
    seconds : float
        Wall clock, up to the report.
    folder : pathlib.Path
        Where the run's files are.
    warnings : tuple of str
        What the user should know about the case and the run.
    lower_bound : float or None
        With `Options.bound`: no dispatch scores less.
    gap : float or None
        (score − lower_bound) / |score|.
    verdict : str
        One sentence on whether the dispatch is secure.
    secure : bool or None
        Whether it is feasible, and has no violation in the base case or after any outage. None if only the
        base case was studied, and has none.
    violated_outages : int or None
        How many outages leave a violation.
    score_without_outages : float or None
        That of the cheapest dispatch that ignores the outages.
    cost_of_security : float or None
        score − score_without_outages. Neither is known for `assess`, or if the run is not feasible.
    rules : {"competition", "file"}
        Those that the case was read with.
    unsecurable : mapping
        With `Options.secure`: by label, each outage that was given up, with the reason.
    message : str
        One sentence on the status: what ended the search.
    violation_probability, expected_unserved_mw : float or None
        With `Options.scenarios`: the weighted share of the events that leave a violation, and the weighted
        mean of the load that they cannot serve.
    after_outage : {"units", "automatic", "optimised"} or None
        What acts after an outage. None for the run of an earlier release.
    moved : mapping
        How many of each kind, "tap", "shifter" or "shunt", the base case has away from the file's position.
    position_nodes : int or None
        With `Options.controls`: how many choices of ranges and positions were solved.
    positions_complete : bool or None
        Whether every other choice of positions was solved or ruled out.
    rounding_cost : float or None
        The score less that with continuous devices.
    saving_of_moves : float or None
        The score with the file's positions less this one. None if no dispatch was found there.
    saving_has_outages : bool or None
        Whether that saving is of the whole study, and not of the base case alone.
    cost_of_steps : float or None
        At `Options.step_cost`. It is no part of the score.

    Raises
    ------
    InputError
        On asking for a table of a run that was stored without tables.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> result.secure, round(result.cost_of_security, -2)
    (True, 1600.0)
    >>> result.dispatch["bus"].tolist()
    [1, 2, 3, 6, 8]
    """

    status: str
    score: float
    cost: float
    penalty: float
    feasible: bool
    iterations: int
    seconds: float
    folder: Path
    warnings: tuple[str, ...] = ()
    lower_bound: float | None = None
    gap: float | None = None
    verdict: str = ""
    secure: bool | None = None
    violated_outages: int | None = None
    score_without_outages: float | None = None
    cost_of_security: float | None = None
    message: str = field(default="", kw_only=True)
    rules: str = field(default="competition", kw_only=True)
    unsecurable: Mapping[str, str] = field(default_factory=dict, kw_only=True, hash=False)
    violation_probability: float | None = field(default=None, kw_only=True)
    expected_unserved_mw: float | None = field(default=None, kw_only=True)
    after_outage: str | None = field(default=None, kw_only=True)
    moved: Mapping[str, int] = field(default_factory=dict, kw_only=True, hash=False)
    position_nodes: int | None = field(default=None, kw_only=True)
    positions_complete: bool | None = field(default=None, kw_only=True)
    rounding_cost: float | None = field(default=None, kw_only=True)
    saving_of_moves: float | None = field(default=None, kw_only=True)
    saving_has_outages: bool | None = field(default=None, kw_only=True)
    cost_of_steps: float | None = field(default=None, kw_only=True)
    _tables: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    _COLUMNS: ClassVar = COLUMNS | OPTIONAL_COLUMNS

    @classmethod
    def of(cls, summary: Mapping[str, Any], folder: Path, tables: Mapping[str, Any]) -> Self:
        """Make a result from what a run has stored. `load_result` does this for a folder.

        Parameters
        ----------
        summary : mapping
            The contents of `summary.json`.
        folder : pathlib.Path
            The run's folder.
        tables : dict
            The columns of each table, by the table's name. It may be empty.

        Returns
        -------
        Result
            With the summary's figures.

        Examples
        --------
        >>> import json
        >>> import scacopf
        >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
        >>> summary = json.loads((result.folder / "summary.json").read_text())
        >>> scacopf.Result.of(summary, result.folder, {}) == result
        True
        """
        figures = {each.name: summary[each.name] for each in fields(cls) if each.name in summary}
        figures.update(folder=folder, warnings=tuple(summary["warnings"]))
        return cls(**figures, _tables=tables)

    def __init_subclass__(cls) -> None:
        """`dataclass` would give a subclass the long text again."""
        if "__repr__" not in vars(cls):
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        return short_text(type(self).__name__, vars(self))

    def _repr_html_(self) -> str:
        try:
            costliest = self.costliest_outages() if self.feasible else {}
        except (InputError, KeyError):  # The run has no tables, or its folder is gone.
            costliest = {}
        return html_view(vars(self), costliest)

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

    @cached_property
    def controls(self) -> "DataFrame":
        """The base case's taps, shifters and switched shunts that are controls or have moved."""
        return self._frame("controls")

    @cached_property
    def actions(self) -> "DataFrame":
        """What moves after each outage, beside the units' droop."""
        return self._frame("actions")

    @cached_property
    def n_minus_1(self) -> "DataFrame":
        """Of `assess`: each outage with each element that is near or beyond a limit."""
        if "n_minus_1" not in self._tables:
            raise InputError(Fault("The run has no N-1 table", "Only assess writes one", str(self.folder)))
        return self._frame("n_minus_1")

    @cached_property
    def by_scenario(self) -> "DataFrame":
        """With `Options.scenarios`: each one's probability, violations and load that is not served."""
        if "by_scenario" not in self._tables:
            raise InputError(Fault("The run has no scenarios", "Give them to solve", str(self.folder)))
        return self._frame("by_scenario")

    def costliest_outages(self, count: int = 3) -> dict[str, float]:
        """The outages that add most to the cost of security.

        Parameters
        ----------
        count : int
            How many, at most.

        Returns
        -------
        dict
            By label, what each adds in $/h, the largest first. Those below a cent an hour are left out.

        Examples
        --------
        >>> import scacopf
        >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
        >>> list(result.costliest_outages(2))
        ['LINE-1-2-1', 'LINE-2-3-1']
        """
        costs = sorted(self._outage_costs().items(), key=lambda pair: -pair[1])
        return {label: cost for label, cost in costs[:count] if cost >= 0.01}

    def _outage_costs(self) -> dict[str, float]:
        table: Any = self._tables.get("outages", {"outage": [], "cost_per_h": []})
        table = table.excerpt if isinstance(table, StoredTable) else table
        return {label: cost for label, cost in zip(table["outage"], table["cost_per_h"], strict=True) if cost}

    def _solution1(self) -> Path:
        return self.folder / "solution1.txt"

    def _frame(self, name: str) -> "DataFrame":
        from scacopf.report.frames import data_frame

        if name not in self._tables:
            remedy = "Solve it again with resume=True, which only adds them"
            raise InputError(Fault("The run has no tables", remedy, str(self.folder)))
        table, types = self._tables[name], self._COLUMNS[name]
        return data_frame(table.read(types) if isinstance(table, StoredTable) else table, types)

    def fill(self, net: Any) -> None:
        """Put the base case into the pandapower net that was solved.

        Parameters
        ----------
        net : pandapower net
            Its set points and `res_*` tables are changed in place.

        Raises
        ------
        InputError
            If `solution1.txt` cannot be read, or does not fit the net.

        Warns
        -----
        UserWarning
            If the solution leaves a bus of the net unbalanced.

        Examples
        --------
        >>> import pandapower.networks
        >>> import scacopf
        >>> net = pandapower.networks.case9()
        >>> scacopf.solve(net, "run", scacopf.Options(contingencies="none", workers=1)).fill(net)
        >>> bool(net.OPF_converged), len(net.res_bus)
        (True, 9)
        """
        from scacopf.formats.pandapower.filling import fill_net

        for note in fill_net(net, self._solution1(), self.cost, self.rules):
            warnings.warn(note, stacklevel=2)
