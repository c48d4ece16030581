"""What may act after an outage, and the table of what did."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scacopf.grid import Case, Grid
from scacopf.physics.actions import MOST_ACTIONS, OUTPUT, SHUNT, TAP, VOLTAGE, Actions
from scacopf.physics.devices import Devices
from scacopf.physics.outage_findings import common_length
from scacopf.recourse.true_flow import has_free_shunts
from scacopf.results.solved import Solved
from scacopf.results.violations import Names

LEAST_PER_PERIOD = 5_000
"""A period of a schedule may list so many actions, or one for each outage."""


def after_outage(grid: Grid) -> str:
    """What really acts, whatever was asked for: "units", "automatic" or "optimised"."""
    if optimised_kinds(grid):
        return "optimised"
    if (devices := Devices.chosen(grid)) is not None:
        return "automatic" if devices.is_automatic.any() else "units"
    band, is_switched = grid.buses.shunt_band, grid.buses.b_min < grid.buses.b_max
    return "automatic" if band is not None and (np.isfinite(band) & is_switched).any() else "units"


def optimised_kinds(grid: Grid) -> list[str]:
    if (devices := Devices.chosen(grid)) is None:
        return ["shunts"] * has_free_shunts(grid)
    return kinds_among(devices, devices.is_optimised)


def kinds_among(devices: Devices, chosen: np.ndarray) -> list[str]:
    is_shifter, taps = devices.taps.is_shifter, chosen[devices.is_tap]
    kinds = {"taps": taps & ~is_shifter, "shifters": taps & is_shifter, "shunts": chosen[~devices.is_tap]}
    return [name for name, flags in kinds.items() if flags.any()]


def what_acts(case: Case, has_moved: bool) -> str:
    """A sentence of the verdict. It is empty where nothing but the droop rule comes into question."""
    grid = case.grid
    has_devices = grid.taps or grid.banks or (grid.buses.b_min < grid.buses.b_max).any()
    if not case.outages or not (has_devices or grid.after_outage or has_moved):
        return ""
    if kinds := optimised_kinds(grid):
        acts = f"the {' and '.join(filter(None, [', '.join(kinds[:-1]), kinds[-1]]))} are optimised anew"
    elif after_outage(grid) == "automatic":
        acts = "the devices follow their own controllers"
    else:
        acts = "only the units act"
    return f"After an outage, {acts}{'; actions.csv lists the moves' * has_moved}."


def action_count(solved: Solved) -> int:
    """With those that the table leaves out."""
    return int(solved.responses.actions.counts().clip(0).sum())


def described(grid: Grid, actions: Actions, rows: np.ndarray) -> dict[str, Any]:
    """The columns of the table but for the outage. Each element is named once."""
    names, count = Names(grid), len(grid.buses) + len(grid.units) + len(grid.taps or ())
    keys, at = np.unique(rows["kind"].astype(np.int64) * count + rows["element"], return_inverse=True)
    known = np.empty((len(keys), 6), dtype=object)
    for row, key in enumerate(keys.tolist()):
        kind, element, position, unit, scale = subject(grid, *divmod(key, count))
        known[row] = kind, names.name(element, position), *names.buses(element, position), unit, scale
    columns = dict(zip(("kind", "element", "bus", "other_bus", "unit"), known[at].T.tolist(), strict=False))
    scales = known[at, -1].astype(float)
    return columns | {"base": scales * actions.before(rows), "after": scales * rows["size"]}


def subject(grid: Grid, kind: int, at: int) -> tuple[str, str, int, str, float]:
    """The kind in words, its element and that one's position, the unit, and what 1 is in that unit."""
    if kind == TAP and (taps := grid.taps) is not None:
        word, unit = ("shifter", "deg") if taps.is_shifter[at] else ("tap", "ratio")
        return word, "branch", int(taps.branch[at]), "position" if taps.is_discrete[at] else unit, 1.0
    return {
        SHUNT: ("shunt", "bus", at, "Mvar", grid.base_mva),
        OUTPUT: ("output", "unit", at, "MW", grid.base_mva),
        VOLTAGE: ("voltage", "unit", at, "p.u.", 1.0),
    }[kind]


def action_columns(solved: Solved, warn: Callable[[str], None], is_period: bool) -> dict[str, Any]:
    """Each outage keeps its largest moves. If one each is too many, the largest of those stay."""
    case = solved.case
    most = min(MOST_ACTIONS, max(LEAST_PER_PERIOD, len(case.outages))) if is_period else MOST_ACTIONS
    actions, (outages, rows, ends, _) = Actions(case.grid, solved.base), solved.responses.actions.packed()
    lengths = np.diff(ends, prepend=0)
    rank = np.arange(len(rows)) - np.repeat(ends - lengths, lengths)
    kept = np.flatnonzero(rank < common_length(lengths, most))
    if len(kept) > most:
        kept = np.sort(kept[np.argsort(-np.abs(actions.changes(rows[kept])), kind="stable")[:most]])
    if len(kept) < (count := action_count(solved)):
        warn(
            f"actions.csv lists only the largest moves: {len(kept):,} of {count:,}. "
            "explain and export --outage have all those of an outage."
        )
    labels = [case.outages[k].label for k in np.repeat(outages, lengths)[kept].tolist()]
    return {"outage": labels, **described(case.grid, actions, rows[kept])}
