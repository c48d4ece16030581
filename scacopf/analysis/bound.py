"""A lower bound on the score of a case."""

from collections.abc import Sequence
from dataclasses import dataclass

from scacopf.errors import Fault, InputError
from scacopf.formats.source import CaseSource, resolve_case
from scacopf.physics.controls import with_controls
from scacopf.relaxation.base_case import relax

_CONTROLS = ("taps", "shifters", "shunts")


@dataclass(frozen=True)
class Bound:
    """What `bound` has proved.

    Attributes
    ----------
    lower_bound : float
        No solution within the hard limits scores less, in $/h, whatever the outages.
    relaxation : str
        "soc" or "sdp".
    warnings : tuple of str
        What was approximated or left out in reading the case, and whether the bound may be weak.

    Examples
    --------
    >>> import scacopf
    >>> proved = scacopf.bound("data/ieee14")
    >>> proved.relaxation, proved.warnings
    ('soc', ())
    """

    lower_bound: float
    relaxation: str
    warnings: tuple[str, ...] = ()


def bound(
    case: CaseSource,
    relaxation: str = "soc",
    *,
    controls: str | Sequence[str] | None = None,
    rules: str | None = None,
) -> Bound:
    """Bound the score from below by a convex relaxation of the base case.

    Parameters
    ----------
    case : Case, path or pandapower net
        Anything but a `Case` is read by `load_case`.
    relaxation : {"soc", "sdp"}
        The second-order cone relaxation, or the semidefinite one. That is tighter and slower, and is meant
        for up to a few hundred buses.
    controls, rules : optional
        As in `Options`. The bound holds for the runs that have the same.

    Returns
    -------
    Bound
        Its `lower_bound` holds for every outage list and response rule.

    Raises
    ------
    InputError
        If the case cannot be read or has no costs, or a choice is not known.
    ScacopfError
        If even the relaxation cannot meet the hard limits, or its solver fails.

    Examples
    --------
    >>> import scacopf
    >>> round(scacopf.bound("data/ieee14").lower_bound, -1)
    2560.0
    """
    if relaxation not in ("soc", "sdp"):
        raise InputError(Fault(f"There is no relaxation {relaxation!r}", "Choose soc or sdp"))
    names = None
    if controls is not None:
        given = controls if isinstance(controls, list | tuple | set) else str(controls).split(",")
        names = [str(name).strip() for name in given]
        if names != ["none"] and not set(names) <= set(_CONTROLS):
            raise InputError(
                Fault(f"controls is {controls!r}", f"Give some of {','.join(_CONTROLS)}, or none")
            )
    loaded = with_controls(resolve_case(case, "none", rules), names, None)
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
