"""Run folders of each format version must open for good. Never make these again.

`version1` is a run of `data/ieee14` that was stopped midway through its responses.
"""

import shutil
from pathlib import Path

import pytest

import scacopf

VERSION1 = Path(__file__).parent / "version1"


def test_version_1_resumes_where_it_stopped(data, tmp_path):
    folder = shutil.copytree(VERSION1, tmp_path / "run")
    result = scacopf.solve(data / "ieee14", folder, scacopf.Options(workers=1, resume=True))
    assert (folder / "solution1.txt").read_bytes() == (VERSION1 / "solution1.txt").read_bytes()
    assert (folder / "solution2.txt").read_bytes().startswith((VERSION1 / "solution2.partial").read_bytes())
    assert result.score == pytest.approx(scacopf.evaluate(data / "ieee14", folder).score, rel=1e-12)
    assert result.feasible and not result.warnings
    assert result.outages.delta_mw.notna().all() and result.cost_of_security == pytest.approx(1635, rel=1e-3)


def test_version_1_serves_as_a_warm_start(data, tmp_path):
    result = scacopf.solve(data / "ieee14", tmp_path, scacopf.Options(workers=1, warm_start=VERSION1))
    assert result.score == pytest.approx(4735, rel=1e-3)
