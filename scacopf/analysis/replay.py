"""Solves single outages of a finished run again. That is quicker than finding them in `solution2.txt`."""

from difflib import get_close_matches
from functools import cache
from typing import NamedTuple

import numpy as np

from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.errors import Fault, InputError
from scacopf.formats.solution import as_written
from scacopf.grid import State
from scacopf.physics.actions import Actions
from scacopf.physics.rules import judged
from scacopf.physics.score import base_score, outage_weights, soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.violations import NO_ROWS, Finding, TrueFlow, examine
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.effort import Method, final_effort
from scacopf.recourse.response import Response
from scacopf.results.violations import lost_elements, own_name
from scacopf.storage.checkpoint import read_checkpoint
from scacopf.storage.fingerprint import layout
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_case import read_stored_case
from scacopf.storage.stored_run import RESUME, read_summary

SAME_PENALTY = 1e-6
SAME_ACTION = 1e-3
"""As a power in per unit."""


class Replayed(NamedTuple):
    finding: Finding
    true: TrueFlow
    actions: np.ndarray
    is_as_written: bool
    """Whether it has the penalty and the actions of the run's own response."""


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
        self.actions = Actions(self.case.grid, self.base)
        self.reasons: dict[str, str] = summary.get("unsecurable") or {}
        share = summary["options"]["tolerance"]
        self._tolerance = tuning.tolerance_at(share, base_score(self.intact, self.base))
        self._responder = responder_for(self.intact, {}, share)
        self._respond = cache(self._solve)  # An outage's slopes mostly come from the response just shown.

    def position(self, label: str) -> int:
        """A label may come as `outages.csv` has it, in capitals or not, or as the lost element's name."""
        case, folder = self.case, self.folder
        labels = [outage.label for outage in case.outages]
        if label in labels:
            return labels.index(label)
        like = [k for k, own in enumerate(labels) if own.casefold() == label.removeprefix("'").casefold()]
        lost = [[own_name(case.grid, *each) for each in lost_elements(outage)] for outage in case.outages]
        if len(like := like or [k for k, names in enumerate(lost) if label and names == [label]]) == 1:
            return like[0]
        near = ", ".join(map(repr, get_close_matches(label, labels)))
        remedy = f"Take a label from {folder.tables['outages'].name}" + (f", such as {near}" if near else "")
        raise InputError(Fault(f"The run has no outage {label!r}", remedy, str(folder.path)))

    def response(self, k: int) -> Replayed:
        """As the run found it, unless time had cut that short.

        The run may have written the search's response as it was, or have chosen positions with more effort
        than its method shows. So each effort that can have led to it is tried.
        """
        own, devices = Method(self.responses.method[k]), self.intact.devices
        methods = [own]
        if own != Method.FALLBACK:
            methods = [Method.SCREEN] * (k in self.state.best.responses) + methods
            methods += [Method.IPOPT] * bool(devices and devices.is_optimised.any())
        found = {}
        for method in dict.fromkeys(methods):
            found[method] = self._replayed(k, method)
            if found[method].is_as_written:
                return found[method]
        return found[own]

    def _replayed(self, k: int, method: Method) -> Replayed:
        outage, response, stored = self.case.outages[k], self._respond(k, self.base, method), self.responses
        written, hard = judged(response.situation, self.base, as_written(self.case.grid, response.state()))
        soft = soft_violations(response.situation, written)
        true = self._responder.true_flow(outage, response, written, soft)
        finding, actions = examine(written, soft, hard, true), self.actions.after(outage, true)
        is_same = abs(finding.penalty - stored.penalty[k]) <= SAME_PENALTY * max(finding.penalty, 1.0)
        if stored.has_actions:
            count = stored.actions.count(k)
            listed = stored.actions[k] if count > 0 else NO_ROWS
            is_same &= self.actions.distance(listed, actions, len(listed) < count) <= SAME_ACTION
        return Replayed(finding, true, actions, bool(is_same))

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
