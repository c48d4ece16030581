"""The Hessian of a program's optimal value in the centre u of its term (μ/2)·‖z − u‖².

The gradient is μ·(u − z), so the Hessian is μ·(I − dz/du). With a large μ that difference cancels. But z
enters only linear rows, with the Jacobian J_z, so the gradient is also J_zᵀ·λ. In the variable z − u, a
change of u shifts those rows, and the interior-point method's KKT system gives dλ/du:

    [ H + Σ    Jᵀ  ] [ dx/du ]   [   0  ]
    [   J     −S⁻¹ ] [ dλ/du ] = [ −J_z ]

Σ and S hold each multiplier of a bound or a row, divided by the distance to its limit.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scacopf.arrays import Floats, Ints
from scacopf.optimize.ipopt import IpoptResult
from scacopf.optimize.program import Program

STIFFNESS_RANGE = (1e-6, 1e18)
"""Of Σ and S. It keeps the system regular where the solution or its multipliers are not unique."""


def value_hessian(program: Program, solution: IpoptResult, z: Ints) -> Floats:
    x = solution.x
    hessian = program.hessian_layout.matrix(program.hessian_entries(x, solution.multipliers, 1.0))
    jacobian = program.jacobian(x)
    of_bounds = _stiffness(solution.bound_multipliers, x, program.lower, program.upper)
    of_rows = _stiffness(-solution.multipliers, program.constraints(x), program.row_lower, program.row_upper)
    system = sparse.block_array(
        [[hessian + sparse.diags_array(of_bounds), jacobian.T], [jacobian, sparse.diags_array(-1 / of_rows)]],
        format="csc",
    )
    ties = jacobian[:, z]
    shifts = np.vstack([np.zeros((len(x), len(z))), -ties.toarray()])
    curvature = ties.T @ splu(system).solve(shifts)[len(x) :]
    return np.asarray(curvature + curvature.T) / 2


def _stiffness(multipliers: Floats, values: Floats, lower: Floats, upper: Floats) -> Floats:
    """A multiplier is positive at a lower limit."""
    room = np.where(multipliers > 0, values - lower, upper - values)
    ratio = np.divide(np.abs(multipliers), room, out=np.full(len(room), np.inf), where=room > 0)
    return np.clip(np.where(lower == upper, np.inf, ratio), *STIFFNESS_RANGE)
