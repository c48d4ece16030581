"""Tells from the environment whether an MPI launcher started this process, without loading MPI."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from scacopf.system.interactive import in_interactive_shell

_SWITCH, _OFF = "SCACOPF_MPI", ("0", "no", "off", "false")
_SLURM_PMIX = "slurm.pmix."

# The variables for rank and size. Slurm's come last, because mpiexec starts its own daemons with srun, and
# the ranks inherit the variables of that step.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI, srun --mpi=pmi2
    ("PMI_ID", "PMI_SIZE"),  # MPICH with -pmi-port
    ("PMIX_RANK", "PMIX_SIZE"),  # any PMIx server; most leave the size to MPI
)


@dataclass(frozen=True)
class Launch:
    """This process's place in a job, as the launcher states it."""

    rank: int
    size: int | None
    """None where only the MPI library can tell."""


def detect_launch() -> Launch | None:
    """The launch that this process is part of, if any. With MPI turned off, there is none."""
    if os.environ.get(_SWITCH, "").strip().lower() in _OFF:
        return None
    if not _by_mpiexec() and in_interactive_shell():
        return None
    inherited = inherited_variables()
    if _has_slurm_pmix() and "PMIX_NAMESPACE" not in inherited:
        # srun --mpi=pmix. Without the step's size, rank 0 could not tell that MPI has missed the others.
        return _slurm_step()
    for rank_variable, size_variable in _VARIABLES:
        rank = _number(rank_variable)
        if rank is not None and rank_variable not in inherited:
            return Launch(rank, _number(size_variable))
    return _slurm_step()


@contextmanager
def mpi_turned_off() -> Iterator[None]:
    """Inside, this process is a program of its own, whatever has started it."""
    before = os.environ.get(_SWITCH)
    os.environ[_SWITCH] = _OFF[0]
    try:
        yield
    finally:
        if before is None:
            del os.environ[_SWITCH]
        else:
            os.environ[_SWITCH] = before


def inherited_variables() -> list[str]:
    """Those of PMI and PMIx that come from an outer step of Slurm, not from this process's launcher."""
    stale = []
    if _has_slurm_pmix() and (_by_mpiexec() or _is_outer_step(os.environ["PMIX_NAMESPACE"])):
        stale.append("PMIX_")
    if not _by_mpich():
        step = os.environ.get("PMI_JOBID", "")
        if re.fullmatch(r"\d+\.\d+", step) and (_by_mpiexec() or _is_outer_step(step)):
            stale.append("PMI_")
    # PMIX_MCA_ begins the user's own settings.
    return [name for name in os.environ if name.startswith(tuple(stale)) and not name.startswith("PMIX_MCA_")]


def granted_cores() -> int | None:
    """How many cores the launcher or Slurm means this process and its children to use, if either says."""
    step = _slurm_step()
    if detect_launch() and (step is None or _by_mpiexec()):
        return 1
    on_node = _number("SLURM_CPUS_ON_NODE")
    if step is None or in_interactive_shell():
        return on_node
    return _number("SLURM_CPUS_PER_TASK") or (on_node if step.size == 1 else 1)


def _by_mpiexec() -> bool:
    has_own_pmix = "PMIX_RANK" in os.environ and not _has_slurm_pmix()
    return has_own_pmix or "OMPI_COMM_WORLD_RANK" in os.environ or _by_mpich()


def _by_mpich() -> bool:
    """Its launchers, Hydra and gforker, give rank and size as srun does, but set more."""
    return "MPI_LOCALNRANKS" in os.environ or ("PMI_FD" in os.environ and "PMI_DEBUG" in os.environ)


def _has_slurm_pmix() -> bool:
    return os.environ.get("PMIX_NAMESPACE", "").startswith(_SLURM_PMIX)


def _is_outer_step(name: str) -> bool:
    """Whether a name that ends in JOB.STEP is that of the interactive shell in which srun was typed."""
    own = f"{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID')}"
    return "SLURM_PTY_PORT" in os.environ and name.removeprefix(_SLURM_PMIX) != own


def _slurm_step() -> Launch | None:
    # A batch script has SLURM_PROCID and SLURM_NTASKS too, but only srun sets the size of a step.
    rank, size = _number("SLURM_PROCID"), _number("SLURM_STEP_NUM_TASKS")
    return None if rank is None or size is None else Launch(rank, size)


def is_master() -> bool:
    """Whether this process is the one that should print and write.

    Returns
    -------
    bool
        True on rank 0, without an MPI launcher, and with `SCACOPF_MPI=0`.

    Examples
    --------
    >>> from scacopf.optimize import is_master
    >>> is_master()
    True
    """
    launch = detect_launch()
    return launch is None or launch.rank == 0


def process_name() -> str:
    """What tells this process from the job's other workers."""
    launch = detect_launch()
    return f"rank {launch.rank}" if launch and launch.rank else f"process {os.getpid()}"


def _number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None
