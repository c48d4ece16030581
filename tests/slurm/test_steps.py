"""Which pool a program gets, in interactive shells and in steps of one task."""

import json
import shlex
import sys
from pathlib import Path

import pytest

from scacopf.system.processes import available_cores

PROBE = [sys.executable, str(Path(__file__).with_name("pool_program.py"))]
SHELLS = {
    "pmi2": ["srun", "--ntasks=3", "--mpi=pmi2", "--pty", "bash"],
    "none": ["srun", "--ntasks=3", "--mpi=none", "--pty", "bash"],
    "salloc": ["salloc", "--ntasks=3"],
}


def local(granted):
    workers = min(granted, available_cores())
    return f"{'local' if workers > 1 else 'serial'} {workers}"


def pools(cluster):
    return {file.stem: file.read_text().strip() for file in cluster.folder.glob("*.pool")}


@pytest.mark.parametrize("shell", SHELLS)
def test_a_shell_has_local_workers_and_its_launchers_have_ranks(cluster, shell):
    probe = shlex.join(PROBE)
    lines = f"""
        export SLURM_OVERLAP=1
        scacopf --help
        {probe} typed.pool
        output=$({probe} substituted.pool)
        mpiexec -n 3 {probe} mpiexec.pool
        mpiexec -launcher fork -n 3 {probe} forked.pool
        srun --ntasks=2 --mpi=pmi2 {probe} srun.pool
    """
    shown = cluster.type_into(SHELLS[shell], lines)
    assert "usage: scacopf" in shown
    ranks = {"mpiexec": "mpi 2", "forked": "mpi 2", "srun": "mpi 1"}
    assert pools(cluster) == {"typed": local(3), "substituted": local(3), **ranks}, shown


def test_a_case_is_solved_in_a_shell(cluster, data):
    shown = cluster.type_into(SHELLS["pmi2"], shlex.join(["scacopf", "solve", f"{data}/ieee14", "--out=run"]))
    summary = json.loads((cluster.folder / "run" / "summary.json").read_text())
    assert summary["complete"] and "{kind} {workers}".format(**summary["pool"]) == local(3), shown


def test_a_program_that_srun_gives_a_terminal_has_ranks(cluster):
    shown = cluster.type_into(["srun", "--ntasks=3", "--mpi=pmi2", "--pty", *PROBE, "direct.pool"], "")
    assert pools(cluster) == {"direct": "mpi 2"}, shown


def test_a_script_that_is_submitted_from_a_shell_is_no_rank(cluster):
    script = shlex.join([*PROBE, "batch.pool"])
    submit = ["sbatch", "--ntasks=1", "--output=batch.log", f"--wrap={script}"]
    shown = cluster.type_into(SHELLS["pmi2"], shlex.join(submit))
    cluster.wait_until(lambda: not cluster.call("squeue", "--noheader", "--name=wrap", "--partition=main"))
    assert pools(cluster) == {"batch": "serial 1"}, shown + cluster.log()


@pytest.mark.parametrize(("cpus", "mpi"), [(1, "none"), (2, "none"), (2, "pmi2")])
def test_a_single_task_uses_its_cpus(cluster, cpus, mpi):
    cluster.call("srun", "--ntasks=1", f"--cpus-per-task={cpus}", f"--mpi={mpi}", *PROBE, "step.pool")
    assert pools(cluster) == {"step": local(cpus)}


def test_a_command_without_ranks_runs_once_even_under_the_wrong_pmi(cluster):
    assert cluster.call("srun", "--ntasks=3", "--mpi=none", "scacopf", "--version").count("scacopf") == 1
