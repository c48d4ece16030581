"""The files of a run folder."""

import csv
import fcntl
import io
import json
import os
import platform
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, fields
from importlib import metadata
from pathlib import Path
from typing import Any

from scacopf.errors import Fault, InputError, ScacopfError
from scacopf.formats.files import write_atomically, write_error
from scacopf.grid import Case
from scacopf.study.options import Options
from scacopf.study.progress import HistoryRow

FORMAT_VERSION = 1
BYTES_PER_BUS, BYTES_PER_UNIT = 42, 28
STATES_BESIDE_RESPONSES = 10
"""The room for `solution1.txt` and for two checkpoints."""
PACKAGES = (
    "scacopf",
    "numpy",
    "scipy",
    "numba",
    "cyipopt",
    "cyipopt-wheels",
    "piqp",
    "highspy",
    "mpi4py",
)


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.solution1, self.solution2 = self.path / "solution1.txt", self.path / "solution2.txt"
        self.history, self.summary = self.path / "history.csv", self.path / "summary.json"
        self.checkpoint, self.partial_solution2 = (
            self.path / "checkpoint.npz",
            self.path / "solution2.partial",
        )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Create the folder, and keep other runs out. The lock ends with the process, however that ends."""
        with ExitStack() as stack:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(open(self.path / ".lock", "ab"))
                tempfile.TemporaryFile(dir=self.path).close()
            except OSError as error:
                raise write_error(self.path, error) from error
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                remedy = "Wait for it to end, or choose another folder"
                raise InputError(Fault("Another run is using the folder", remedy, str(self.path))) from None
            except OSError:
                pass  # Some cluster file systems are mounted without locks.
            yield

    def prepare(self, case: Case, options: Options) -> None:
        """Of an earlier run only a run's own files go, and only when nothing speaks against the new one."""
        own = (
            self.summary,
            self.checkpoint,
            self.solution2,
            self.partial_solution2,
            self.solution1,
            self.history,
        )
        earlier = [file for file in own if file.exists()]
        resumed = options.resume and self.checkpoint.exists()
        unstarted = options.resume and not (self.solution1.exists() or self.solution2.exists())
        if earlier and not (resumed or unstarted or options.overwrite):
            remedy = "Choose another folder, or replace the run with --overwrite"
            if self.checkpoint.exists():
                remedy += ", or go on with --resume"
            raise InputError(Fault("The folder holds an earlier run", remedy, str(self.path)))
        self._check_space(case, options.solution2, sum(file.stat().st_size for file in earlier))
        try:
            for file in [*self.path.glob(".*.partial"), *([] if resumed else earlier)]:
                file.unlink()
        except OSError as error:
            raise write_error(self.path, error) from error

    def _check_space(self, case: Case, solution2: bool, held: int) -> None:
        states = STATES_BESIDE_RESPONSES + solution2 * len(case.outages)
        needed = states * (BYTES_PER_BUS * len(case.grid.buses) + BYTES_PER_UNIT * len(case.grid.units))
        if needed > (free := shutil.disk_usage(self.path).free + held):
            raise ScacopfError(
                f"{self.path}: the run needs about {needed / 1e6:,.1f} MB, and the disk has "
                f"{free / 1e6:,.1f} MB. Free some space, write to another disk, or use --no-solution2."
            )

    def write_history(self, rows: Sequence[HistoryRow]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [[f.name for f in fields(HistoryRow)], *map(astuple, rows)]
        )
        write_atomically(self.history, text.getvalue().encode())

    def write_summary(self, figures: Mapping[str, Any]) -> None:
        summary = {"format_version": FORMAT_VERSION, **figures, "versions": _versions()}
        write_atomically(self.summary, (json.dumps(summary, indent=2, default=os.fspath) + "\n").encode())


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions
