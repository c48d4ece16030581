"""A grid's tap changers as the columns of a `trafo`, where pandapower has their kind."""

from typing import Any

import numpy as np

from scacopf.arrays import Complexes, Floats
from scacopf.grid import Grid

EVEN = 1e-9


def changer_columns(grid: Grid) -> tuple[dict[int, dict[str, Any]], int]:
    """By branch, the columns of its changers; and how many devices have none.

    The neutral position is the present one, whose ratio and shift the transformer already has.
    """
    columns: dict[int, dict[str, Any]] = {}
    if (taps := grid.taps) is None:
        return columns, 0
    fixed = 0
    for device, (branch, first) in enumerate(zip(taps.branch.tolist(), taps.first_knot, strict=True)):
        low, high, position = taps.low[device], taps.high[device], taps.position[device]
        knots = slice(first, first + taps.knots[device])
        steps = np.linspace(low, high, taps.knots[device]) - position
        kind = _kind(steps, taps.log_ratio[knots], taps.log_impedance[knots])
        if kind is None or not taps.is_discrete[device]:
            fixed += 1
            continue
        prefix = "tap2" if branch in columns else "tap"
        values = {"min": low, "max": high, "neutral": position, "pos": position, **kind}
        columns.setdefault(branch, {}).update({f"{prefix}_{name}": value for name, value in values.items()})
    return columns, fixed


def _kind(steps: Floats, ratio: Complexes, impedance: Complexes) -> dict[str, Any] | None:
    """A ratio changer on the lv side scales the impedance too."""
    for kind, side, column, scale, change, rest in (
        ("Ratio", "hv", "step_percent", 100.0, np.exp(ratio) - 1, impedance),
        ("Ratio", "lv", "step_percent", 100.0, np.exp(-ratio) - 1, impedance + 2 * ratio),
        ("Ideal", "hv", "step_degree", np.degrees(1.0), -1j * ratio, impedance),
    ):
        step = (change[-1] - change[0]).real / (steps[-1] - steps[0])
        if np.abs([change - step * steps, rest]).max() < EVEN:
            others = {"step_percent": 0.0, "step_degree": 0.0}
            return {"changer_type": kind, "side": side, **others, column: scale * step}
    return None
