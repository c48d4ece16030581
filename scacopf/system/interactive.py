"""Tells a command typed in Slurm's interactive shell from a task of a job step.

The shell is task 0 of a step, so every command inherits a rank and a size, though no other task runs it.
`SLURM_PTY_PORT` alone does not tell: the tasks of an `srun` that is typed there inherit it too, and in
`srun --pty PROGRAM` all tasks do run the program.
"""

import os
import signal
import sys
from pathlib import Path


def in_interactive_shell() -> bool:
    """Whether this process stems from the shell of `srun --pty` or of `salloc`, with no step in between."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    if not (stated := os.environ.get("SLURM_TASK_PID", "")).isdecimal() or not hasattr(os, "getsid"):
        return True
    task = int(stated)
    try:
        # Slurm makes a task the leader of a session only to give it a terminal.
        has_terminal, shares_group = os.getsid(task) == task, os.getpgid(task) == os.getpgrp()
        status = _status(task)
    except OSError:  # The task has ended, or a container hides it.
        return _has_terminal()
    if status.get("Name") == "slurm_script":
        return True  # A batch script that was submitted from the shell, with the variables of its step.
    # An interactive shell cannot be suspended, and gives each command a process group of its own.
    controls_jobs = bool(int(status.get("SigIgn", "0"), 16) >> (signal.SIGTSTP - 1) & 1)
    is_python_prompt = hasattr(sys, "ps1")
    return has_terminal and (controls_jobs or not shares_group or is_python_prompt)


def _status(process: int) -> dict[str, str]:
    lines = Path(f"/proc/{process}/status").read_text(errors="replace").splitlines()
    return {name: value.strip() for name, _, value in (line.partition(":") for line in lines)}


def _has_terminal() -> bool:
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return True
