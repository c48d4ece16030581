"""Why a period of a schedule is not served.

The period is solved again alone, to tell the network's limits from ramp limits and stores that hold it.
"""

import numpy as np

from scacopf.decomposition.base_case import solve_base_case
from scacopf.grid import Case, Grid, State
from scacopf.grid.horizon import Horizon
from scacopf.optimize.ipopt import IpoptOptions
from scacopf.physics.rules import base_violations
from scacopf.physics.score import HARD_TOLERANCE, soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.ties import energy_limits, output_changes, stored_energy
from scacopf.physics.violations import TrueFlow, examine
from scacopf.results.violations import element_name, worst_of

UNITS_NAMED = 3
WITHIN_WINDOW = " (within its window; a longer --window may serve it)"


def cause_within(case: Case, options: IpoptOptions, seconds: float) -> str | None:
    """What fails in the period alone, with its stores free; empty if nothing does, None if that is not known.

    It runs on a worker.
    """
    grid, intact = case.grid, Situation.intact(case.grid)
    load = grid.base_mva * grid.buses.p_load.sum()
    least, most = (
        grid.base_mva * intact.by_bus(limit).sum() for limit in (grid.units.p_min, grid.units.p_max)
    )
    if load > most:
        return f"the load is {load:,.1f} MW, and the units can give only {most:,.1f} MW"
    if seconds <= 0:
        return None
    dispatch, converged = solve_base_case(intact, case.start, options, seconds)
    state, soft = dispatch.state, soft_violations(intact, dispatch.state)
    finding = examine(state, soft, base_violations(intact, state), TrueFlow.of(intact, state, soft))
    if not finding.count:
        return ""
    if load < least:
        return f"the load is {load:,.1f} MW, and the units in service give at least {least:,.1f} MW"
    if not converged:
        return None
    if grid.base_mva * intact.by_bus(state.p).sum() > most - 0.01:
        return f"the load of {load:,.1f} MW and the losses exceed the {most:,.1f} MW that the units can give"
    return f"the network does not allow it even in this period alone ({worst_of(grid, finding)})"


def binding_ties(horizon: Horizon, base: State, t: int) -> list[str]:
    """Those that hold the period back: ramps into it and out of it, and stores that run full or empty."""
    ties, grid, clauses = horizon.ties, horizon.case.grid, []
    change = output_changes(ties, base.p)[t : t + 2]
    room = np.minimum(ties.ramp_up[t : t + 2] - change, ties.ramp_down[t : t + 2] + change)
    if ties.output_range is not None:
        output = horizon.part(base.p, t)
        room = np.vstack([room, output - ties.output_range[0, t], ties.output_range[1, t] - output])
    movable = grid.units.p_max > grid.units.p_min
    if len(units := np.flatnonzero((room < HARD_TOLERANCE).any(axis=0) & movable)):
        clauses.append(f"the ramp limit of {_named(grid, units)}")
    energy, (least, most) = stored_energy(ties, base.p), energy_limits(ties)
    at_limit = (np.minimum(energy - least, most - energy)[t:] < HARD_TOLERANCE).any(axis=0)
    at_limit |= ties.stores.cyclic
    output, stores = horizon.part(base.p, t), ties.stores.unit
    has_power = np.minimum(output - grid.units.p_min, grid.units.p_max - output)[stores] > HARD_TOLERANCE
    if len(units := stores[at_limit & has_power]):
        clauses.append(f"the energy in the store that is {_named(grid, units)}")
    if horizon.is_window and clauses:
        clauses[-1] += WITHIN_WINDOW
    return clauses


def _named(grid: Grid, units: np.ndarray) -> str:
    names = ", ".join(element_name(grid, "unit", unit) for unit in units[:UNITS_NAMED].tolist())
    return names + f" and {len(units) - UNITS_NAMED:,} more" * (len(units) > UNITS_NAMED)


def cause_of(within: str | None, ties: list[str], violation: str, has_time: bool) -> str:
    """`violation` is the period's worst. `has_time` says whether any is left after its own solve."""
    if within is None and not has_time:
        return f"it has a violation ({violation}), and time ran out before its cause was found"
    if within is None:
        return f"it has a violation ({violation}) of unknown cause, as no solve of the period alone converged"
    if within:
        return within
    if ties:
        return f"it could be served alone, but is held back by {', and by '.join(ties)}"
    return f"it could be served, but the search ended with a violation ({violation})"


def cut_short(violation: str) -> str:
    """The limits that an unfinished solve breaks, or rests on, say nothing about the schedule."""
    return (
        f"time ran out before the base case was solved, and its last point has a violation ({violation}). "
        "A longer time limit may serve it"
    )
