"""The DC power flow, as a first guess of the angles."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from scacopf.arrays import Floats
from scacopf.physics.situation import Situation
from scacopf.physics.taps import branches_at


def dc_angles(intact: Situation, injections: Floats) -> Floats:
    """With the phase shifts: a transformer's vector group may turn a whole level by 150°.

    Each island's injections are first made to add up to zero.
    """
    branches, count, live = intact.grid.branches, len(intact.island), intact.live_branches
    shift = branches_at(intact.grid, intact.taps).shift[live]
    if not (shift.any() or injections.any()):
        return np.zeros(count)
    size = np.abs(injections)
    excess = np.bincount(intact.island, injections) / np.maximum(np.bincount(intact.island, size), 1e-12)
    identity = sparse.eye_array(count, format="csr")
    across = identity[branches.from_bus[live]] - identity[branches.to_bus[live]]
    weighted = across.T @ sparse.diags_array(1 / np.hypot(branches.r, branches.x)[live])
    grounded = weighted @ across + identity[intact.references].T @ identity[intact.references]
    return spsolve(grounded.tocsc(), weighted @ shift + injections - excess[intact.island] * size)
