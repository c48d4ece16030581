"""What `summary.json` says about a solution."""

from collections.abc import Callable
from typing import Any

from scacopf.decomposition.state import Ending, Reason
from scacopf.physics.score import unit_costs
from scacopf.results.actions import action_count, after_outage
from scacopf.results.controls import control_figures, position_figures, qualified
from scacopf.results.obstacles import reasons
from scacopf.results.scenarios import scenario_figures
from scacopf.results.solved import Solved
from scacopf.results.verdict import check_feasible, check_responses, not_checked, sentences

UNSECURABLE_NAMED = 30
Warn = Callable[[str], None]


def figures_of(
    solved: Solved, ending: Ending, load_range: tuple[float, float] | None, may_secure: bool, warn: Warn
) -> dict[str, Any]:
    """`may_secure` says whether the verdict should point to `--secure`."""
    score, cost = solved.score, float(unit_costs(solved.case.grid, solved.base.p).sum())
    feasible, violated = check_feasible(solved, load_range, warn), solved.violated_outages
    cheapest = solved.score_without_outages if feasible else None
    secure = feasible and not violated and not solved.base_finding.count
    positions = position_figures(solved)
    return {
        "status": str(ending.reason),
        "message": qualified(ending, positions).message,
        "residual": solved.residual if ending.reason == Reason.CONVERGED else None,
        "verdict": sentences(solved, feasible, load_range, may_secure),
        "not_checked": not_checked(solved),
        "unsecurable": _unsecurable(solved, warn),
        "stages": list(map(vars, solved.state.stages)),
        **{"score": score, "cost": cost, "penalty": score - cost, "feasible": feasible},
        "secure": None if secure and not solved.case.outages else secure,
        "violated_outages": len(violated),
        "score_without_outages": cheapest,
        "cost_of_security": None if cheapest is None else score - cheapest,
        "cut_off_mw": check_responses(solved, warn),
        **{"after_outage": after_outage(solved.case.grid), "action_count": action_count(solved)},
        **control_figures(solved),
        **positions,
        **scenario_figures(solved),
    }


def _unsecurable(solved: Solved, warn: Warn) -> dict[str, str]:
    named = reasons(solved)
    for label, reason in list(named.items())[:UNSECURABLE_NAMED]:
        warn(f"Outage {label} is given up: {reason}.")
    if len(named) > UNSECURABLE_NAMED:
        warn(f"In all, {len(named):,} outages are given up. summary.json lists them under unsecurable.")
    return named
