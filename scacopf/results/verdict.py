"""Whether a run's solution is feasible and secure, in figures and in a sentence."""

from collections.abc import Callable

import numpy as np

from scacopf.decomposition.level_scan import Scan
from scacopf.decomposition.state import Reason
from scacopf.physics.islanding import unsupplied_mw
from scacopf.physics.score import HARD_TOLERANCE
from scacopf.physics.violations import gravity
from scacopf.recourse.effort import Method
from scacopf.recourse.power_flow import ANY_VOLTAGE
from scacopf.results.actions import action_count, what_acts
from scacopf.results.obstacles import base_reason, overview
from scacopf.results.solved import Solved
from scacopf.results.violations import ViolationRecord, some, worst_of

NAMED_OUTAGES = 5


def check_feasible(
    solved: Solved, load_range: tuple[float, float] | None, warn: Callable[[str], None]
) -> bool:
    """Warns of each reason why not."""
    reasons = []
    if not all(sizes.max(initial=0.0) <= HARD_TOLERANCE for sizes in solved.base_violations.values()):
        grid, record = solved.case.grid, ViolationRecord()
        load, capacity = (
            grid.base_mva * p.sum() for p in (grid.buses.p_load, solved.intact.by_bus(grid.units.p_max))
        )
        if load > capacity:
            reasons.append(f"The load is {load:,.1f} MW, and the units can give only {capacity:,.1f} MW.")
        record.add(None, solved.base_violations)
        broken_limits = base_reason(solved) or "; ".join(map(str, record.worst(grid)))
        reasons.append(f"The base case breaks hard limits: {broken_limits}.")
    if not (broken := solved.responses.hard_violation.max(initial=0.0)) <= HARD_TOLERANCE:
        reasons.append(f"A response breaks a hard limit by {broken:.3g} p.u. violations.csv names it.")
    if load_range is not None and not (scan := Scan(solved.intact, solved.base, load_range)).holds:
        reasons.append(
            f"The dispatch does not hold the load range {load_range[0]:g}:{load_range[1]:g}: "
            f"{_complaint(solved, scan)}. Narrow the range, or relax that limit."
        )
    for reason in reasons:
        warn(reason)
    return not reasons


def _complaint(solved: Solved, scan: Scan) -> str:
    """The worst load level, and the limit that it breaks most."""
    where = f"at load level {scan.worst.level.factor:.6g}"
    if not scan.worst.converged:
        return f"{where}, the power flow diverges"
    record = ViolationRecord()
    record.add(None, scan.worst.excesses)
    worst = record.worst(solved.case.grid)[0]
    return f"{where}, {worst.kind} of {worst.size:.4g} {worst.unit} at {worst.element}"


def check_responses(solved: Solved, warn: Callable[[str], None]) -> dict[str, float]:
    """Warns of the outages that are not solved or cut load off. Returns that load in MW, largest first."""
    if fallbacks := int(np.sum(solved.responses.method == Method.FALLBACK)):
        warn(f"For {counted(fallbacks, 'outage')}, the response is only the base case's voltages.")
    amounts = zip((outage.label for outage in solved.case.outages), solved.cut_off_mw, strict=True)
    cut = dict(sorted(((label, mw) for label, mw in amounts if mw), key=lambda item: -item[1]))
    if cut:
        named = "; ".join(f"{label}: {mw:,.1f} MW" for label, mw in list(cut.items())[:NAMED_OUTAGES])
        warn(f"Load is cut off from the main grid by {counted(len(cut), 'outage')}, such as {named}.")
    return cut


def sentences(solved: Solved, feasible: bool, load_range: tuple[float, float] | None, hint: bool) -> str:
    """What was found, what acts, what was not checked, and with `hint` how to do better."""
    parts = [finding_of(solved, feasible, load_range)]
    if not (feasible or solved.state.base_converged) and solved.state.reason == Reason.TIME_LIMIT:
        parts.append("Time ran out before the base case was solved, so a feasible dispatch may exist.")
    parts += [what_acts(solved.case, action_count(solved) > 0), *overview(solved)]
    if unchecked := not_checked(solved):
        parts.append(f"Not checked: {'; '.join(unchecked)}.")
    if hint and feasible and (solved.violated_outages or solved.base_finding.count):
        parts.append("solve --secure looks for the cheapest dispatch without violations.")
    return " ".join(filter(None, parts))


