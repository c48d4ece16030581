"""Shows a run as it goes: a table of its steps, a progress bar on a terminal, and the result."""

import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from contextvars import ContextVar
from typing import Any

from scacopf.cli.console import Exit, complain, say, say_figures, verdict, warn
from scacopf.cli.heartbeat import Heartbeat
from scacopf.cli.tables import FullTable, ShortTable
from scacopf.report.moves import move_phrases
from scacopf.results.result import Result
from scacopf.results.schedule_result import Schedule
from scacopf.run.progress import COMPILING, HistoryRow, Observer
from scacopf.system.terminal import command_line

MOVES_NAMED = 3
verbose = ContextVar("verbose", default=False)
"""Whether the command in hand was given --verbose."""


def show_run(run: Callable[[Observer], Result], must_be_secure: bool = False) -> Exit:
    with closing(Display()) as display:
        result = run(display)
    say(f"\n{result.verdict}\n")
    unit = "$" if isinstance(result, Schedule) else "$/h"
    say_figures(
        {
            "status": result.status,
            **_periods(result),
            **verdict(result.score, result.cost, result.penalty, result.feasible, unit),
            **_security(result, unit),
            **_moves(result, unit),
            **_scenarios(result),
            **_bound(result),
            "iterations": result.iterations,
            "seconds": f"{result.seconds:.1f}",
            "folder": result.folder,
        }
    )
    _say_what_next(result)
    if not result.feasible:
        return Exit.FAILURE
    return Exit.NOT_SECURE if must_be_secure and result.secure is False else Exit.SUCCESS


def _periods(result: Result) -> dict[str, str]:
    if not isinstance(result, Schedule):
        return {}
    windows = f", in {result.windows:,} windows" * (1 < result.windows < result.periods)
    return {
        "periods": f"{result.periods:,} of {60 * result.hours:g} minutes, from {result.times[0]}{windows}"
    }


def _moves(result: Result, unit: str) -> dict[str, str]:
    phrases = move_phrases(vars(result), unit)
    if result.moved and result.position_nodes is not None and not isinstance(result, Schedule):
        moved = result.controls[result.controls.moved].sort_values("steps", key=abs, ascending=False)
        largest = "; ".join(
            f"{row.kind} at {row.element}, {row.file_position:z.4g} to {row.position:z.4g}"
            + " Mvar" * (row.kind == "shunt")
            for row in moved.head(MOVES_NAMED).itertuples()
        )
        phrases = {"moved": phrases["moved"], "furthest": largest} | phrases
    return phrases


def _scenarios(result: Result) -> dict[str, str]:
    if result.violation_probability is None:
        return {}
    return {
        "violation": f"has a probability of {100 * result.violation_probability:.3g}%",
        "not served": f"{result.expected_unserved_mw:,.3f} MW are expected",
    }


def _security(result: Result, unit: str) -> dict[str, str]:
    if result.secure is None or not result.feasible:
        return {}
    figures = {}
    if (cost := result.cost_of_security) is not None and (cheapest := result.score_without_outages):
        share = abs(cost / cheapest)
        figures["security"] = (
            f"costs {cost:z,.2f} {unit}: {share:.2%} of the score without outages, {cheapest:,.2f} {unit}"
        )
    if costliest := result.costliest_outages():
        figures["driven by"] = "; ".join(f"{label}, {cost:,.2f} {unit}" for label, cost in costliest.items())
    return figures


def _say_what_next(result: Result) -> None:
    if result.status == "time limit":
        say(f"\n{result.message} To go on, give this run as --warm-start, with a new --out.")
    elif result.status not in ("converged", "assessed") or result.positions_complete is False:
        say(f"\n{result.message}")
    say(f"\nOpen {result.folder / 'report.html'} in a browser. The tables beside it are CSV. Next, try:")
    folder = "./" * str(result.folder).startswith("-") + str(result.folder)
    worst = next(iter(result.costliest_outages(1)), None)
    if result.feasible and worst:
        command = ["explain", *["--"] * worst.startswith("-"), folder, worst]
    else:
        command = ["export", folder, "--to", f"{folder}/solved.m"]
    if isinstance(result, Schedule):
        command[1:1] = ["--period", str(result.costliest_period(worst if result.feasible else None))]
    say(f"    scacopf {command_line(command)}")


def _bound(result: Result) -> dict[str, str]:
    if result.lower_bound is None or result.gap is None:
        return {}
    return {"lower bound": f"{result.lower_bound:,.2f} $/h", "gap": f"at most {result.gap:.3%}"}


class Display(Observer):
    started = time.monotonic()  # On import, so that loading the solver counts against the time limit.

    def __init__(self) -> None:
        self._table = FullTable() if verbose.get() else ShortTable()
        self._bar: Any = None
        self._heartbeat = Heartbeat(self._note, self.started)

    def row(self, row: HistoryRow) -> None:
        self._remove_bar()
        self._heartbeat.note_output()
        for line in self._table.lines(row):
            say(line)

    def progress(self, activity: str, done: int, total: int) -> None:
        unit = " periods" if activity == "periods" else " outages"
        self._heartbeat.activity = f"{activity.capitalize()}: {done:,} of {total:,}{unit}"
        if not sys.stderr.isatty():
            return
        self._heartbeat.note_output()
        if done == 0 or self._bar is None:
            from tqdm import tqdm

            self._remove_bar()
            self._bar = tqdm(desc=activity, total=total, unit=unit, leave=False, dynamic_ncols=True)
        self._bar.update(done - self._bar.n)

    def activity(self, text: str) -> None:
        self._heartbeat.activity = text
        if text == COMPILING:
            self._note(text)

    def _note(self, line: str) -> None:
        with self._bar_lifted():
            complain(line)

    def warning(self, message: str) -> None:
        with self._bar_lifted():
            warn(message)

    def close(self) -> None:
        self._heartbeat.close()
        self._remove_bar()

    def _remove_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _bar_lifted(self) -> AbstractContextManager[None]:
        return nullcontext() if self._bar is None else self._bar.external_write_mode(sys.stderr)
