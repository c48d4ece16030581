from pathlib import Path

import pytest

PROGRAM = Path(__file__).with_name("stuck_program.py")
LOSE_A_RANK = (
    "import sys, time\n"
    "from scacopf.parallel import on_master, open_pool\n"
    "from functools import partial\n"
    "def lose_a_rank():\n"
    "    with open_pool(partial, time.sleep) as pool:\n"
    "        print(*pool.stream([600], patience=lambda task: 0.1))\n"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "ranks", "stuck"),
    [
        ("stuck spin", 3, 1),
        ("stuck stop", 3, 1),
        ("stuck stop_with_the_answer_under_way", 3, 1),
        ("stuck stop", 2, 1),
        ("stopped_while_idle 1", 3, 1),
        ("stopped_while_idle 10000000", 3, 1),
        ("stopped_while_idle none", 3, 1),
        ("stuck_in_start_up one", 3, 1),
        ("stuck_in_start_up all", 3, 2),
        ("interrupted", 3, 1),
        ("back_in_time", 2, 0),
        ("back_in_a_later_call", 2, 0),
        ("nothing_else_counts", 2, 0),
    ],
)
def test_the_other_ranks_go_on_and_the_job_ends_well(each_mpi, tmp_path, scenario, ranks, stuck):
    job = each_mpi(ranks, PROGRAM, *scenario.split(), cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    assert job.stdout.split() == ["done"] * (ranks - stuck), job.stderr
    assert ("still stuck" in job.stderr) == bool(stuck)


@pytest.mark.slow
@pytest.mark.parametrize("status", [0, 1, 2])
def test_the_command_keeps_its_output_and_exit_status(each_mpi, status):
    program = LOSE_A_RANK + (
        "from scacopf import cli\n"
        f"cli.doctor.run = lambda arguments: lose_a_rank() or {status}\n"
        "sys.exit(cli.main(['doctor']))\n"
    )
    job = each_mpi(3, "-c", program)
    assert job.returncode == status, job.stderr
    assert "GivenUp" in job.stdout


@pytest.mark.slow
def test_a_script_that_states_no_status_does_not_pass_for_a_success(each_mpi):
    job = each_mpi(2, "-c", LOSE_A_RANK + "on_master(lose_a_rank)\nsys.exit(3)\n")
    assert job.returncode == 1
    assert "set_exit_status" in job.stderr
