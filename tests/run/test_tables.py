import csv
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest

import scacopf
from scacopf import InputError, Options
from scacopf.formats.solution import read_solution2
from scacopf.report.columns import COLUMNS

SERIAL = Options(workers=1)
HOSTILE = ["=cmd()", "<script>alert(1)</script>", "+1", "-2", "@x", "\t=1", "'quoted", 'a,"b"\r\nc', "Zürich"]


def test_the_files_and_the_frames_agree(secure):
    loaded = scacopf.load_result(secure.folder)
    assert loaded == secure
    for name in COLUMNS:
        frame, plain = getattr(secure, name), pd.read_csv(secure.folder / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(loaded, name), frame)
        assert list(plain) == list(frame) and len(plain) == len(frame)
        for column in frame.select_dtypes(float):
            np.testing.assert_array_equal(plain[column].astype(float), frame[column])


def test_every_column_is_documented(data):
    documented = set(re.findall(r"`(\w+)`", (data.parent / "docs" / "results.md").read_text()))
    assert {column for columns in COLUMNS.values() for column in columns} <= documented


def test_the_dispatch_stands_beside_that_without_outages(secure, cheapest):
    dispatch = secure.dispatch
    assert dispatch.p_without_outages_mw.tolist() == pytest.approx(cheapest.dispatch.p_mw.tolist(), abs=1e-5)
    assert dispatch.cost_per_h.sum() == pytest.approx(secure.cost)
    assert dispatch.redispatch_mw.abs().max() > 50
    assert secure.cost_of_security == pytest.approx(secure.score - cheapest.score, abs=1e-3)
    assert secure.secure and secure.verdict.startswith("Secure") and secure.violations.empty


def test_before_is_what_assess_finds_at_the_cheapest_dispatch(secure, insecure):
    before, assessed = secure.outages.penalty_before_per_h, insecure.outages.penalty_per_h
    assert before.tolist() == pytest.approx(assessed.tolist(), rel=0.05)
    assert set(secure.violations_before.outage) == set(insecure.violations.outage)


def test_violations_share_the_penalty_of_the_files_and_hide_no_overload(ieee14, insecure):
    evaluation, violations = scacopf.evaluate(ieee14, insecure.folder), insecure.violations
    assert violations.penalty_per_h.sum() == pytest.approx(evaluation.penalty, rel=1e-5)
    assert insecure.outages.imbalance_mw.sum() > 100 and "real imbalance" not in set(violations.kind)
    assert insecure.outages.penalty_per_h.sum() == pytest.approx(evaluation.penalty, rel=1e-6)
    sizes = violations.set_index(["outage", "kind", "element"])["size"]
    overloads = [found for found in evaluation.worst_soft if found.kind == "overload"]
    assert overloads and all(sizes[it.outage, it.kind, it.element] > it.size - 1e-6 for it in overloads)
    outage, _, element = sizes.idxmax()
    assert insecure.outages.set_index("outage").worst_element[outage] == element
    assert insecure.verdict.startswith("Not secure: 6 of 6") and outage in insecure.verdict
    assert insecure.feasible and not insecure.secure and insecure.cost_of_security is None


def test_voltage_extremes_and_delta_are_those_of_solution2(ieee14, secure):
    """A response without slacks is the true flow."""
    responses = dict(read_solution2(secure.folder / "solution2.txt", ieee14.grid, ieee14.outages))
    voltages, buses = np.array([responses[k].v for k in range(6)]), secure.buses
    assert buses.lowest_v_pu.tolist() == pytest.approx(voltages.min(axis=0), abs=1e-6)
    assert buses.highest_v_outage.tolist() == [ieee14.outages[k].label for k in voltages.argmax(axis=0)]
    assert secure.outages.delta_mw.tolist() == pytest.approx(
        [100 * responses[k].delta for k in range(6)], abs=1e-6
    )


@pytest.mark.slow
def test_loadings_are_pandapowers_under_the_users_names(tmp_path):
    net = pandapower.networks.case9()
    net.line["name"], net.gen["name"] = [f"Line {letter}" for letter in "ABCDEFGHI"], ["Hydro", "Gas"]
    net.gen[["min_p_mw", "max_p_mw"]] = net.gen[["p_mw", "p_mw"]].to_numpy()  # Only the slack responds.
    result = scacopf.assess(net, None, tmp_path, Options(workers=1, contingencies="branches"))
    branches, clean = result.branches.set_index("name"), result.outages[result.outages.violations == 0]
    assert {"Hydro", "Gas"} < set(result.dispatch.name)
    assert scacopf.explain(result, "Line B").lost.endswith("circuit L1 (Line B)")
    pandapower.runpp(net, numba=False)
    ours = branches.loc[net.line.name]
    assert ours.loading_percent.tolist() == pytest.approx(net.res_line.loading_percent.tolist(), abs=1e-3)
    assert ours.q_to_mvar.tolist() == pytest.approx(net.res_line.q_to_mvar.tolist(), abs=1e-3)
    checked = 0
    for label in clean.outage:
        net.line["in_service"] = net.line.index != int(label.rpartition("L")[2])
        pandapower.runpp(net, numba=False)
        theirs, worst = (
            net.res_line.loading_percent.fillna(0).to_numpy(),
            (ours.worst_outage == label).to_numpy(),
        )
        assert (theirs <= ours.worst_loading_percent + 1e-3).all()
        assert theirs[worst] == pytest.approx(ours.worst_loading_percent[worst].to_numpy(), abs=1e-3)
        checked += worst.sum()
    assert checked >= 3


