"""A sweep that is likely to be the last writes its responses at once. Small cases do so only when made to."""

import pandas as pd
import pytest

import scacopf
from scacopf.storage.draft import ResponseDraft

pytestmark = pytest.mark.slow


@pytest.fixture
def drafted(monkeypatch):
    """The number of responses in the draft that each run took over."""
    monkeypatch.setattr("scacopf.tuning.DRAFT_SIZE", 0)
    counts, original = [], ResponseDraft.responses_to

    def counted(self, base):
        found = original(self, base)
        counts.append(0 if found is None else int(found.done.sum()))
        return found

    monkeypatch.setattr(ResponseDraft, "responses_to", counted)
    return counts


def test_the_files_are_whole_and_do_not_depend_on_the_workers(data, drafted, tmp_path):
    case = scacopf.load_case(data / "ieee14", "n-1")
    one, two = (scacopf.solve(case, tmp_path / str(n), scacopf.Options(workers=n)) for n in (1, 2))
    assert drafted[0] == drafted[1] > len(case.outages) / 2
    assert (one.folder / "solution2.txt").read_bytes() == (two.folder / "solution2.txt").read_bytes()
    verdict = scacopf.evaluate(case, one.folder)
    assert verdict.feasible and one.score == pytest.approx(verdict.score, rel=1e-12)
    assert not (one.folder / "solution2.partial").exists()


def test_the_tables_are_those_of_a_run_without_a_draft(data, drafted, tmp_path, monkeypatch):
    case, options = scacopf.load_case(data / "ieee14", "n-1"), scacopf.Options(workers=1)
    scacopf.solve(case, tmp_path / "with", options)
    monkeypatch.setattr("scacopf.tuning.DRAFT_SIZE", 10**9)
    scacopf.solve(case, tmp_path / "without", options)
    assert drafted[0] > 0 == drafted[1]
    for table in ("outages", "violations", "branches", "buses"):
        tables = (pd.read_csv(tmp_path / run / f"{table}.csv") for run in ("with", "without"))
        pd.testing.assert_frame_equal(*(each.select_dtypes("number") for each in tables), atol=1e-2)
