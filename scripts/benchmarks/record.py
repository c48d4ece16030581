"""The file of measured rows, each with the machine that it was measured on."""

import json
import platform
import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path

import psutil

from benchmarks.common import Row
from scacopf.storage.stored_run import PACKAGES

PEERS = ("mpich", "lightsim2grid", "pandapower")


class Record:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "rows.jsonl"

    def append(self, part: str, row: Row) -> None:
        stamp = {"part": part, "time": datetime.now(UTC).isoformat(timespec="seconds"), "machine": machine()}
        is_cut = self._path.exists() and self._path.read_bytes()[-1:] not in b"\n"
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" * is_cut + json.dumps(row | stamp) + "\n")

    def rows(self, part: str) -> list[Row]:
        """The latest row of each name. A line that was cut short is passed over."""
        latest = {}
        for line in self._path.read_text(encoding="utf-8").splitlines():
            with suppress(json.JSONDecodeError):
                if (row := json.loads(line))["part"] == part:
                    latest[row["name"]] = row
        return list(latest.values())

    def machines(self, parts: list[str]) -> list[str]:
        return list(dict.fromkeys(row["machine"] for part in parts for row in self.rows(part)))


@cache
def machine() -> str:
    processor, cores = platform.machine(), psutil.cpu_count()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    with suppress(AttributeError):
        cores = len(psutil.Process().cpu_affinity())
    versions = [f"Python {platform.python_version()}"]
    for package in (*PACKAGES, *PEERS):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    memory = psutil.virtual_memory().total / 1e9
    return f"{processor}, {cores} cores, {memory:.0f} GB, {platform.system()}. {', '.join(versions)}."
