"""Kill runs at seeded random moments, resume them, and check that nothing was lost.

    python scripts/kill_test.py data/ieee14 --kills 20

Trials take turns between local workers and mpiexec, and between the master and a worker as the victim.
Processes are found through /proc, so this needs Linux.
"""

import argparse
import csv
import itertools
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import scacopf
from scacopf.formats.solution import read_solution1

SCORE_TOLERANCE = 1e-4
EVALUATE_TOLERANCE = 1e-9
WORKERS = 2
POLL_SECONDS = 0.01
PATIENCE_SECONDS = 600
DRAWS = 10
"""How many moments a trial draws before it gives up on finding its victim alive."""


class Failure(Exception):
    """A run did not keep a promise."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Failure(message)


def command(pool: str, case: Path, folder: Path) -> list[str]:
    solve = [sys.executable, "-m", "scacopf", "solve", str(case), "--out", str(folder), "--resume"]
    if pool == "local":
        return [*solve, "--workers", str(WORKERS)]
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return [launcher, "-n", str(WORKERS + 1), *solve]


@contextmanager
def started(line: list[str], folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    """A job that has got as far as creating its folder. Before that, it has nothing to lose."""
    with folder.with_suffix(".log").open("w") as log:
        job = subprocess.Popen(line, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        while not folder.exists() and job.poll() is None:
            time.sleep(POLL_SECONDS)
        yield job
    finally:
        job.kill()
        job.wait()


def finish(job: subprocess.Popen[bytes], folder: Path) -> float:
    """Wait for a job that must succeed, and return its score."""
    require(job.wait(PATIENCE_SECONDS) == 0, f"the run failed:\n{folder.with_suffix('.log').read_text()}")
    return json.loads((folder / "summary.json").read_text())["score"]


def descendants(pid: int) -> Iterator[int]:
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(status.read_text().rpartition(")")[2].split()[1]) == pid:
                yield int(status.parent.name)
                yield from descendants(int(status.parent.name))


def members(job: subprocess.Popen[bytes], pool: str) -> dict[str, list[int]]:
    """The job's own processes, by role."""
    if pool == "local":
        return {"master": [job.pid], "worker": sorted(descendants(job.pid))}
    roles: dict[str, list[int]] = {"master": [], "worker": []}
    for pid in sorted(descendants(job.pid)):
        with suppress(OSError):
            for variable in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                name, _, rank = variable.partition(b"=")
                if name in (b"PMI_RANK", b"OMPI_COMM_WORLD_RANK"):
                    roles["master" if rank == b"0" else "worker"].append(pid)
    return roles


def check_whole(case: scacopf.Case, folder: Path) -> list[str]:
    """Read each file that has its final name to its end, and return the names."""

    def history(path: Path) -> None:
        text = path.read_text()
        widths = {len(row) for row in csv.reader(text.splitlines())}
        require(text.endswith("\n") and len(widths) == 1, "a row is cut short")

    def archive(path: Path) -> None:
        with zipfile.ZipFile(path) as content:
            require(content.testzip() is None, "a checksum is wrong")

    readers = {
        "solution1.txt": lambda path: read_solution1(path, case.grid),
        "solution2.txt": lambda _: require(scacopf.evaluate(case, folder).feasible, "it is infeasible"),
        "*.json": lambda path: json.loads(path.read_text()),
        "*.csv": history,
        "*.npz": archive,
    }
    names = []
    for pattern, read in readers.items():
        for path in folder.glob(pattern):
            try:
                read(path)
            except Exception as error:
                raise Failure(f"{path.name} is not whole: {error}") from error
            names.append(path.name)
    return names


def kill_once(line: list[str], folder: Path, pool: str, role: str, span: float, dice: random.Random) -> str:
    """Start a run, kill one of its processes within `span` seconds, and wait for the job to end."""
    for _ in range(DRAWS):
        shutil.rmtree(folder, ignore_errors=True)
        moment = dice.random() * span
        with started(line, folder) as job:
            time.sleep(moment)
            victims = members(job, pool)[role] if job.poll() is None else []
            with suppress(ProcessLookupError):
                if victims:
                    os.kill(dice.choice(victims), signal.SIGKILL)
                    killed = time.monotonic()
                    if (pool, role) == ("local", "worker"):
                        finish(job, folder)
                    job.wait(PATIENCE_SECONDS)
                    return f"killed at {moment:5.2f} s, ended {time.monotonic() - killed:5.2f} s later"
            finish(job, folder)
            span = moment
    raise Failure(f"found no {role} to kill")


def run_trials(path: Path, kills: int, seed: int, pools: list[str], scratch: Path) -> None:
    case, dice = scacopf.load_case(path), random.Random(seed)
    folder = scratch / "undisturbed"
    with started(command(pools[0], path, folder), folder) as job:
        begun = time.monotonic()
        expected = finish(job, folder)
    span, worst = time.monotonic() - begun, 0.0
    print(f"undisturbed: score {expected:.6f} in {span:.1f} s", flush=True)
    kinds = itertools.cycle(itertools.product(["master", "worker"], pools))
    for trial, (role, pool) in enumerate(itertools.islice(kinds, kills), start=1):
        folder = scratch / f"trial-{trial}"
        line = command(pool, path, folder)
        story = kill_once(line, folder, pool, role, span, dice)
        left = check_whole(case, folder)
        with started(line, folder) as job:
            score = finish(job, folder)
        check_whole(case, folder)
        gap = abs(score / expected - 1)
        print(f"{trial:2} {pool:5} {role} {story}, score off by {gap:.1e}, left:", *left, flush=True)
        require(gap <= SCORE_TOLERANCE, f"the score is {score}, not {expected}")
        evaluated = scacopf.evaluate(case, folder).score
        require(abs(evaluated / score - 1) <= EVALUATE_TOLERANCE, f"evaluate gives {evaluated}, not {score}")
        worst = max(worst, gap)
    print(
        f"{kills} kills: every file whole, score off by at most {worst:.1e} (allowed: {SCORE_TOLERANCE:.0e})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", type=Path)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pools", nargs="+", choices=["local", "mpi"], default=["local", "mpi"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            run_trials(arguments.case, arguments.kills, arguments.seed, arguments.pools, Path(scratch))
        except (Failure, scacopf.ScacopfError, subprocess.TimeoutExpired) as failure:
            sys.exit(f"error: {failure}")


if __name__ == "__main__":
    main()
