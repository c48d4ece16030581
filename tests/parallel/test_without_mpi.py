"""When MPI must not start: for commands without ranks, on request, and under a launcher that it lacks."""

import os
import subprocess
import sys

import pytest

from scacopf.parallel.launcher import Launch, detect_launch, inherited_variables
from scacopf.parallel.library import lacks_pmix

REPORTING = (
    "import sys, scacopf.cli; status = scacopf.cli.main(sys.argv[1:]); "
    "print(end=f'{status} {\"mpi4py.MPI\" in sys.modules}\\n')"
)
STEP = {"SLURM_JOB_ID": "5", "SLURM_STEP_ID": "0", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
SHELL = STEP | {"SLURM_PTY_PORT": "40000"}
PMI2 = {"PMI_RANK": "0", "PMI_SIZE": "4", "PMI_JOBID": "5.0"}
PMIX = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.5.0"}
INNER_STEP = {"SLURM_STEP_ID": "1", "SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2"}
HYDRA = {"PMI_RANK": "1", "PMI_SIZE": "3", "MPI_LOCALNRANKS": "3"}
OPEN_MPI = {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "3"}


def start(*arguments, **variables):
    line = [sys.executable, *map(str, arguments)]
    return subprocess.run(line, env=os.environ | variables, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("environment", "launch", "inherited"),
    [
        (SHELL | PMI2, None, {}),
        (SHELL | PMIX, None, {}),
        (SHELL | PMI2 | HYDRA, Launch(1, 3), {}),
        (SHELL | PMIX | HYDRA, Launch(1, 3), PMIX),
        (STEP | PMIX | HYDRA, Launch(1, 3), PMIX),
        (SHELL | PMI2 | OPEN_MPI, Launch(0, 3), PMI2),
        (SHELL | PMI2 | INNER_STEP, Launch(1, 2), PMI2),
        (SHELL | PMIX | INNER_STEP | {"PMI_RANK": "1", "PMI_SIZE": "2"}, Launch(1, 2), PMIX),
        (HYDRA | {"SCACOPF_MPI": "0"}, None, {}),
    ],
)
def test_the_innermost_launcher_counts(monkeypatch, environment, launch, inherited):
    monkeypatch.setattr("os.environ", environment)
    assert detect_launch() == launch
    assert inherited_variables() == list(inherited)


@pytest.mark.parametrize(("arguments", "status"), [("--help", 0), ("solve --help", 0), ("solve", 2)])
def test_one_rank_answers_and_none_starts_mpi(mpiexec, arguments, status):
    job = mpiexec(2, "-c", REPORTING, *arguments.split())
    assert (job.stdout + job.stderr).count("usage:") == 1
    ends = [line for line in job.stdout.splitlines() if line.endswith(("False", "True"))]
    assert sorted(line[-7:] for line in ends) == ["0 False", f"{status} False"]


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "variables"), [(["--no-mpi"], {}), ([], {"SCACOPF_MPI": "0"})])
def test_mpi_can_be_turned_off(tmp_path, flag, variables):
    arguments = ["solve", tmp_path / "absent", "--out", tmp_path, *flag]
    job = start("-c", REPORTING, *arguments, PMI_RANK="1", PMI_SIZE="2", **variables)
    assert job.stdout == "2 False\n" and "absent" in job.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("mpiexec")
def test_an_mpich_without_pmix_gets_its_remedy_once():
    asking = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI"
    if not lacks_pmix(start("-c", f"{asking}; print(MPI.Get_library_version())").stdout):
        pytest.skip("this MPI library may have PMIx")
    first, second = (
        start("-m", "scacopf", "doctor", **STEP | PMIX | {"SLURM_PROCID": rank, "PMIX_RANK": rank})
        for rank in "01"
    )
    assert first.returncode == second.returncode == 1
    assert first.stderr.count("srun --mpi=pmi2") == first.stderr.count("\n") == 1
    assert second.stderr == ""


@pytest.mark.parametrize(
    ("version", "lacks"),
    [
        ("MPICH Version: 5.0.2\nMPICH configure:    --with-device=ch4:ofi --with-pm=hydra\n", True),
        ("MPICH Version: 4.2.0\nMPICH configure:    --with-pmix=/usr\n", False),
        ("Open MPI v4.1.4", False),
    ],
)
def test_only_an_mpich_without_pmix_is_refused(version, lacks):
    assert lacks_pmix(version) == lacks
