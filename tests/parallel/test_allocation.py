import time

import pytest

from scacopf.parallel.allocation import seconds_left
from scacopf.parallel.launcher import Launch, detect_launch

YEAR = 365 * 86_400


@pytest.mark.parametrize(("ends_in", "left"), [(3600, pytest.approx(3600, abs=60)), (-5, 0), (YEAR, None)])
def test_the_end_of_a_job_is_read_without_squeue(monkeypatch, tmp_path, ends_in, left):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "5")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + ends_in))
    assert seconds_left() == left
    monkeypatch.delenv("SLURM_JOB_END_TIME")
    assert seconds_left() is None


def test_there_is_no_limit_outside_a_job(monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    monkeypatch.setenv("SLURM_JOB_END_TIME", "1")
    assert seconds_left() is None


def test_a_pmix_step_has_the_size_that_slurm_gave_it(monkeypatch):
    step = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "8"}
    monkeypatch.setattr("os.environ", step | {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.5.0"})
    assert detect_launch() == Launch(0, 8)
