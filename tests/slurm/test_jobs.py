import json
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import scacopf

pytestmark = pytest.mark.slow

AWKWARD = "a b; $(touch c) 'd' *"
BOTH_LAUNCHERS = pytest.mark.parametrize("launcher", ["srun", "mpirun"])
PROGRAM = Path(__file__).with_name("timed_program.py")


@pytest.fixture(scope="module", autouse=True)
def overrunning_job(request, new_cluster, data, tmp_path_factory):
    """It takes over a minute, so it sleeps beside the other tests, in a partition that they leave alone."""
    if not any("end_of_its_allocation" in item.name for item in request.session.items):
        return None
    cluster = new_cluster(tmp_path_factory.mktemp("overrun"))
    return cluster, submit_program(cluster, "overrun", data / "ieee14", "run", partition="urgent")


def submit_program(cluster, *arguments, partition="main"):
    command = shlex.join(["exec", sys.executable, *map(str, (PROGRAM, *arguments))])
    request = ["--parsable", "--time=1", f"--partition={partition}", "--output=%j.log"]
    return cluster.call("sbatch", *request, f"--wrap={command}")


def summary(run):
    return json.loads((run / "summary.json").read_text())


@BOTH_LAUNCHERS
def test_one_case_is_solved_under_awkward_paths(cluster, data, launcher):
    shutil.copytree(data / "ieee14", cluster.folder / AWKWARD)
    job = cluster.submit("solve.sbatch", AWKWARD, f"run {AWKWARD}", ranks=3, SCACOPF_LAUNCHER=launcher)
    assert cluster.finish(job) == [0], cluster.log()
    assert summary(cluster.folder / f"run {AWKWARD}")["complete"]
    cluster.call("scacopf", "evaluate", AWKWARD, f"run {AWKWARD}")
    assert not (cluster.folder / "c").exists()


def test_a_script_runs_a_schedule_when_it_is_given_loads(cluster, data):
    loads = f"--loads={data / 'ieee14-day' / 'loads.csv'}"
    job = cluster.submit("solve.sbatch", data / "ieee14", "day", loads, "--periods=2", ranks=3)
    assert cluster.finish(job) == [0], cluster.log()
    assert summary(cluster.folder / "day")["periods"] == 2


def test_an_array_solves_each_scenario_and_refuses_a_spare_task(cluster, data):
    names = ["high load", AWKWARD]
    for name in names:
        shutil.copytree(data / "ieee14", cluster.folder / "my cases" / name)
    job = cluster.submit("array.sbatch", "my cases", "my runs", options=["--array=0-2"])
    assert cluster.finish(job) == [0, 0, 2], cluster.log()
    assert all(summary(cluster.folder / "my runs" / name)["complete"] for name in names)
    assert "none for task 2" in cluster.log()


@BOTH_LAUNCHERS
def test_a_warned_job_requeues_itself_and_finishes(cluster, data, launcher):
    run = cluster.folder / "my run"
    job = cluster.submit(
        "requeue.sbatch", data / "ieee118", run, "--tolerance=1e-2", SCACOPF_LAUNCHER=launcher
    )
    cluster.wait_until(
        lambda: (run / "solution1.txt").exists() or cluster.show(job, "JobState") == ["FAILED"]
    )
    assert cluster.show(job, "JobState") == ["RUNNING"], cluster.log()
    cluster.call("scancel", "--batch", "--signal=USR1", job)
    cluster.wait_until(lambda: set(cluster.show(job, "JobState")) != {"RUNNING"})
    assert summary(run)["status"] == "interrupted", cluster.log()
    assert cluster.finish(job) == [0], cluster.log()
    assert cluster.show(job, "Restarts") == ["1"]
    assert summary(run)["complete"]


