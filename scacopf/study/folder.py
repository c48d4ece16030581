"""The files of a run folder."""

import fcntl
import json
import os
import platform
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from scacopf.errors import Fault, InputError, ScacopfError
from scacopf.formats.files import write_atomically, write_error
from scacopf.grid import Case
from scacopf.report.columns import COLUMNS, HISTORY, Table, Tables
from scacopf.report.csv_files import format_csv
from scacopf.study.options import Options
from scacopf.study.progress import HistoryRow
from scacopf.study.stored_case import write_stored_case

FORMAT_VERSION = 1
BYTES_PER_BUS, BYTES_PER_UNIT = 42, 28
STATES_BESIDE_RESPONSES = 40
"""The room for `solution1.txt`, the case, the tables, the report and two checkpoints."""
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
        self.checkpoint, self.case = self.path / "checkpoint.npz", self.path / "case.npz"
        self.partial_solution2, self.report = self.path / "solution2.partial", self.path / "report.html"
        self.tables = {name: self.path / f"{name}.csv" for name in COLUMNS}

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
        results = (self.solution2, self.solution1, self.report, *self.tables.values())
        own = (self.summary, self.checkpoint, self.partial_solution2, *results, self.history, self.case)
        earlier = [file for file in own if file.exists()]
        resumed = options.resume and self.checkpoint.exists()
        unstarted = options.resume and not any(file in earlier for file in results)
        if earlier and not (resumed or unstarted or options.overwrite):
            remedy = "Choose another folder, or replace the run with --overwrite"
            if self.checkpoint.exists():
                remedy += ", or go on with --resume"
            raise InputError(
                Fault(f"The folder holds an earlier run's {earlier[0].name}", remedy, str(self.path))
            )
        self._check_space(case, options.solution2, sum(file.stat().st_size for file in earlier))
        try:
            for file in [*self.path.glob(".*.partial"), *([] if resumed else earlier)]:
                file.unlink()
        except OSError as error:
            raise write_error(self.path, error) from error
        write_stored_case(self.case, case)

    def _check_space(self, case: Case, solution2: bool, held: int) -> None:
        states = STATES_BESIDE_RESPONSES + solution2 * len(case.outages)
        needed = states * (BYTES_PER_BUS * len(case.grid.buses) + BYTES_PER_UNIT * len(case.grid.units))
        if needed > (free := shutil.disk_usage(self.path).free + held):
            raise ScacopfError(
                f"{self.path}: the run needs about {needed / 1e6:,.1f} MB, and the disk has "
                f"{free / 1e6:,.1f} MB. Free some space, write to another disk, or use --no-solution2."
            )

    def write_tables(self, tables: Tables) -> None:
        for name, table in tables.items():
            write_atomically(self.tables[name], format_csv(table))

    def write_history(self, rows: Sequence[HistoryRow]) -> Table:
        table: Table = {name: [getattr(row, name) for row in rows] for name in HISTORY}
        write_atomically(self.history, format_csv(table))
        return table

    def write_summary(self, figures: Mapping[str, Any]) -> dict[str, Any]:
        """Returns it as a reader will find it."""
        summary = {"format_version": FORMAT_VERSION, **figures, "versions": _versions()}
        text = json.dumps(summary, indent=2, default=os.fspath)
        write_atomically(self.summary, (text + "\n").encode())
        return dict(json.loads(text))

    def write_report(self, summary: Mapping[str, Any], tables: Tables, history: Table) -> None:
        from scacopf.report.page import render_page  # Spares the workers its imports.

        write_atomically(self.report, render_page(summary, tables, history).encode(errors="backslashreplace"))


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions
