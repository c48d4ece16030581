"""`explain`: one outage of a finished run, and the base set points that would relieve it."""

from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import numpy as np

from scacopf.analysis.replay import Replay
from scacopf.analysis.set_points import SetPoint, relieving_set_points
from scacopf.arrays import Floats
from scacopf.grid import State
from scacopf.physics.rules import Rules
from scacopf.physics.score import HARD_TOLERANCE, soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.violations import TrueFlow
from scacopf.recourse.effort import Method
from scacopf.results.actions import after_outage, described
from scacopf.results.violations import Violation, element_name, listed, lost_text
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_run import period_folder

MOST_LOADED = 5


@dataclass(frozen=True)
class UnitAtLimit:
    """A unit that is at a limit after an outage.

    Attributes
    ----------
    unit : str
        Its ID and bus.
    limit : str
        "P max", "P min", "Q max", "Q min"; or for a corrective response "ramp up" or "ramp down".
    base, after : float
        Its output in the base case and after the outage, in MW or Mvar.

    Examples
    --------
    >>> import scacopf
    >>> cheapest = scacopf.solve("data/ieee14", "cheapest", scacopf.Options(contingencies="none"))
    >>> result = scacopf.assess("data/ieee14", "cheapest/solution1.txt", "run", scacopf.Options(workers=1))
    >>> held = scacopf.explain(result, "LINE-2-3-1").units_at_limits
    >>> {each.unit: each.limit for each in held}["unit 1 at bus 3"]
    'Q max'
    """

    unit: str
    limit: str
    base: float
    after: float


@dataclass(frozen=True)
class BranchLoading:
    """A branch's loading before and after an outage.

    Attributes
    ----------
    branch : str
        Its kind, buses and circuit.
    base_percent : float
        Of the normal rating, in the base case.
    after_percent : float
        Of the emergency rating, after the outage.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> loading = scacopf.explain(result, "LINE-1-2-1").most_loaded[0]
    >>> loading.branch, round(loading.after_percent)
    ('line 1-5 circuit 1', 100)
    """

    branch: str
    base_percent: float
    after_percent: float


@dataclass(frozen=True)
class BusVoltage:
    """The voltage of one bus.

    Attributes
    ----------
    bus : str
        Its name.
    base, after : float
        In per unit, in the base case and after the outage.

    Examples
    --------
    >>> from scacopf.analysis.explain import BusVoltage
    >>> BusVoltage("bus 3", 1.01, 0.95).after
    0.95
    """

    bus: str
    base: float
    after: float


@dataclass(frozen=True)
class Action:
    """A set point that differs between the base case and the power flow after an outage.

    Attributes
    ----------
    kind : str
        "shunt", "tap" or "shifter"; or in a corrective response a unit's "output" or "voltage".
    element : str
        The bus, branch or unit.
    base, after : float
        Its value in the base case and after the outage.
    unit : str
        "Mvar" at 1 p.u., "position", "ratio", "deg", "MW" or "p.u.".

    Examples
    --------
    >>> from scacopf.analysis.explain import Action
    >>> Action("shunt", "bus 9", 0.0, 19.0, "Mvar").after
    19.0
    """

    kind: str
    element: str
    base: float
    after: float
    unit: str


