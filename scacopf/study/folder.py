"""The files of a run folder."""

import csv
import io
import json
import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import astuple, fields
from importlib import metadata
from pathlib import Path
from typing import Any

from scacopf.errors import Fault, InputError
from scacopf.formats.files import write_atomically, write_error
from scacopf.study.progress import HistoryRow

FORMAT_VERSION = 1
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

    def prepare(self, overwrite: bool) -> None:
        """Create the folder. Of an earlier run, only a run's own files go, and only with `overwrite`."""
        earlier = [
            file for file in (self.summary, self.solution2, self.solution1, self.history) if file.exists()
        ]
        if earlier and not overwrite:
            remedy = "Choose another folder, or replace the run with --overwrite"
            raise InputError(Fault("the folder holds an earlier run", remedy, str(self.path)))
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            for file in earlier:
                file.unlink()
        except OSError as error:
            raise write_error(self.path, error) from error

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
