"""Tells from the environment whether an MPI launcher started this process, without loading MPI."""

import os
from dataclasses import dataclass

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
    """The launch that this process is part of, if any."""
    if os.environ.get("PMIX_NAMESPACE", "").startswith("slurm.pmix."):
        # srun --mpi=pmix. Without the step's size, rank 0 could not tell that MPI has missed the others.
        return _slurm_step()
    for rank_variable, size_variable in _VARIABLES:
        rank = _number(rank_variable)
        if rank is not None:
            return Launch(rank, _number(size_variable))
    return _slurm_step()


def _slurm_step() -> Launch | None:
    # A batch script has SLURM_PROCID and SLURM_NTASKS too, but only srun sets the size of a step.
    rank, size = _number("SLURM_PROCID"), _number("SLURM_STEP_NUM_TASKS")
    return None if rank is None or size is None else Launch(rank, size)


def is_master() -> bool:
    """Whether this process is the one that should print and write.

    Returns
    -------
    bool
        True on rank 0, and without an MPI launcher.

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