@pytest.mark.slow
def test_the_tables_do_not_depend_on_the_workers(ieee14, secure, tmp_path):
    scacopf.solve(ieee14, tmp_path, Options(workers=2, solution2=False))
    for name in COLUMNS:
        assert (tmp_path / f"{name}.csv").read_bytes() == (secure.folder / f"{name}.csv").read_bytes()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert set(summary["worker_seconds"]) <= {"worker 1", "worker 2"}
    busy = sum(sum(phases.values()) for phases in summary["worker_seconds"].values())
    assert busy == pytest.approx(summary["task_seconds"])


@pytest.mark.slow
def test_a_warm_start_has_the_dispatch_without_outages_too(ieee14, secure, tmp_path):
    warm = scacopf.solve(ieee14, tmp_path, replace(SERIAL, warm_start=secure.folder))
    assert warm.score_without_outages == pytest.approx(secure.score_without_outages)
    assert warm.outages.penalty_before_per_h.isna().all()


@pytest.mark.slow
def test_names_stay_text(ieee14, tmp_path):
    names = (*HOSTILE, *ieee14.grid.buses.name[len(HOSTILE) :])
    outages = tuple(
        replace(outage, label=label) for outage, label in zip(ieee14.outages, HOSTILE[:5], strict=False)
    )
    case = replace(
        ieee14, grid=replace(ieee14.grid, buses=replace(ieee14.grid.buses, name=names)), outages=outages
    )
    scacopf.solve(case, tmp_path, SERIAL)
    for name, columns in COLUMNS.items():
        with open(tmp_path / f"{name}.csv", newline="", encoding="utf-8-sig") as file:
            texts = [
                row[column] for row in csv.DictReader(file) for column in columns if columns[column] is str
            ]
        assert not any(text.startswith(tuple("=+-@\t\r")) for text in texts)
    loaded = scacopf.load_result(tmp_path)
    assert tuple(loaded.buses.name) == names and loaded.outages.outage.tolist() == HOSTILE[:5]
    assert HOSTILE[1] not in (tmp_path / "report.html").read_text()
    assert scacopf.explain(tmp_path, "'=cmd()").outage == "=cmd()"


@pytest.mark.parametrize("name", ["buses.csv", "history.csv", "case.npz"])
def test_a_users_file_of_the_same_name_is_not_replaced(ieee14, tmp_path, name):
    (tmp_path / name).write_text("mine")
    for options in (SERIAL, replace(SERIAL, resume=True)):
        with pytest.raises(InputError, match=name):
            scacopf.solve(ieee14, tmp_path, options)
    assert (tmp_path / name).read_text() == "mine"


def test_the_report_is_made_again_from_the_tables_alone(secure, tmp_path):
    for file in [*secure.folder.glob("*.csv"), secure.folder / "summary.json"]:
        shutil.copy(file, tmp_path)
    again, first = scacopf.write_report(tmp_path).read_text(), (secure.folder / "report.html").read_text()
    assert again.replace(str(tmp_path), "") == first.replace(str(secure.folder), "")


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("buses.csv", lambda text: text.replace("1.06", "high", 1), r"buses.csv:2: 'high' does not fit"),
        ("buses.csv", lambda text: text.replace(",", ";"), "buses.csv:1: The column bus is missing"),
        ("buses.csv", lambda text: text.replace("\n4,", "\n44,"), "buses.csv: Other tables name bus 4,"),
        ("summary.json", lambda text: text.replace('"master": {', '"a": 1, "b": {'), "'worker_seconds' is"),
        ("outages.csv", lambda text: text[:-30], "outages.csv:7: The row has"),
        ("summary.json", lambda text: text[:100], r"summary.json:\d+: The summary is not JSON"),
        ("summary.json", lambda text: "[]", "not the summary of a run"),
        ("summary.json", lambda text: text.replace('"score"', '"mark"'), "'score' is missing"),
        ("summary.json", lambda text: text.replace('"complete": true', '"complete": false'), "not finished"),
        ("summary.json", lambda text: text.replace('version": 1', 'version": 9'), "Upgrade scacopf"),
    ],
)
def test_a_damaged_folder_is_refused_and_keeps_its_report(secure, tmp_path, file, damage, message):
    folder = shutil.copytree(secure.folder, tmp_path / "run")
    (folder / file).write_text(damage((folder / file).read_text()))
    with pytest.raises(InputError, match=message):
        scacopf.write_report(folder)
    assert (folder / "report.html").read_bytes() == (secure.folder / "report.html").read_bytes()
