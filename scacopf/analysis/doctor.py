"""Finds out what an installation can do, by trying it on every rank."""

import os
import platform
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import distributions

import numpy as np
from threadpoolctl import threadpool_info

from scacopf import __version__
from scacopf.errors import InputError
from scacopf.formats.case import load_case
from scacopf.formats.shipped import shipped_cases
from scacopf.formats.solution import BlockFormatter
from scacopf.kernel_cache import cache_folder, troubles
from scacopf.optimize.ipopt import LIBRARIES, IpoptOptions, checked_options, solve_with_ipopt
from scacopf.optimize.program import Builder
from scacopf.parallel.survey import mpi_library, on_every_rank
from scacopf.physics.score import soft_violations
from scacopf.physics.situation import Situation
from scacopf.recourse.screen import Screen
from scacopf.recourse.sensitivity import Sensitivity
from scacopf.system.processes import available_cores
from scacopf.system.terminal import flush_c_streams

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
    kernel_cache: str | None = None
    """The folder of the compiled kernels; None if every run compiles them."""
    cyipopt: str | None = None
    """Whose build it is."""
    warnings: tuple[str, ...] = ()


def diagnose(ipopt_options: IpoptOptions | None = None) -> list[RankReport]:
    return on_every_rank(partial(_examine, ipopt_options or {}))


def _examine(options: IpoptOptions) -> RankReport:
    ipopt, solvers = None, []
    try:
        import cyipopt

        ipopt = ".".join(map(str, cyipopt.IPOPT_VERSION))
        with _output_dropped():
            solvers = _linear_solvers({name: options[name] for name in LIBRARIES if name in options})
            fault = _try_ipopt(checked_options(options))
    except InputError as error:
        fault = str(error)
    except (ImportError, OSError) as error:
        fault = f"Ipopt cannot be loaded ({error}). Install cyipopt again, or load your site's Ipopt module."
    fault, (build, warnings) = fault or _try_kernels(), _cyipopt_build()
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
        kernel_cache=None if cache_folder() is None else str(cache_folder()),
        cyipopt=build,
        warnings=(*warnings, *troubles),
    )


def _cyipopt_build() -> tuple[str | None, tuple[str, ...]]:
    versions = {
        name: each.version for name in ("cyipopt", "cyipopt-wheels") for each in distributions(name=name)
    }
    if "+" in versions.get("cyipopt-wheels", "+"):
        return versions.get("cyipopt") and f"{versions['cyipopt']}, the official package", ()
    clash = (
        "cyipopt and cyipopt-wheels have overwritten each other's files. docs/clusters.md says how "
        "to keep only one."
    )
    return f"{versions['cyipopt-wheels']}, a third party's wheel", (clash,) * ("cyipopt" in versions)


def _try_kernels() -> str | None:
    """Solve the shipped grid's power flow after an outage, and have the score's own formulas check it."""
    try:
        case = load_case(shipped_cases() / "ieee14")
        screen = Screen(Situation.intact(case.grid))
        screen.move_to(case.start)
        if (flow := screen.solve(screen.equations(case.outages[0]))) is None:
            return "The kernels find no power flow on the shipped grid."
        Sensitivity(screen, flow).adjoints(np.zeros(1, dtype=np.int64))
        BlockFormatter(case.grid).format("", state := flow.state())
        error = np.abs(soft_violations(flow.equations.situation, state).imbalance + flow.controls.slack).max()
    except Exception as failure:
        cause = f"{type(failure).__name__}: {failure}"
        return f"The kernels do not run ({cause}). Remove {cache_folder()}, or install numba again."
    return None if error < TOLERANCE else f"The kernels' power flow is wrong by {error:.1e} p.u."


def _linear_solvers(libraries: IpoptOptions) -> list[str]:
    working: list[str] = []
    for name in LINEAR_SOLVERS:
        if name == "ma97" and "ma86" not in working:
            continue  # Ipopt crashes if asked for an MA97 that it lacks. HSL ships the two together.
        if _try_ipopt({**libraries, "linear_solver": name}) is None:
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
        flush_c_streams()
        os.dup2(original, _STANDARD_OUTPUT)
        os.close(original)