@BOTH_LAUNCHERS
def test_a_preempted_job_is_requeued(cluster, data, launcher):
    run = cluster.folder / "my run"
    job = cluster.submit("requeue.sbatch", data / "ieee118", run, SCACOPF_LAUNCHER=launcher)
    cluster.wait_until((run / "solution1.txt").exists)
    cluster.call("sbatch", "--partition=urgent", "--ntasks=3", "--output=/dev/null", "--wrap=true")
    cluster.wait_until(lambda: cluster.show(job, "JobState")[0] not in ("RUNNING", "COMPLETING"))
    assert cluster.show(job, "Restarts") == ["1"], cluster.log()
    if launcher == "srun":
        assert summary(run)["status"] == "interrupted", cluster.log()


def test_a_cancelled_job_saves_its_run_and_is_not_requeued(cluster, data):
    run = cluster.folder / "my run"
    job = cluster.submit("requeue.sbatch", data / "ieee118", run)
    cluster.wait_until((run / "solution1.txt").exists)
    cluster.call("scancel", job)
    cluster.finish(job)
    assert cluster.show(job, "JobState") + cluster.show(job, "Restarts") == ["CANCELLED", "0"]
    assert summary(run)["status"] == "interrupted", cluster.log()


def test_bad_input_is_not_requeued(cluster):
    job = cluster.submit("requeue.sbatch", "no such case", "run")
    assert cluster.finish(job) == [2], cluster.log()
    assert cluster.show(job, "Restarts") == ["0"]


def test_the_wrong_pmi_stops_with_the_remedy_and_writes_nothing(cluster, data):
    job = cluster.submit("solve.sbatch", data / "ieee14", "run", ranks=3, SLURM_MPI_TYPE="none")
    assert cluster.finish(job) != [0]
    assert cluster.log().count("matching --mpi option") == 1, cluster.log()
    assert "Traceback" not in cluster.log()
    assert [file.suffix for file in cluster.folder.iterdir()] == [".log"]


@pytest.mark.parametrize(
    ("limit", "seconds"), [("10", 600), ("3:00:00", 10_800), ("2-1", 176_400), ("0", None)]
)
def test_the_time_left_is_that_of_the_allocation(cluster, limit, seconds):
    program = "from scacopf.parallel.allocation import seconds_left; print(seconds_left() or 'null')"
    command = shlex.join([sys.executable, "-c", program])
    job = cluster.call("sbatch", "--parsable", f"--time={limit}", "--output=left.log", f"--wrap={command}")
    assert cluster.finish(job) == [0], cluster.log()
    assert json.loads(cluster.log()) == (seconds and pytest.approx(seconds - 30, abs=30))


def test_an_extension_is_noticed_unless_a_limit_is_given(cluster, data):
    jobs = [submit_program(cluster, "extend", data / "ieee14", *run) for run in (["free"], ["given", 50])]
    assert [cluster.finish(job) for job in jobs] == [[0], [0]], cluster.log()
    free, given = summary(cluster.folder / "free"), summary(cluster.folder / "given")
    assert free["status"] == "converged" and free["time_limit"] == pytest.approx(3600, abs=120)
    assert given["status"] == "time limit" and given["time_limit"] == 50


def test_a_job_that_reaches_the_end_of_its_allocation_resumes(overrunning_job, data):
    cluster, job = overrunning_job
    stopped, whole = cluster.folder / "run", cluster.folder / "whole"
    scacopf.solve(data / "ieee14", whole, scacopf.Options(workers=1))
    cluster.finish(job)
    assert cluster.show(job, "JobState") == ["TIMEOUT"]
    assert "Stopped by SIGTERM. Add --resume" in cluster.log() and "Traceback" not in cluster.log()
    assert summary(stopped)["status"] == "interrupted" and summary(stopped)["done"]["solution1"]
    scacopf.solve(data / "ieee14", stopped, scacopf.Options(workers=1, resume=True))
    for name in ("solution1.txt", "solution2.txt"):
        assert (stopped / name).read_bytes() == (whole / name).read_bytes()
