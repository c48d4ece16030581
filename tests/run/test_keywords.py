"""The short way to call `solve` and `assess`: keywords, labels, wrong types, and the view of a result."""

import json
import shutil
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

import scacopf
from scacopf import InputError, Options
from scacopf.run.options import options_from

OWN, OF_N_MINUS_1 = "LINE-1-2-1", "LINE-12-13-1"


@pytest.fixture(scope="module")
def chosen(data):
    labels = np.array([OF_N_MINUS_1, OWN])
    result = scacopf.solve(data / "ieee14", secure=np.True_, contingencies=labels, workers=np.int64(1))
    yield result
    shutil.rmtree(result.folder)


def test_keywords_and_labels_need_no_folder(chosen):
    assert chosen.secure and set(chosen.outages.outage) == {OWN, OF_N_MINUS_1}
    options = json.loads((chosen.folder / "summary.json").read_text())["options"]
    assert (options["secure"], options["workers"], options["contingencies"]) == (True, 1, [OF_N_MINUS_1, OWN])


def test_keywords_count_over_options():
    given = options_from(Options(workers=3, mu=5.0), {"workers": 1, "load_range": np.array([0.9, 1.1])})
    assert given == Options(workers=1, mu=5.0, load_range=(0.9, 1.1))
    assert Options(secure=1, time_limit=np.float32(2)) == Options(secure=True, time_limit=2.0)


def test_a_run_by_labels_is_evaluated_explained_exported_and_resumed(data, chosen, tmp_path):
    case, labels = data / "ieee14", [OWN, OF_N_MINUS_1]
    for given in (None, labels):
        assert scacopf.evaluate(case, chosen, contingencies=given).score == pytest.approx(chosen.score)
    assert scacopf.explain(chosen, OF_N_MINUS_1)
    scacopf.export(None, chosen, tmp_path / "case", format="competition")
    assert [outage.label for outage in scacopf.load_case(tmp_path / "case").outages] == labels
    folder = shutil.copytree(chosen.folder, tmp_path / "run")
    resumed = scacopf.solve(case, folder, contingencies=labels, secure=True, resume=True, workers=1)
    assert (resumed.score, resumed.iterations) == (chosen.score, chosen.iterations)


def test_no_labels_mean_no_outages(ieee14, tmp_path):
    result = scacopf.assess(ieee14, out=tmp_path, contingencies=[])
    assert scacopf.evaluate(ieee14, result).outages == 0


@pytest.mark.parametrize(
    ("label", "message"),
    [("line-1-2", f"nearest label is '{OWN}'"), ("LINE-7-8-1", "splits the grid"), ("n-1", "not in a list")],
)
def test_an_unknown_label_gets_a_remedy(data, ieee14, label, message):
    with pytest.raises(InputError, match=message):
        scacopf.load_case(data / "ieee14", [OWN, label])
    with pytest.raises(InputError, match=message):
        scacopf.solve(ieee14, contingencies=pd.Series([label]))


def test_an_unknown_keyword_gets_the_nearest(ieee14):
    with pytest.raises(InputError, match="no option 'timelimit'. The nearest is 'time_limit'"):
        scacopf.solve(ieee14, timelimit=5)


@pytest.mark.parametrize(
    "name", [*(each.name for each in fields(Options)), "case", "out", "options", "observer"]
)
def test_a_wrong_type_is_bad_input(ieee14, name, tmp_path):
    for value in (object(), [object()], {1: 2}, b"x", np.ones((2, 2)), 1j, Options):
        for function in (scacopf.solve, scacopf.assess):
            with pytest.raises(InputError):
                function(**{"case": ieee14, "out": tmp_path / "run", name: value})
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "given", [{"secure": "yes"}, {"workers": 2.5}, {"workers": True}, {"time_limit": "60"}, {"dispatch": 3}]
)
def test_the_error_names_the_argument(ieee14, given):
    with pytest.raises(InputError, match=f"^{next(iter(given))} is "):
        scacopf.assess(ieee14, **given)


@pytest.mark.parametrize("name", ["path", "contingencies", "rules", "subsystems", "monitor"])
def test_load_case_refuses_a_wrong_type(data, name):
    for value in (5, [5], np.ones((2, 2))):
        with pytest.raises(InputError):
            scacopf.load_case(**{"path": data / "ieee14", name: value})


def test_a_result_shows_its_verdict_and_escapes_what_users_wrote(chosen):
    page = replace(chosen, warnings=("<script>",), folder=chosen.folder / "<b>")._repr_html_()
    assert chosen.verdict in page and f"{chosen.score:,.2f} $/h" in page and OWN in page
    assert "&lt;script&gt;" in page and "<script>" not in page and "<b>" not in page
    assert repr(chosen).startswith("Result(status='converged', secure=True, score=")


def test_a_schedule_is_shown_in_dollars(tmp_path):
    day = scacopf.Schedule("converged", 3.0, 2.0, 1.0, True, 1, 1.0, tmp_path, periods=24)
    assert "24 of 60 minutes" in day._repr_html_() and "$/h" not in day._repr_html_()
    assert (
        repr(day) == f"Schedule(status='converged', secure=None, periods=24, score=3.0, folder='{tmp_path}')"
    )
