"""Tells how long the Slurm job that this process is part of may still run."""

import math
import os
import re
import subprocess
import time

_SQUEUE_TIMEOUT_SECONDS = 10
_DURATION = re.compile(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)")
_SECONDS_PER_DAY = 86_400
_SECONDS_PER_FIELD = (_SECONDS_PER_DAY, 3600, 60, 1)
# Slurm states the end of a job without a limit as a year after its start.
_UNLIMITED_SECONDS = 300 * _SECONDS_PER_DAY


def in_job() -> bool:
    return os.environ.get("SLURM_JOB_ID", "").isdecimal()


def seconds_left() -> float | None:
    """What is left of the allocation. None outside a job, without a limit, or if Slurm does not say."""
    left = ask_controller()
    left = stated_at_start() if left is None else left
    return None if left == math.inf else left


def stated_at_start() -> float | None:
    """The seconds left by a variable that is missing before Slurm 23.02, and stale once the limit changes."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return _bounded(int(end) - time.time()) if in_job() and end.isdecimal() else None


def ask_controller() -> float | None:
    """The seconds left, which are infinite without a limit. None if there is no answer."""
    if not in_job():
        return None
    job = os.environ["SLURM_JOB_ID"]
    # Users' SQUEUE_* defaults would filter the answer.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        answer = subprocess.run(
            ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_SQUEUE_TIMEOUT_SECONDS,
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    # The id of one task of an array also stands for the whole array.
    for line in answer.splitlines():
        listed, _, left = line.strip().partition(" ")
        if listed != job:
            continue
        if left == "UNLIMITED":
            return math.inf
        if duration := _DURATION.fullmatch(left):
            fields = zip(duration.groups("0"), _SECONDS_PER_FIELD, strict=True)
            return _bounded(sum(int(count) * seconds for count, seconds in fields))
    return None


def _bounded(seconds: float) -> float:
    return math.inf if seconds > _UNLIMITED_SECONDS else max(float(seconds), 0.0)
