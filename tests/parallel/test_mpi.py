import os
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = Path(__file__).with_name("mpi_program.py")


def outcomes(folder):
    return [path.read_text() for path in folder.glob("outcome-*")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "ranks", "outcome"),
    [
        ("several_pools", 2, "('mpi', 1, True)"),
        ("several_pools", 4, "('mpi', 3, True)"),
        ("messages_in_blocks", 2, "True"),
        ("signalled_worker", 2, "'survived'"),
        ("failing_handler", 3, "InputError: case.raw:7: bad number. Correct it."),
        ("failing_factory", 3, "ValueError: no handler"),
        ("failing_master", 3, "KeyError: 'on the master'"),
    ],
)
def test_every_rank_has_the_same_outcome(each_mpi, tmp_path, scenario, ranks, outcome):
    job = each_mpi(ranks, PROGRAM, scenario, cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    assert outcomes(tmp_path) == [outcome] * ranks


@pytest.mark.slow
def test_a_message_may_exceed_a_count_of_32_bits(open_mpi):
    program = """
from scacopf.parallel.messages import MPI, described, room_for
size, world, status = 2**31 + 12_345, MPI.COMM_WORLD, MPI.Status()
if world.rank:
    with described(bytes(size)) as buffer:
        world.Send(buffer, 0)
else:
    message = world.Mprobe(1, status=status)
    (content := room_for(status))[-1] = 1
    with described(content) as buffer:
        message.Recv(buffer)
    print(len(content) == size and content[-1] == 0)
"""
    job = open_mpi(2, "-c", program)
    assert job.stdout.split() == ["True"], job.stderr


@pytest.mark.slow
def test_a_stuck_worker_does_not_hold_up_a_failed_job(each_mpi, tmp_path):
    job = each_mpi(2, PROGRAM, "failing_master_with_stuck_worker", cwd=tmp_path)
    assert job.returncode != 0
    assert "KeyError: 'on the master'" in job.stderr


@pytest.mark.slow
def test_an_interrupted_job_ends_without_a_traceback(each_mpi, tmp_path):
    job = each_mpi(2, PROGRAM, "interrupted_master_with_stuck_worker", cwd=tmp_path)
    assert job.returncode != 0
    assert "error: stopped on request" in job.stderr
    assert "Traceback" not in job.stderr


def test_a_dead_rank_ends_the_job(each_mpi, tmp_path):
    assert each_mpi(3, PROGRAM, "dying_worker", cwd=tmp_path).returncode != 0


def test_ranks_do_not_wait_for_a_master_that_has_left(each_mpi, tmp_path):
    each_mpi(3, PROGRAM, "master_leaves_early", cwd=tmp_path)
    assert ["Another rank has ended early" in outcome for outcome in outcomes(tmp_path)] == [True, True]


@pytest.mark.slow
@pytest.mark.usefixtures("mpiexec")
def test_a_launcher_that_mpi_does_not_understand_is_refused(tmp_path):
    environment = os.environ | {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "4"}
    command = [sys.executable, PROGRAM, "several_pools"]
    job = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    assert job.returncode == 1
    assert "MPI sees each of them alone" in job.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("mpiexec")
def test_a_missing_mpi_library_is_named(tmp_path):
    environment = os.environ | {
        "PMI_RANK": "0",
        "PMI_SIZE": "2",
        "MPI4PY_LIBMPI": str(tmp_path / "libmpi.so"),
    }
    command = [sys.executable, "-m", "scacopf", "doctor"]
    job = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert job.returncode == 1
    assert "MPI cannot be loaded" in job.stderr
    assert "Traceback" not in job.stderr


def test_another_import_error_is_not_blamed_on_mpi(each_mpi, tmp_path):
    program = tmp_path / "damaged.py"
    program.write_text(
        "import sys\n"
        "from scacopf.parallel import on_master\n"
        "sys.modules['scacopf.parallel.messages'] = None\n"
        "on_master(int)\n"
    )
    job = each_mpi(2, program, cwd=tmp_path)
    assert "scacopf.parallel.messages" in job.stderr
    assert "MPI cannot be loaded" not in job.stderr
