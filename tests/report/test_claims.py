"""The page claims no more than the run found."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import scacopf
from scacopf import Options

STORED = Path(__file__).parent.parent / "stored" / "version2"
STAGES = [{"score": 12000.0, "violated_outages": 5}, {"score": 12300.0, "violated_outages": 1}]


def lead(page, section):
    return page.text(f"#{section} h2 + p")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("violated", "score", "words"),
    [
        (0, 12345.678, "secures them all, and scores 345.68 $/h (2.88%) more"),
        (2, 12345.678, "leaves 3 fewer, and scores 345.68 $/h (2.88%) more"),
        (6, 11940.0, "leaves 6, and scores 60.00 $/h (0.50%) less"),
    ],
)
def test_what_the_last_violations_cost(page, made_up_run, violated, score, words):
    summary, tables, history = made_up_run(violations=violated)
    page.open(summary | {"stages": STAGES, "score": score}, tables, history)
    assert "the search reached 12,000.00 $/h, and left 5 outages violated" in page.text(".remark")
    assert words in page.text(".remark")


@pytest.mark.slow
def test_a_real_outage_that_cannot_be_secured(page, data, tmp_path):
    """Without line 9-14, bus 14 hangs on line 13-14, which is made too weak for its load."""
    case = scacopf.load_case(data / "ieee14", "branches")
    branches = case.grid.branches
    rating = np.where((branches.from_bus == 12) & (branches.to_bus == 13), 0.12, branches.rating_emergency)
    case = replace(
        case,
        grid=replace(case.grid, branches=replace(branches, rating_emergency=rating)),
        outages=tuple(each for each in case.outages if each.label in ("LINE-9-14-1", "LINE-2-3-1")),
    )
    result = scacopf.solve(case, tmp_path / "run", Options(workers=1, secure=True))
    page.open_file(result.folder / "report.html")
    least, unchecked = page.texts(".remark li")
    assert least == f"LINE-9-14-1: {result.unsecurable['LINE-9-14-1']}"
    assert "LINE-7-8-1" in unchecked and "Not checked" not in page.text("h1")
    assert "Cost of security" not in page.text(".figures") and "not secure" in lead(page, "redispatch")
    page.choose("outages", "Could not be secured (1)")
    page.press("#outages td button", "LINE-9-14-1")
    assert "could not secure it" in page.text("#details")


@pytest.mark.slow
@pytest.mark.parametrize("status", ["time limit", "stalled", "iteration limit", "infeasible"])
def test_a_search_that_was_cut_short(page, made_up_run, status):
    summary, tables, history = made_up_run()
    tables["dispatch"]["redispatch_mw"] = [0.0] * len(tables["dispatch"]["bus"])
    tables["outages"]["redispatch_cost_per_h"] = [None] * 25
    page.open(summary | {"status": status, "message": "It ended early."}, tables, history)
    assert page.text(".remark").startswith("The search did not converge. It ended early.")
    assert "not secure" in lead(page, "redispatch") and "did not converge" in lead(page, "redispatch")
    assert "had to move" not in page.text("main")
    assert "have a penalty" in lead(page, "outages") and "does not say" in lead(page, "outages")
    assert "rough" in lead(page, "network")


def test_a_secure_run_says_what_was_not_checked(page, made_up_run):
    summary, tables, history = made_up_run(violations=0)
    tables["branches"]["worst_loading_percent"][:2] = [None, None]
    tables["outages"]["method"][4] = "fallback"
    clauses = ["the loading of 2 branches without a rating", "1 outage for which no power flow was solved"]
    verdict = f"Secure. Not checked: {'; '.join(clauses)}."
    page.open(summary | {"secure": True, "not_checked": clauses, "verdict": verdict}, tables, history)
    assert (page.text(".badge"), page.text("h1")) == ("✓ Secure, as far as checked", "Secure.")
    assert page.texts(".remark li") == clauses
    assert "not checked" in lead(page, "violations")
    assert "2 branches have no emergency rating" in lead(page, "network")
    for section in ("outages", "network", "voltages"):
        assert "No power flow was solved for 1 outage" in lead(page, section)
    page.choose("outages", "Not solved")
    assert page.first_column("outages") == ["OUT-5"]


def test_only_complete_and_feasible_sweeps_count(page, made_up_run):
    summary, tables, history = made_up_run()
    history["phase"] = ["sweep", "sweep", "prices", "sweep", "sweep", "sweep"]
    history["event"] = ["cut short", "", "prices raised for 2", "", "not feasible", "cut short"]
    history["objective"] = [1.0, 50.0, 90.0, 60.0, 2.0, 3.0]
    page.open(summary, tables, history)
    assert "from 50.00 to 60.00" in lead(page, "convergence") and "jumps" in lead(page, "convergence")
    colours = page.each("#convergence figure:first-child circle.mark", "node.style.color")
    assert colours == [f"var(--{name})" for name in ("red", "blue", "pink", "blue", "red", "red")]


def test_a_collapse_and_an_undervoltage(page, made_up_run):
    summary, tables, history = made_up_run(violations=2)
    tables["violations"] |= {
        "kind": ["voltage collapse", "undervoltage"],
        "size": [25.0, 0.0412],
        "unit": ["MW", "p.u."],
    }
    page.open(summary, tables, history)
    assert {"25.00\xa0MW to shed", "0.0412\xa0p.u."} <= set(page.texts("#violations td"))
    assert "with load shed" in lead(page, "voltages") and "with load shed" in lead(page, "network")


def test_a_collapse_that_shedding_does_not_end_claims_no_shedding(page, made_up_run):
    summary, tables, history = made_up_run(violations=2)
    tables["violations"] |= {
        "kind": ["export collapse", "no power flow"],
        "size": [25.0, 60.0],
        "unit": ["MW", "MVA"],
    }
    page.open(summary, tables, history)
    sizes = {"25.00\xa0MW less generation", "60.00\xa0MVA out of balance"}
    assert sizes <= set(page.texts("#violations td"))
    assert "with less generation" in lead(page, "voltages") and "shed" not in lead(page, "voltages")


def test_a_run_without_true_flows_says_so(page, tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    assert "not_checked" not in json.loads((folder / "summary.json").read_text())
    page.open_file(scacopf.write_report(folder))
    assert page.text(".remark").startswith("An earlier version made this run.")
    assert "priced response" in lead(page, "voltages")
