"""The `scacopf` command, with its tasks recorded. Arguments: the trace's file, then the command's own."""

import json
import pickle
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean

from benchmarks.simulation import Stage
from scacopf.cli import main
from scacopf.decomposition.interfaces import Pace
from scacopf.decomposition.scheduler import Scheduler
from scacopf.recourse.tasks import Jobs, Reply, Task
from scacopf.run import study

STAGES: list[Stage] = []


def _packed(message: object) -> tuple[float, int]:
    """The seconds to pack and unpack one of the run's own messages, and its bytes."""
    started = time.thread_time()
    pickle.loads(content := pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    return time.thread_time() - started, len(content)


class RecordingScheduler(Scheduler):
    def replies(
        self,
        task: Task,
        jobs: Jobs,
        pace: Pace,
        activity: str = "",
        ordered: bool = False,
        part_of: tuple[int, int] | None = None,
    ) -> Iterator[Reply]:
        started, own_time, idle, sample = time.perf_counter(), time.thread_time(), 0.0, None
        expected = self._clock.expected_seconds()
        written = 0
        seconds: dict[int, float] = {}
        setups: dict[str, float] = {}
        for reply in super().replies(task, jobs, pace, activity, ordered, part_of):
            own = {answer.outage: answer.seconds for answer in reply.answers}
            written += len(reply.text)
            if sample is None:
                sample = reply
                # The first stage also waits for the workers to start.
                idle = (
                    0.0 if STAGES else time.perf_counter() - started - sum(own.values()) - reply.setup_seconds
                )
            seconds |= own
            setups[reply.worker] = setups.get(reply.worker, 0.0) + reply.setup_seconds
            yield reply
        if sample is None:
            return
        handling, wall = time.thread_time() - own_time, time.perf_counter() - started
        (task_seconds, task_bytes), (reply_seconds, reply_bytes) = (
            _packed(replace(task, jobs=())),
            _packed(sample),
        )
        done = [(expected.item(k), seconds[k]) for k in jobs.outages.tolist() if k in seconds]
        stage = Stage(
            wall=wall - idle,
            expected=[guess for guess, _ in done],
            seconds=[taken for _, taken in done],
            setup=fmean(setups.values()),
            ordered=ordered,
            most_jobs=self._most_jobs,
            task_seconds=task_seconds,
            task_bytes=task_bytes,
            answer_seconds=handling / len(done) + reply_seconds / len(sample.answers),
            answer_bytes=(reply_bytes - len(sample.text)) / len(sample.answers) + written / len(done),
        )
        STAGES.append(stage)


if __name__ == "__main__":
    study.Scheduler = RecordingScheduler
    status = main(sys.argv[2:])
    if STAGES:
        Path(sys.argv[1]).write_text(json.dumps([asdict(stage) for stage in STAGES]))
    sys.exit(status)
