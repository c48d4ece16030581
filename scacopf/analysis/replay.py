"""Solves single outages of a finished run again. That is quicker than finding them in `solution2.txt`."""

from functools import cache

from scacopf.arrays import Floats
from scacopf.decomposition.base_case import base_score
from scacopf.errors import Fault, InputError
from scacopf.formats.solution import as_written
from scacopf.grid import State
from scacopf.physics.score import judged, outage_weights
from scacopf.physics.situation import Situation
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.responder import Response
from scacopf.recourse.tasks import Method
from scacopf.run.final_sweep import final_effort
from scacopf.run.options import Options
from scacopf.storage.checkpoint import layout, read_checkpoint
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
        if not checkpoint.ledger.done.all():
            raise InputError(Fault("The run is not finished", RESUME, str(folder.path)))
        self.standing, self.ledger = checkpoint.standing, checkpoint.ledger
        self.intact, self.weights = Situation.intact(self.case.grid), outage_weights(self.case.outages)
        self.base = as_written(self.case.grid, self.standing.best.dispatch.state)
        options = Options(tolerance=summary["options"]["tolerance"])
        self._tolerance = options.tolerance_at(base_score(self.intact, self.base))
        self._responder = responder_for(self.intact, {})
        self._respond = cache(self._solve)  # An outage's slopes mostly come from the response just shown.

    def response(self, k: int) -> tuple[Situation, State, dict[str, Floats]]:
        """As the run wrote it, unless time had cut that short; and its hard violations."""
        response = self._respond(k, self.base, Method(self.ledger.method[k]))
        written = as_written(self.case.grid, response.state())
        return response.situation, *judged(response.situation, self.base, written)

    def slopes(self, k: int, base: State) -> Floats | None:
        """A subgradient in u of the outage's part of the score, at any base case; None for zero."""
        method = max(Method(self.ledger.method[k]), Method.REPAIR)
        slopes = self._respond(k, base, method).slopes(self._responder.coupling, 0.0)
        return None if slopes is None or not slopes.any() else self.weights[k] * slopes

    def _solve(self, k: int, base: State, method: Method) -> Response:
        effort = final_effort(self._tolerance, len(base.v), len(self.weights), method)
        self._responder.move_to(base)
        memory = self.standing.best.memories.get(k)
        return self._responder.respond(self.case.outages[k], self.weights[k], memory, effort, False)
