"""Commands, timed and weighed from outside."""

import csv
import json
import re
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.common import MEGABYTE, Row
from scacopf.errors import ScacopfError

SAMPLE_SECONDS = 0.25
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")


@dataclass(frozen=True)
class Finished:
    seconds: float
    output: str
    error: str
    """Empty after a success."""
    killed: bool
    megabytes: list[float]
    """The peak of each MPI rank; without ranks, of the command's own process."""


def program(name: str) -> str:
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    if found is None:
        raise ScacopfError(f"There is no {name}. Install scacopf with the extra `bench`.")
    return found


def watch(*command: object, cap: float | None = None, folder: Path | None = None) -> Finished:
    """Run a command, and kill it after `cap` seconds."""
    peaks: dict[int | None, float] = {}
    done, started, killed = threading.Event(), time.perf_counter(), False
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), cwd=folder, text=True, **pipes) as process:
        sampler = threading.Thread(target=_sample, args=(psutil.Process(process.pid), peaks, done))
        sampler.start()
        try:
            output, messages = process.communicate(timeout=cap)
        except subprocess.TimeoutExpired:
            process.kill()
            (output, messages), killed = process.communicate(), True
        finally:
            seconds = time.perf_counter() - started
            done.set()
            process.terminate()
            sampler.join()
    error = " ".join([f"exit code {process.returncode}.", *messages.splitlines()[-3:]])
    own = peaks.pop(None, 0.0)
    megabytes = [peaks[rank] for rank in sorted(peaks)] or [own]
    return Finished(seconds, output, error if process.returncode else "", killed, megabytes)


def run_scacopf(*arguments: object, out: Path, ranks: int | None = None) -> Row:
    """The summary of `solve` or `assess`, with its history, its wall clock and its memory."""
    launcher = [program("mpiexec"), "-n", ranks] if ranks else []
    summary = out / "summary.json"
    summary.unlink(missing_ok=True)
    finished = watch(*launcher, program("scacopf"), *arguments, "--out", out, "--overwrite")
    row: Row = {"wall": finished.seconds, "megabytes": finished.megabytes}
    if finished.error:
        row["error"] = finished.error
    if summary.exists():
        with (out / "history.csv").open(newline="", encoding="utf-8") as file:
            row["history"] = [
                {
                    "phase": step["phase"],
                    "objective": float(step["objective"]),
                    "outages": int(step["outages"]),
                }
                for step in csv.DictReader(file)
            ]
        row |= json.loads(summary.read_bytes())
    return row


def _sample(root: psutil.Process, peaks: dict[int | None, float], done: threading.Event) -> None:
    while not done.wait(SAMPLE_SECONDS):
        with suppress(psutil.Error, OSError):
            for process in [root, *root.children(recursive=True)]:
                variables = process.environ()
                rank = next((int(variables[name]) for name in RANK_VARIABLES if name in variables), None)
                if rank is not None or process is root:
                    peaks[rank] = max(peaks.get(rank, 0.0), _peak_bytes(process) / MEGABYTE)


def _peak_bytes(process: psutil.Process) -> int:
    """Linux keeps the peak between samples. Elsewhere the present size has to do."""
    with suppress(OSError, IndexError):
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0])
    return process.memory_info().rss
