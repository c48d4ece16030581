"""Finds out what an installation can do, by trying it on every rank."""

import ctypes
import os
import platform
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_info

from scacopf import __version__
from scacopf.optimize.ipopt import IpoptOptions, solve_with_ipopt
from scacopf.optimize.program import Builder
from scacopf.parallel.local import available_cores
from scacopf.parallel.survey import mpi_library, on_every_rank

LINEAR_SOLVERS = ("mumps", "ma27", "ma57", "ma77", "ma86", "ma97", "pardiso", "pardisomkl", "spral", "wsmp")
TOLERANCE = 1e-6
_STANDARD_OUTPUT = 1


@dataclass(frozen=True)
class RankReport:
    host: str
    cores: int
    """How many this rank may run on."""
    threads: int
    """The most that any of its BLAS and OpenMP libraries uses."""
    scacopf: str
    python: str
    ipopt: str | None
    linear_solvers: list[str]
    mpi: str | None
    fault: str | None
    """Why the test problem was not solved."""


def diagnose() -> list[RankReport]:
    return on_every_rank(_examine)


def _examine() -> RankReport:
    ipopt, solvers = None, []
    try:
        import cyipopt

        ipopt = ".".join(map(str, cyipopt.IPOPT_VERSION))
        with _output_dropped():
            solvers = _linear_solvers()
            fault = _try_ipopt({})
    except (ImportError, OSError) as error:
        fault = f"Ipopt cannot be loaded ({error}). Install cyipopt again, or load your site's Ipopt module."
    return RankReport(
        host=socket.gethostname(),
        cores=available_cores(),
        threads=max((library["num_threads"] for library in threadpool_info()), default=1),
        scacopf=__version__,
        python=platform.python_version(),
        ipopt=ipopt,
        linear_solvers=solvers,
        mpi=mpi_library(),
        fault=fault,
    )


def _linear_solvers() -> list[str]:
    working: list[str] = []
    for name in LINEAR_SOLVERS:
        if name == "ma97" and "ma86" not in working:
            continue  # Ipopt crashes if asked for an MA97 that it lacks. HSL ships the two together.
        if _try_ipopt({"linear_solver": name}) is None:
            working.append(name)
    return working


def _try_ipopt(options: IpoptOptions) -> str | None:
    """Minimise x² + y² subject to x + y = 2, and say what went wrong, if anything did."""
    builder = Builder()
    variables = builder.variables(np.zeros(2), 3.0)
    builder.polynomial(variables, np.array([0.0, 0.0, 1.0]))
    builder.linear(builder.rows(2.0, 2.0), variables, 1.0)
    try:
        result = solve_with_ipopt(builder.build(), options)
    except TypeError as error:  # How cyipopt refuses an option.
        return str(error)
    if not result.solved:
        return result.message
    return None if np.allclose(result.x, 1.0, atol=TOLERANCE) else f"Ipopt's answer {result.x} is wrong."


@contextmanager
def _output_dropped() -> Iterator[None]:
    """Ipopt prints a page about each linear solver that it lacks, whatever its print level."""
    sys.stdout.flush()
    original = os.dup(_STANDARD_OUTPUT)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(original, _STANDARD_OUTPUT)
        os.close(original)
