"""Solves single outages of a finished run again. That is quicker than finding them in `solution2.txt`."""

from functools import cache

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.errors import Fault, InputError
from scacopf.formats.solution import as_written
from scacopf.grid import State
from scacopf.physics.rules import judged
from scacopf.physics.score import base_score, outage_weights, soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.violations import Finding, TrueFlow, examine
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.effort import Method, final_effort
from scacopf.recourse.response import Response
from scacopf.storage.checkpoint import read_checkpoint
from scacopf.storage.fingerprint import layout
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_case import read_stored_case
from scacopf.storage.stored_run import RESUME, read_summary


class Replay:
    def __init__(self, folder: RunFolder) -> None:
        """Ipopt runs with the solver's own options: those in a file could name libraries and paths."""
        self.folder, summary = folder, read_summary(folder)
        for file in (folder.checkpoint, folder.case):
            if not file.exists():
                remedy = "Copy it from the run" + (f". Or: {RESUME}" if file == folder.case else "")
                raise InputError(Fault("The file is missing", remedy, str(file)))
        self.case, checkpoint = read_stored_case(folder.case, RESUME), read_checkpoint(folder.checkpoint)
        labels = tuple(outage.label for outage in self.case.outages)
        if (checkpoint.layout, checkpoint.labels) != (layout(self.case), labels):
            raise InputError(Fault("The stored case is not the checkpoint's", RESUME, str(folder.case)))
        if not checkpoint.responses.done.all():
            raise InputError(Fault("The run is not finished", RESUME, str(folder.path)))
        self.state, self.responses = checkpoint.state, checkpoint.responses
        self.intact, self.weights = Situation.intact(self.case.grid), outage_weights(self.case.outages)
        self.base = as_written(self.case.grid, self.state.best.dispatch.state)
        self.reasons: dict[str, str] = summary.get("unsecurable") or {}
        share = summary["options"]["tolerance"]
        self._tolerance = tuning.tolerance_at(share, base_score(self.intact, self.base))
        self._responder = responder_for(self.intact, {}, share)
        self._respond = cache(self._solve)  # An outage's slopes mostly come from the response just shown.

    def response(self, k: int) -> tuple[Finding, TrueFlow]:
        """As the run found them, unless time had cut that short."""
        response = self._respond(k, self.base, Method(self.responses.method[k]))
        written, hard = judged(response.situation, self.base, as_written(self.case.grid, response.state()))
        soft = soft_violations(response.situation, written)
        true = self._responder.true_flow(self.case.outages[k], response, written, soft)
        return examine(written, soft, hard, true), true

    def slopes(self, k: int, base: State) -> Floats | None:
        """A subgradient in u of the outage's part of the score, at any base case; None for zero."""
        method = max(Method(self.responses.method[k]), Method.REPAIR)
        slopes = self._respond(k, base, method).slopes(self._responder.coupling, 0.0)
        return None if slopes is None or not slopes.any() else self.weights[k] * slopes

    def _solve(self, k: int, base: State, method: Method) -> Response:
        effort = final_effort(
            self._tolerance, len(base.v), len(self.weights), self.state.best_penalties
        ).up_to(method)
        self._responder.move_to(base)
        best = self.state.best
        kept = best.responses.get(k) if base is self.base else None
        outage, weight = self.case.outages[k], self.weights[k] * max(self.state.factors[k], 1.0)
        return self._responder.respond(outage, weight, best.warm_starts.get(k), effort, kept=kept)