def not_checked(solved: Solved) -> list[str]:
    case, intact, clauses = solved.case, solved.intact, []
    grid, buses, branches = case.grid, case.grid.buses, case.grid.branches
    if case.left_out:
        lost = {outage.label: unsupplied_mw(intact, outage) for outage in case.left_out}
        labels, load = (
            sorted(lost, key=lambda label: -lost[label]),
            grid.base_mva * buses.p_load.clip(0).sum(),
        )
        named = [f"{label} would cut off {lost[label]:,.6g} of {load:,.6g} MW" for label in labels]
        reason = "left out for splitting the grid or taking its last unit"
        clauses.append(f"{counted(len(labels), 'outage')} {reason} ({some(named, 3)})")
    rating = branches.rating_emergency if case.outages else branches.rating
    if count := int((branches.in_service & np.isinf(rating)).sum()):
        clauses.append(f"the loading of {count:,} {'branch' if count == 1 else 'branches'} without a rating")
    loaded = (buses.p_load != 0) | (buses.q_load != 0)
    if count := int((loaded & (buses.v_min_emergency <= ANY_VOLTAGE[0])).sum()):
        clauses.append(
            f"the voltage of {count:,} load {'bus' if count == 1 else 'buses'} without a lower limit"
        )
    clauses += case.unchecked
    if case.unsupplied_mw:
        clauses.append(f"{case.unsupplied_mw:,.4g} MW of load that has no supply even without an outage")
    if grid.units.external is not None and grid.units.external.any():
        clauses.append("the power limits of the slack units")
    return clauses + without_flow(int(np.sum(solved.responses.method == Method.FALLBACK)))


def without_flow(count: int) -> list[str]:
    return [f"{counted(count, 'outage')} for which no power flow was solved"] if count else []


def finding_of(solved: Solved, feasible: bool, load_range: tuple[float, float] | None) -> str:
    grid, outages, findings = solved.case.grid, solved.case.outages, solved.responses.findings
    opening = "Not secure" if feasible else "Not feasible"
    scenarios = len({outage.scenario for outage in outages} - {""})
    hard = [k for k in solved.violated_outages if findings[k].worst["hard"][0]]
    base_is_hard = solved.base_finding.worst["hard"].any()
    if not feasible and (reason := base_reason(solved)):
        return f"Not feasible: {reason}."
    if not (feasible or hard or base_is_hard):
        return "Not feasible: the dispatch does not hold the load range."
    if base_is_hard or (solved.base_finding.count and not hard):
        count, worst = solved.base_finding.count, worst_of(grid, solved.base_finding)
        return f"{opening}: the base case itself has {counted(count, 'violation')} (the worst: {worst})."
    if violated := solved.violated_outages:
        k = max(violated, key=lambda k: (findings[k].worst["hard"][0], gravity(findings[k].worst[:1])[0]))
        verb, worst = "leaves" if len(violated) == 1 else "leave", worst_of(grid, findings[k])
        return (
            f"{opening}: {len(violated):,} of "
            f"{counted(len(outages), 'event' if scenarios else 'outage')} {verb} a violation "
            f"(the worst: {worst}, after {outages[k].label})."
        )
    held = " It also holds the load range {:g}:{:g}.".format(*load_range) if load_range else ""
    if not outages:
        return f"The base case keeps all its limits, and no outages were studied.{held}"
    survived = "the one outage" if len(outages) == 1 else f"all {len(outages):,} outages"
    if scenarios:
        survived = f"{survived.replace('outage', 'event')} of {counted(scenarios, 'scenario')}"
    return f"Secure: the dispatch survives {survived} without a violation.{held}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
