"""Every way in which a search can end, with the sentence that tells the user."""

from collections.abc import Sequence

from scacopf import tuning
from scacopf.decomposition.state import Ending, Reason

NAMED_OUTAGES = 3

CONVERGED = Ending(
    Reason.CONVERGED, "The master has converged to a local optimum, and a sweep of all outages confirms it."
)
BASE_CASE_SOLVED = Ending(Reason.CONVERGED, "Ipopt has converged to a local optimum of the base case.")
ASSESSED = Ending(Reason.ASSESSED, "The dispatch was given, and only the responses were solved.")

OUT_OF_TIME = Ending(
    Reason.TIME_LIMIT, "The time limit ended the search. The dispatch is the best one that was fully scored."
)
OUT_OF_TIME_IN_FIRST_SWEEP = Ending(
    Reason.TIME_LIMIT, "The time limit ended the first sweep, so the dispatch was not adapted to the outages."
)
OUT_OF_TIME_AFTER_PILOT = Ending(
    Reason.TIME_LIMIT,
    "The time limit ended the first sweep, so the dispatch was adapted to a few outages only.",
)
OUT_OF_TIME_AFTER_ROUNDING = Ending(
    Reason.TIME_LIMIT, "The time limit ended the first sweep after the devices' positions were rounded."
)
OUT_OF_TIME_IN_BASE_CASE = Ending(Reason.TIME_LIMIT, "The time limit ended the solve of the base case.")
OUT_OF_ROUNDS = Ending(
    Reason.ITERATION_LIMIT, f"After {tuning.MOST_ROUNDS} rounds, the master and the sweeps still disagree."
)
OUT_OF_ITERATIONS = Ending(Reason.ITERATION_LIMIT, "The published master used all its iterations.")

INFEASIBLE = Ending(
    Reason.INFEASIBLE, "Ipopt found no base case within the hard limits; the finding is local."
)
PROVEN_INFEASIBLE = Ending(
    Reason.INFEASIBLE, "No base case keeps the hard limits; a convex relaxation proves it."
)
BASE_CASE_FAILED = Ending(Reason.STALLED, "Ipopt did not converge on the base case.")
HELD_BY_SEAMS = Ending(
    Reason.STALLED, "No feasible schedule was found between its seams. A longer --window may find one."
)
NO_POSITIONS = Ending(
    Reason.STALLED,
    "A dispatch is feasible with continuous devices, but none was found with them at real positions.",
)
RANGE_NOT_HELD = Ending(Reason.STALLED, "No dispatch was found that holds the whole load range.")
QP_FAILED = Ending(Reason.STALLED, "The master's quadratic program failed repeatedly, so it cannot go on.")
NO_STEP = Ending(Reason.STALLED, "The master's model promises a gain, but no step achieves one.")
NOT_RESTORED = Ending(
    Reason.STALLED, "The master has converged, but its dispatch could not be made feasible."
)
ABOVE_INCUMBENT = Ending(
    Reason.STALLED, "The master converged above an earlier dispatch, which is written but may not be optimal."
)
NOT_CONFIRMED = Ending(
    Reason.STALLED, "The master has converged, but the true score differs from its objective."
)
RESPONSES_LOST = Ending(Reason.STALLED, "Some responses failed as they were written, so the score has risen.")


def without_slopes(labels: Sequence[str]) -> Ending:
    named = ", ".join(labels[:NAMED_OUTAGES]) + f" and {len(labels) - NAMED_OUTAGES:,} more" * (
        len(labels) > NAMED_OUTAGES
    )
    return Ending(
        Reason.STALLED,
        f"Neither the repair nor Ipopt gave a slope for {named}, so the master cannot lower that penalty.",
    )
