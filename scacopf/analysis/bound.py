"""A lower bound on the score of a case."""

from dataclasses import dataclass

from scacopf.errors import Fault, InputError
from scacopf.formats.source import CaseSource, resolve_case
from scacopf.relaxation.base_case import relax


@dataclass(frozen=True)
class Bound:
    """No solution within the hard limits scores less than `lower_bound`, in $/h, whatever the outages."""

    lower_bound: float
    relaxation: str
    warnings: tuple[str, ...] = ()


def bound(case: CaseSource, relaxation: str = "soc") -> Bound:
    """Bound the score by the base case's second-order cone ("soc") or semidefinite ("sdp") relaxation."""
    if relaxation not in ("soc", "sdp"):
        raise InputError(Fault(f"There is no relaxation {relaxation!r}", "Choose soc or sdp"))
    loaded = resolve_case(case, "none")
    grid, warnings = loaded.grid, loaded.warnings
    if grid.costs is None:
        remedy = "Add them (for a .raw file, in a .rop file beside it)"
        raise InputError(Fault("The case has no generation costs", remedy, loaded.source))
    proofs = [relax(grid, grid.costs, semidefinite=False).prove()]
    if relaxation == "sdp":
        proofs.append(relax(grid, grid.costs, semidefinite=True).prove())
    if not proofs[-1].converged:
        warnings += ("The relaxation was not solved to its tolerance. The bound holds, but may be weak.",)
    return Bound(max(proof.value for proof in proofs), relaxation, warnings)
