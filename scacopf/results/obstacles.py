"""In words: why an outage is given up, or why a base case has no solution."""

from scacopf.decomposition.obstacle import BASE_CASE, Obstacle
from scacopf.grid import Grid
from scacopf.physics.violations import KINDS
from scacopf.results.solved import Solved
from scacopf.results.violations import element_name, named, some, worst_of

NAMED = 3
_KIND_NAMES = list(KINDS)
_LIMITS = {
    "overload": ("the rating of", "branch"),
    "undervoltage": ("the lower voltage limit of", "bus"),
    "overvoltage": ("the upper voltage limit of", "bus"),
    "interface overload": ("the rating of", "interface"),
    "voltage change": ("the limit on the change of voltage at", "bus"),
}
_REMEDIES = {
    ("overload", True): "more rating on",
    ("interface overload", True): "more rating on",
    ("real imbalance", False): "less load at",
    ("real imbalance", True): "more load at",
    ("reactive imbalance", False): "of reactive supply at",
    ("reactive imbalance", True): "of reactive absorption at",
    ("unsupplied load", True): "of supply at",
}
"""By the kind of a need, and whether it is positive."""


def given_up(solved: Solved) -> dict[int, Obstacle]:
    """Those that still have a violation as they are written, worst first."""
    found, obstacles = solved.responses.findings, solved.state.obstacles
    violated = [k for k in obstacles if k != BASE_CASE and found[k].count]
    return {k: obstacles[k] for k in sorted(violated, key=lambda k: (-found[k].penalty, k))}


def base_reason(solved: Solved) -> str | None:
    """Of a base case that is infeasible."""
    if (obstacle := solved.state.obstacles.get(BASE_CASE)) is None:
        return None
    cause = (
        "keeps the limits (proven)"
        if obstacle.proven
        else "was found that keeps the limits (a local finding)"
    )
    return f"even without an outage, no dispatch {cause}: {limit_and_remedy(solved.case.grid, obstacle)}"


def reasons(solved: Solved) -> dict[str, str]:
    """By label."""
    return {solved.case.outages[k].label: _reason(solved, k, each) for k, each in given_up(solved).items()}


def overview(solved: Solved) -> list[str]:
    """The verdict's sentences: all outages that are given up by their cause, and the worst one's reason."""
    if not (obstacles := given_up(solved)):
        return []
    causes: dict[str, list[str]] = {}
    for k, obstacle in obstacles.items():
        if not obstacle.is_known:
            words = "The search did not secure {}, and found no limit that rules that out."
        elif obstacle.conflicts:
            words = "No dispatch was found that secures {} beside the others; that finding is local."
        elif obstacle.proven:
            words = "No dispatch secures {}, even alone; that is proven."
        else:
            words = "No dispatch was found that secures {}, even alone; that finding is local."
        causes.setdefault(words, []).append(solved.case.outages[k].label)
    label, reason = next(iter(reasons(solved).items()))
    sentences = [*(words.format(some(labels)) for words, labels in causes.items()), f"For {label}, {reason}."]
    positions = solved.state.positions
    if positions and not positions.is_complete and not all(each.proven for each in obstacles.values()):
        sentences.append("Not every choice of the devices' positions was tried, and another may do better.")
    return sentences


def _reason(solved: Solved, k: int, obstacle: Obstacle) -> str:
    grid = solved.case.grid
    if not obstacle.is_known:
        left = worst_of(grid, solved.responses.findings[k])
        if len(obstacle.needs):
            kind, element, size, _ = obstacle.needs[0].tolist()
            left = named(grid, _KIND_NAMES[kind], element, None, size)
        return f"no reason was found, so a dispatch may secure it; the search left {left}"
    if obstacle.conflicts:
        others = some([solved.case.outages[j].label for j in obstacle.conflicts])
        return f"it conflicts with {others} (a local finding): {limit_and_remedy(grid, obstacle)}"
    cause = (
        "secures it even alone (proven)"
        if obstacle.proven
        else "was found that secures it even alone (a local finding)"
    )
    return f"no dispatch {cause}: {limit_and_remedy(grid, obstacle)}"


def limit_and_remedy(grid: Grid, obstacle: Obstacle) -> str:
    needs = [(_KIND_NAMES[kind], at, size) for kind, at, size, _ in obstacle.needs.tolist()]
    limits = []
    for kind, at, _, _ in obstacle.limits.tolist():
        words, element = _LIMITS[_KIND_NAMES[kind]]
        limits.append(f"{words} {element_name(grid, element, at)}")
    if limits:
        cause = f"{_listed(limits)} cannot be met" + " together" * (len(limits) > 1)
    elif needs[0][0] == "unsupplied load":
        cause = "load is cut off from every unit"
    else:
        cause = "the power cannot be balanced within the units' limits"
    remedies = []
    for kind, at, size in needs:
        need = named(grid, kind, at, None, abs(size))
        remedies.append(f"{_amount(need.size)} {need.unit} {_REMEDIES[kind, size > 0]} {need.element}")
    remedy = _listed(remedies)
    if len(remedies) > NAMED:
        totals: dict[str, float] = {}
        for kind, _, size in needs:
            totals[KINDS[kind][1]] = totals.get(KINDS[kind][1], 0.0) + grid.base_mva * abs(size)
        in_all = " and ".join(f"{_amount(total)} {unit}" for unit, total in totals.items())
        remedy = f"{in_all} in all ({remedy})"
    return f"{cause}, and the least remedy found is {remedy}"


def _amount(size: float) -> str:
    return f"{size:,.0f}" if size >= 100 else f"{size:.3g}"


def _listed(items: list[str]) -> str:
    if len(items) > NAMED:
        return f"{', '.join(items[:NAMED])} and {len(items) - NAMED:,} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
