"""Proves that a network has no operating point within its limits, whatever the units do."""

from dataclasses import replace

import numpy as np

from scacopf.errors import ScacopfError
from scacopf.grid import Costs
from scacopf.physics.situation import Situation
from scacopf.physics.violations import LEAST_MW
from scacopf.relaxation.base_case import relax


def is_proven_infeasible(situation: Situation, with_angle_limits: bool = False) -> bool:
    """Whether the cone relaxation bounds the sum of its imbalances and overloads above what counts as none.

    Every unit is free within its limits, so that holds for any dispatch and any response rule.
    """
    grid, count = situation.grid, len(situation.live_units)
    load = situation.load
    buses = replace(
        grid.buses, p_load=load.real, q_load=load.imag, v_min=situation.v_min, v_max=situation.v_max
    )
    branches = replace(
        grid.branches,
        in_service=situation.live_branches,
        rating=situation.rating,
        angle_limits=grid.branches.angle_limits if with_angle_limits else None,
    )
    units = replace(grid.units, in_service=situation.live_units)
    free = Costs(np.zeros((count, 1)), (np.empty((0, 2)),) * count)
    alone = replace(grid, buses=buses, branches=branches, units=units, links=None, ties=None)
    try:
        least = (
            relax(alone, free, semidefinite=False, prices=[(np.inf, 1.0)], varying=situation.varying)
            .prove()
            .value
        )
    except ScacopfError:
        return False  # The solver has failed, which proves nothing.
    return least > LEAST_MW / grid.base_mva