@dataclass(frozen=True)
class Explanation:
    """One outage, as `explain` returns it. Money is in $/h of the score, so weighted.

    Attributes
    ----------
    outage : str
        Its label.
    lost : str
        The elements that are lost.
    method : str
        How it was solved: "screen", "repair", "ipopt" or "fallback".
    penalty : float
        Its part of the score.
    penalty_before : float or None
        The same at the dispatch without outages, if the run computed it.
    delta_mw : float or None
        Δ of the droop rule in the priced response; None for a corrective response.
    pick_up_mw : float
        What the remaining units add to their outputs, in all.
    shortage_mw, surplus_mw : float
        The load that cannot be served, and the generation that cannot be turned down, in all.
    violations, violations_before : tuple of Violation
        Those that remain, and those at the dispatch without outages.
    most_loaded : tuple of BranchLoading
        The five branches that are most loaded after the outage.
    units_at_limits : tuple of UnitAtLimit
        Those that the outage moved furthest come first.
    relief : tuple of SetPoint
        Moves of the base case that lower the penalty: outputs, voltages, then devices.
    relief_is_spent : bool
        Whether `relief` is what keeps the outage harmless now, rather than what would lower its penalty.
    warnings : tuple of str
        Says so if the response that is described is not the one in the run's files.
    lowest_voltage, highest_voltage : BusVoltage or None
        After the outage; None if no bus has a voltage.
    given_up : str or None
        If the search for a secure dispatch gave the outage up, the reason.
    after_outage : {"units", "automatic", "optimised"}
        What may act after an outage in this run.
    actions : tuple of Action
        All that moves, beside the units' droop, the largest first.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> explanation = scacopf.explain(result, "LINE-1-2-1")
    >>> explanation.lost, explanation.violations, explanation.relief_is_spent
    ('line 1-2 circuit 1', (), True)
    """

    outage: str
    lost: str
    method: str
    penalty: float
    penalty_before: float | None
    delta_mw: float | None
    pick_up_mw: float
    shortage_mw: float
    surplus_mw: float
    violations: tuple[Violation, ...]
    violations_before: tuple[Violation, ...]
    most_loaded: tuple[BranchLoading, ...]
    units_at_limits: tuple[UnitAtLimit, ...]
    relief: tuple[SetPoint, ...]
    relief_is_spent: bool
    warnings: tuple[str, ...] = ()
    lowest_voltage: BusVoltage | None = None
    highest_voltage: BusVoltage | None = None
    given_up: str | None = None
    after_outage: str = "units"
    actions: tuple[Action, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data.

        Returns
        -------
        dict
            Ready for `json.dumps`.

        Examples
        --------
        >>> import scacopf
        >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
        >>> scacopf.explain(result, "LINE-1-2-1").to_dict()["most_loaded"][0]["branch"]
        'line 1-5 circuit 1'
        """
        return asdict(self)


def explain(folder: str | PathLike[str], label: str, period: int | str | None = None) -> Explanation:
    """Solve one outage of a finished run again, and say what it does and what would relieve it.

    Parameters
    ----------
    folder : path or Result
        The run. Neither the case's files nor `solution2.txt` are needed.
    label : str
        The outage's label in `outages.csv`, or the name of the one element that it loses.
    period : int or str, optional
        Of a schedule: its number from 1, or its time.

    Returns
    -------
    Explanation
        Its penalty, violations, loadings and relieving set points.

    Raises
    ------
    InputError
        If the folder holds no finished run that can be read, or the run has no such outage or period.

    Examples
    --------
    >>> import scacopf
    >>> result = scacopf.solve("data/ieee14", "run", scacopf.Options(workers=1))
    >>> explanation = scacopf.explain("run", "LINE-1-2-1")
    >>> round(explanation.penalty_before, -4), round(explanation.penalty)
    (40000.0, 0)
    """
    replay = Replay(period_folder(RunFolder(folder), period))
    case, base, written, baseline = replay.case, replay.base, replay.responses, replay.state.baseline
    k, grid = replay.position(label), case.grid
    outage, weight = case.outages[k], float(replay.weights[k])
    finding, true, actions, is_as_written = replay.response(k)
    moves = described(grid, replay.actions, actions)
    situation, state = true.situation, true.state
    before = None if baseline is None else baseline.findings.get(k)
    spent = not finding.count
    warnings = []
    if not is_as_written:
        warnings.append(
            f"The outage was solved again for this, to a penalty of {weight * finding.penalty:,.2f} $/h. "
            "The details are of that response, not of the one in the run's files."
        )
    return Explanation(
        outage=outage.label,
        lost=lost_text(grid, outage),
        method=Method(written.method[k]).name.lower(),
        penalty=weight * float(written.penalty[k]),
        penalty_before=None if before is None else weight * before.penalty,
        delta_mw=Rules.of(grid).response.delta_mw(grid, finding.delta),
        pick_up_mw=float(grid.base_mva * (state.p - base.p) @ situation.live_units),
        shortage_mw=grid.base_mva * true.unserved,
        surplus_mw=grid.base_mva * true.surplus,
        violations=tuple(listed(grid, finding, outage.label)),
        violations_before=() if before is None else tuple(listed(grid, before, outage.label)),
        most_loaded=_most_loaded(replay.intact, base, true.loading),
        units_at_limits=_units_at_limits(situation, base, state),
        relief=relieving_set_points(replay, k, spent),
        relief_is_spent=spent,
        warnings=tuple(warnings),
        lowest_voltage=_extreme_voltage(base, true, -1),
        highest_voltage=_extreme_voltage(base, true, 1),
        given_up=replay.reasons.get(outage.label),
        after_outage=after_outage(grid),
        actions=tuple(
            map(
                Action,
                moves["kind"],
                moves["element"],
                moves["base"].tolist(),
                moves["after"].tolist(),
                moves["unit"],
            )
        ),
    )


def _extreme_voltage(base: State, true: TrueFlow, sign: int) -> BusVoltage | None:
    if not true.energised.any():
        return None
    bus = int(np.where(true.energised, sign * true.state.v, -np.inf).argmax())
    return BusVoltage(
        element_name(true.situation.grid, "bus", bus), float(base.v[bus]), float(true.state.v[bus])
    )


def _most_loaded(intact: Situation, base: State, after: Floats) -> tuple[BranchLoading, ...]:
    was, now = (
        100 * TrueFlow.of(intact.at(base.taps), base, soft_violations(intact, base)).loading,
        100 * after,
    )
    return tuple(
        BranchLoading(element_name(intact.grid, "branch", branch), float(was[branch]), float(now[branch]))
        for branch in np.argsort(-now, kind="stable")[:MOST_LOADED]
        if now[branch] > 0
    )


def _units_at_limits(situation: Situation, base: State, state: State) -> tuple[UnitAtLimit, ...]:
    """Of the units that could answer the outage at all."""
    grid, units, live = situation.grid, situation.grid.units, situation.live_units
    real, reactive = Rules.of(grid).response.real_limits(situation, base), live & (units.q_max > units.q_min)
    limits = {name: (able, limit, base.p, state.p) for name, (able, limit) in real.items()} | {
        "Q max": (reactive, units.q_max, base.q, state.q),
        "Q min": (reactive, units.q_min, base.q, state.q),
    }
    found = [
        UnitAtLimit(
            element_name(grid, "unit", unit), name, *(float(grid.base_mva * x[unit]) for x in outputs)
        )
        for name, (able, limit, *outputs) in limits.items()
        for unit in np.flatnonzero(able & (np.abs(outputs[1] - limit) < 0.1 * HARD_TOLERANCE)).tolist()
    ]
    return tuple(sorted(found, key=lambda each: -round(abs(each.after - each.base), 2)))
