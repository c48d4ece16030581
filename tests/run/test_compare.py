import shutil

import pytest

from scacopf import InputError, compare


@pytest.mark.slow
def test_the_means_are_geometric(secure, insecure):
    comparison = compare(secure.folder, insecure.folder, secure.folder)
    assert comparison.to_frame().score.tolist() == [secure.score, insecure.score]
    assert comparison.geometric_means["score"] == pytest.approx((secure.score * insecure.score) ** 0.5)
    assert comparison.geometric_means["cost_of_security"] is None and not comparison.warnings


def test_a_job_array_shows_its_failed_tasks(secure, tmp_path):
    for name in ("a", "b", "c"):
        shutil.copytree(secure.folder, tmp_path / name)
    (tmp_path / "b" / "summary.json").unlink()
    (tmp_path / "c" / "summary.json").write_text("{")
    (tmp_path / "d").mkdir()
    (tmp_path / "job.log").write_text("")
    comparison = compare(tmp_path)
    assert [run["status"] for run in comparison.runs] == ["converged", "unfinished", "unreadable", "no run"]
    assert comparison.finished == 1 and comparison.geometric_means["score"] == pytest.approx(secure.score)
    assert "leave out 3 of the 4" in comparison.warnings[-1]


@pytest.mark.parametrize(("name", "message"), [(".", "holds no run"), ("missing", "no such folder")])
def test_no_run_at_all_is_an_error(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        compare(tmp_path / name)
