"""Tells how long the Slurm job that this process is part of may still run."""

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


def seconds_left() -> float | None:
    """What is left of the allocation. None outside a job, without a limit, or if Slurm does not say."""
    job = os.environ.get("SLURM_JOB_ID", "")
    if not job.isdecimal():
        return None
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    left = int(end) - time.time() if end.isdecimal() else None
    if left is None or left <= 0:
        # The variable is missing before Slurm 23.02, and stale once a job has been extended.
        left = _ask_squeue(job, otherwise=left)
    return None if left is None or left > _UNLIMITED_SECONDS else max(left, 0.0)


def _ask_squeue(job: str, otherwise: float | None) -> float | None:
    # Users' SQUEUE_* defaults would filter the answer.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        answer = subprocess.run(
            ["squeue", "--noheader", f"--jobs={job}", "--format=%A %L"],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_SQUEUE_TIMEOUT_SECONDS,
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return otherwise
    # The id of one task of an array also stands for the whole array.
    for line in answer.splitlines():
        listed, _, left = line.strip().partition(" ")
        if listed != job:
            continue
        if left == "UNLIMITED":
            return None
        if duration := _DURATION.fullmatch(left):
            fields = zip(duration.groups("0"), _SECONDS_PER_FIELD, strict=True)
            return float(sum(int(count) * seconds for count, seconds in fields))
    return otherwise
