"""A run folder: the names of its files, its lock, and making room for a run."""

import os
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from scacopf.errors import Fault, InputError, ScacopfError
from scacopf.formats.files import unfinished_writes, write_error
from scacopf.grid import Case
from scacopf.grid.horizon import Horizon
from scacopf.report.columns import OPTIONAL_COLUMNS, SCHEDULE_COLUMNS
from scacopf.storage.lock import locked
from scacopf.storage.stored_case import read_stored_case, write_stored_case
from scacopf.system.files import try_writing

BYTES_PER_BUS, BYTES_PER_UNIT = 42, 28
STATES_BESIDE_RESPONSES = 40
"""The room for `solution1.txt`, the case, the tables, the report and two checkpoints."""


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            remedy = "Give its path; options go in the argument named options"
            raise InputError(Fault(f"A run's folder cannot be a {type(path).__name__}", remedy))
        self.path = Path(path)
        self.solution1, self.solution2 = self.path / "solution1.txt", self.path / "solution2.txt"
        self.history, self.summary = self.path / "history.csv", self.path / "summary.json"
        self.checkpoint, self.case = self.path / "checkpoint.npz", self.path / "case.npz"
        self.partial_solution2, self.report = self.path / "solution2.partial", self.path / "report.html"
        self.stop_request, self.windows = self.path / "stop.request", self.path / "windows.tar"
        self.profiles = self.path / "profiles.txt"
        self.tables = {name: self.path / f"{name}.csv" for name in (*SCHEDULE_COLUMNS, *OPTIONAL_COLUMNS)}

    def period(self, number: int) -> "RunFolder":
        """Of a schedule, counted from 1."""
        return RunFolder(self.path / "periods" / f"{number:03d}")

    def is_schedule(self) -> bool:
        return self.period(1).case.exists() or self.windows.exists()

    def _results(self) -> list[Path]:
        return [self.checkpoint, self.windows, self.solution2, self.report, *self.tables.values()]

    def files(self) -> list[Path]:
        return [
            self.summary,
            *self._results(),
            self.solution1,
            self.partial_solution2,
            self.history,
            self.profiles,
            self.case,
        ]

    def _periods(self) -> list["RunFolder"]:
        names = (each.name for each in self.path.glob("periods/*") if each.is_dir())
        return [self.period(int(name)) for name in names if name.isdecimal() and name == f"{int(name):03d}"]

    def is_started(self) -> bool:
        """Whether a run has left anything here."""
        return any(file.exists() for file in (self.summary, self.checkpoint, self.case))

    def no_run_error(self) -> InputError:
        cause = "The folder holds no run" if self.path.is_dir() else "There is no such folder"
        return InputError(Fault(cause, "Give the --out of solve or assess", str(self.path)))

    @contextmanager
    def claimed(self, warn: Callable[[str], None] = warnings.warn) -> Iterator[None]:
        """Create the folder, and keep other runs out. The lock ends with the process, however that ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            try_writing(self.path)
        except OSError as error:
            raise write_error(self.path, error) from error
        with locked(self.path, warn):
            yield

    def prepare(
        self,
        subject: Case | Horizon,
        solution2: bool,
        resume: bool,
        overwrite: bool,
        resumed: bool,
        is_joint: bool = True,
    ) -> None:
        """Of an earlier run only a run's own files go, and only when nothing speaks against the new one.

        The periods of a schedule get their folders at once only if it `is_joint`.
        """
        case, periods = (subject.case, len(subject)) if isinstance(subject, Horizon) else (subject, 0)
        # Unless an earlier run was a schedule, or this is one, whatever lies under periods is not ours.
        inner = self._periods() if periods or self.is_schedule() else []
        results, own = self._results(), list(chain(self.files(), *(each.files() for each in inner)))
        earlier = [file for file in own if file.exists()]
        unstarted = resume and not set(results) & set(earlier) and self._holds_a_stored_case()
        if earlier and not (resumed or unstarted or overwrite):
            remedy = "Choose another folder, or replace the run with --overwrite"
            if self.checkpoint.exists() or self.windows.exists():
                remedy += ", or go on with --resume"
            raise InputError(
                Fault(
                    f"The folder holds {earlier[0].name}, which a run would replace", remedy, str(self.path)
                )
            )
        unfinished = list(chain(*(unfinished_writes(each.path, each.files()) for each in (self, *inner))))
        self._check_space(
            case, solution2, max(periods, 1), sum(file.stat().st_size for file in earlier + unfinished)
        )
        try:
            for file in unfinished if resumed else unfinished + earlier:
                file.unlink()
            for each in inner:
                with suppress(OSError):  # It holds files of the user's, or of the run that goes on.
                    each.path.rmdir()
        except OSError as error:
            raise write_error(self.path, error) from error
        write_stored_case(self.case, case)
        if isinstance(subject, Horizon) and is_joint:
            self.make_periods(subject)
            self.store_periods(subject)

    def make_periods(self, horizon: Horizon) -> None:
        try:
            for number in horizon.numbers:
                self.period(number).path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(self.path, error) from error

    def store_periods(self, horizon: Horizon) -> None:
        for t, (number, time) in enumerate(zip(horizon.numbers, horizon.times, strict=True)):
            case = replace(horizon.period(t), source=f"{horizon.case.source} at {time}")
            write_stored_case(self.period(number).case, case)

    def _holds_a_stored_case(self) -> bool:
        """A run writes it first. Without it, files of the same names are somebody else's."""
        try:
            read_stored_case(self.case, "")
        except InputError:
            return False
        return True

    def _check_space(self, case: Case, solution2: bool, periods: int, held: int) -> None:
        states = periods * (STATES_BESIDE_RESPONSES + solution2 * len(case.outages))
        needed = states * (BYTES_PER_BUS * len(case.grid.buses) + BYTES_PER_UNIT * len(case.grid.units))
        if needed > (free := shutil.disk_usage(self.path).free + held):
            raise ScacopfError(
                f"{self.path}: the run needs about {needed / 1e6:,.1f} MB, and the disk has "
                f"{free / 1e6:,.1f} MB. Free some space, write to another disk, or use --no-solution2."
            )
