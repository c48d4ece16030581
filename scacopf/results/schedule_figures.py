"""What `summary.json` says about a schedule. Money is in $ over all periods."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from scacopf.decomposition.state import Ending, Stage
from scacopf.grid.horizon import Horizon
from scacopf.results.actions import after_outage, what_acts
from scacopf.results.controls import added_up, qualified
from scacopf.results.figures import Warn
from scacopf.results.period import PeriodOutcome
from scacopf.results.verdict import counted, without_flow
from scacopf.results.violations import some

PERIODS_NAMED = 10


def schedule_figures(
    horizon: Horizon,
    stages: Sequence[Stage],
    outcomes: Sequence[PeriodOutcome],
    causes: Mapping[int, str],
    ending: Ending,
    may_secure: bool,
) -> dict[str, Any]:
    """`causes` has the periods that are not served."""
    periods, hours, times = [outcome.figures for outcome in outcomes], horizon.hours, horizon.times
    score, cost = (hours * sum(period[name] for period in periods) for name in ("score", "cost"))
    feasible, secure = (
        all(period["feasible"] for period in periods),
        all(p["secure"] is not False for p in periods),
    )
    without = [period["score_without_outages"] for period in periods]
    cheapest = None if None in without else hours * sum(without)
    peak = int(horizon.load.real.sum(axis=1).argmax())
    fallbacks = [outcome.responses["fallback"] for outcome in outcomes]
    unchecked = [each for each in periods[peak]["not_checked"] if each not in without_flow(fallbacks[peak])]
    unchecked += without_flow(sum(fallbacks))
    least = {
        f"{label} at {time}": each
        for time, p in zip(times, periods, strict=True)
        for label, each in p["unsecurable"].items()
    }
    positions = added_up([outcome.positions for outcome in outcomes if outcome.positions], hours)
    # Windows that an earlier release has solved lack these figures.
    actions = sum(period.get("action_count", 0) for period in periods)
    moved = sum((Counter(period.get("moved", {})) for period in periods), Counter[str]())
    sentences = [
        _finding(horizon, outcomes, causes),
        what_acts(horizon.case, actions > 0),
        f"The search gave up {some(list(least))}." * bool(least),
        *(f"For {label}, {reason}." for label, reason in list(least.items())[:1]),
        f"Not checked: {'; '.join(unchecked)}." * bool(unchecked),
        "schedule --secure looks for the cheapest schedule without violations."
        * (may_secure and feasible and not secure),
    ]
    return {
        **{
            "status": str(ending.reason),
            "message": qualified(ending, positions).message,
            "verdict": " ".join(filter(None, sentences)),
        },
        **{"not_checked": unchecked, "unsecurable": least},
        "stages": [vars(stage) | {"score": hours * stage.score} for stage in stages],
        **{"score": score, "cost": cost, "penalty": score - cost, "feasible": feasible},
        "secure": None if secure and not horizon.case.outages else secure,
        "violated_outages": sum(period["violated_outages"] for period in periods),
        "violated_periods": sum(period["secure"] is False for period in periods),
        "unserved_periods": [
            {"period": t + 1, "time": times[t], "cause": cause} for t, cause in causes.items()
        ],
        "score_without_outages": cheapest,
        "cost_of_security": None if cheapest is None else score - cheapest,
        **{"cut_off_mw": periods[peak]["cut_off_mw"], "lower_bound": None, "gap": None},
        **{"after_outage": after_outage(horizon.case.grid), "action_count": actions},
        **{"controls": periods[-1].get("controls", []), "moved": dict(moved), **positions},
    }


def _finding(horizon: Horizon, outcomes: Sequence[PeriodOutcome], causes: Mapping[int, str]) -> str:
    periods, outages = [outcome.figures for outcome in outcomes], len(horizon.case.outages)
    every = "the one period" if len(periods) == 1 else f"all {len(periods):,} periods"
    failed = [t for t, period in enumerate(periods) if not period["feasible"]]
    if not (failing := failed or [t for t, period in enumerate(periods) if period["secure"] is False]):
        if not outages:
            return f"The base case keeps all its limits in {every}, and no outages were studied."
        survived = "the one outage" if outages == 1 else f"all {outages:,} outages"
        return f"Secure: in {every}, the dispatch survives {survived} without a violation."
    t = max(failing, key=lambda t: (t in causes, periods[t]["penalty"]))
    opening = (
        f"Not {'feasible' if failed else 'secure'} in {len(failing):,} of {counted(len(periods), 'period')}."
    )
    if t in causes:
        return f"{opening} {_unserved(horizon, t, causes[t])}"
    return f"{opening} In period {t + 1} at {horizon.times[t]}, {outcomes[t].finding.partition(': ')[2]}"


def _unserved(horizon: Horizon, t: int, cause: str) -> str:
    return f"Period {t + 1} at {horizon.times[t]} is not served: {cause}."


def warn_of_periods(
    horizon: Horizon, outcomes: Sequence[PeriodOutcome], causes: Mapping[int, str], warn: Warn
) -> None:
    """Warnings that differ only in their figures are given once."""
    for t, cause in list(causes.items())[:PERIODS_NAMED]:
        warn(_unserved(horizon, t, cause))
    if len(causes) > PERIODS_NAMED:
        warn(f"In all, {len(causes):,} periods are not served. by_period.csv gives the cause of each.")
    alike: dict[str, dict[int, str]] = defaultdict(dict)
    for t, outcome in enumerate(outcomes):
        for warning in outcome.warnings if t not in causes else ():
            alike[re.sub(r"\d[\d.,]*", "", re.split("[:.] |, such as", warning)[0])].setdefault(t, warning)
    for by_period in alike.values():
        (t, warning), others = next(iter(by_period.items())), len(by_period) - 1
        warn(f"At {horizon.times[t]}{f', and likewise in {others:,} more' * bool(others)}: {warning}")
