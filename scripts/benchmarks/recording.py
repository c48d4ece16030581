"""The `scacopf` command, with its requests recorded. Arguments: the trace's file, then the command's own."""

import pickle
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.trace import Stage, write_trace
from scacopf.cli import main
from scacopf.decomposition.interfaces import Pace
from scacopf.decomposition.service import Jobs, Progress, Service
from scacopf.grid import State
from scacopf.grid.case import is_same
from scacopf.recourse.replies import Reply
from scacopf.run import study

STAGES: list[Stage] = []
SIZED_REPLIES = 8
"""Every so many are packed again, for their size. That takes about as long as a batch and its reply take
in the thread that sends them."""


class RecordingService(Service):
    _base: State | None = None

    def replies(
        self, request: Any, jobs: Jobs, pace: Pace, progress: Progress | None = None, ordered: bool = False
    ) -> Iterator[Reply[Any]]:
        expected, seconds = self._clock.expected_seconds(), np.full(len(self.weights), np.nan)
        started, own_time = time.perf_counter(), time.thread_time()
        idle, storing, sizes, batches = 0.0, 0.0, np.zeros(3), 0
        setups: dict[str, float] = {}
        for batches, reply in enumerate(super().replies(request, jobs, pace, progress, ordered), 1):
            work, received = reply.work, time.thread_time()
            if batches == 1 and not STAGES:  # It has waited for the workers to start.
                idle = time.perf_counter() - started - work.seconds.sum() - work.setup_seconds
            seconds[reply.outages] = work.seconds
            setups[work.worker] = setups.get(work.worker, 0.0) + work.setup_seconds
            if batches % SIZED_REPLIES == 1:
                pickle.loads(packed := pickle.dumps(reply, pickle.HIGHEST_PROTOCOL))
                sizes += len(packed), time.thread_time() - received, len(reply.outages)
            handed_on = time.thread_time()
            yield reply
            storing += time.thread_time() - handed_on
            own_time += time.thread_time() - received
        if not batches:
            return
        done = jobs.outages[~np.isnan(seconds[jobs.outages])]
        stage = Stage(
            wall=time.perf_counter() - started - idle,
            seconds=seconds[done].tolist(),
            expected=expected[done].tolist(),
            buses=self._buses,
            ordered=ordered,
            point=len(STAGES),
            point_bytes=len(pickle.dumps(jobs.base)),
            setup=fmean(setups.values()),
            batches=batches,
            batch_seconds=float(time.thread_time() - own_time + len(done) * sizes[1] / sizes[2]) / batches,
            answer_seconds=storing / len(done),
            answer_bytes=float(sizes[0] / sizes[2]),
        )
        if self._base is not None and is_same(self._base, jobs.base):
            stage = replace(stage, point=STAGES[-1].point, setup=STAGES[-1].setup)
        self._base = jobs.base
        STAGES.append(stage)


if __name__ == "__main__":
    study.Service = RecordingService
    trace = Path(sys.argv.pop(1))
    status = main()
    if STAGES:
        write_trace(trace, STAGES)
    sys.exit(status)
