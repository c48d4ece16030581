"""What is reported after an outage, against the closed form of a two-bus line."""

import json
from argparse import Namespace

import numpy as np
import pytest

import scacopf
from scacopf import Options
from scacopf.cli import explain as explain_command

X = 0.4


def two_buses(folder, mw, mvar=0, rating=0, p_max=900, second_unit=""):
    """Two lossless lines from a bus at 1 p.u. to a load."""
    line = f"1 2 0 {X} 0 {rating} {rating} {rating} 0 0 1 -360 360;"
    (folder / "case.m").write_text(
        f"function mpc = pair\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        f"mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 {1 + bool(second_unit)} {mw} {mvar} 0 0 "
        "1 1 0 110 1 1.1 0.9];\n"
        f"mpc.gen = [1 {mw} 0 900 -900 1 100 1 {p_max} 0; {second_unit}];\nmpc.branch = [{line} {line}];\n"
    )
    return folder / "case.m"


def voltage(mw, mvar, x=X):
    p, q = mw / 100, mvar / 100
    half = 0.5 - q * x
    return np.sqrt(half + np.sqrt(half**2 - x**2 * (p**2 + q**2)))


def assessed(path, **options):
    return scacopf.assess(
        path, None, path.parent / "run", Options(workers=1, **{"contingencies": "branches"} | options)
    )


def explained(result, capsys):
    explain_command.run(Namespace(folder=result.folder, label="LINE-1-2-1", period=None, json=False))
    return capsys.readouterr().out


def test_an_overload_is_shown_in_full_though_the_score_drops_load(tmp_path):
    path = two_buses(tmp_path, 60, rating=40)
    options = Options(workers=1, contingencies="branches")
    result = scacopf.assess(path, assessed(path).folder / "solution1.txt", tmp_path / "given", options)
    sent = np.hypot(60, 100 * X * (0.6 / voltage(60, 0)) ** 2)
    assert result.branches.worst_loading_percent.tolist() == pytest.approx([100 * sent / 40] * 2, abs=1e-4)
    assert set(result.violations.kind) == {"overload"} and result.outages.imbalance_mw.min() > 1
    explanation = scacopf.explain(result, "LINE-1-2-1")
    assert explanation.most_loaded[0].after_percent == pytest.approx(100 * sent / 40)
    assert explanation.shortage_mw == pytest.approx(0, abs=1e-4)


def test_undervoltage_is_called_undervoltage(tmp_path):
    result = assessed(two_buses(tmp_path, 60, 25))
    assert result.buses.lowest_v_pu[1] == pytest.approx(voltage(60, 25), abs=1e-6)
    assert set(result.violations.kind) == {"undervoltage"} and "undervoltage" in result.verdict
    assert result.violations["size"][0] == pytest.approx(0.9 - voltage(60, 25), abs=1e-6)
    assert result.feasible and result.secure is False
    assert scacopf.explain(result, "LINE-1-2-1").lowest_voltage.after == pytest.approx(voltage(60, 25))


def test_a_collapse_says_how_much_load_must_go(tmp_path):
    """One line carries at most 1 / (2·X) = 125 MW at a power factor of one."""
    result = assessed(two_buses(tmp_path, 150))
    collapse = result.violations.iloc[0]
    assert (collapse.kind, collapse["size"]) == ("voltage collapse", pytest.approx(25, abs=1))
    assert "voltage collapse near bus 2" in result.verdict and "voltage collapse" in set(
        result.n_minus_1.quantity
    )


def exporter(folder, far_p_max):
    """A unit of 150 MW exports over two lines to a load of 900 MW, beside a second unit."""
    line = f"1 2 0 {X} 0 0 0 0 0 0 1 -360 360;"
    (folder / "case.m").write_text(
        "function mpc = exporter\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 1 0 0 0 0 1 1 0 110 1 1.1 0.5; 2 3 900 0 0 0 1 1 0 110 1 1.1 0.9];\n"
        f"mpc.gen = [1 150 0 0 0 1 100 1 150 150; 2 750 0 900 -900 1 100 1 {far_p_max} 0];\n"
        f"mpc.branch = [{line} {line}];\n"
    )
    return folder / "case.m"


def test_a_collapse_by_export_says_how_much_generation_must_go(tmp_path, capsys):
    """Without reactive power of its own, the unit can send at most 1 / (2·X) = 125 MW over one line."""
    result = assessed(exporter(tmp_path, 900))
    collapse = result.violations.iloc[0]
    assert (collapse.kind, collapse.element) == ("export collapse", "bus 1")
    assert 25 <= collapse["size"] < 26
    assert "unless generation near bus 1 is lowered by 25." in result.verdict
    values = result.n_minus_1.groupby("quantity").value.max()
    assert values["export collapse"] == collapse["size"] and np.isnan(values["voltage collapse"])
    assert result.buses.lowest_v_pu[0] == pytest.approx(voltage(150 - collapse["size"], 0), abs=1e-5)
    assert scacopf.explain(result, "LINE-1-2-1").shortage_mw == pytest.approx(0, abs=1e-4)
    assert "with that generation lowered" in explained(result, capsys)


def test_a_collapse_without_a_remedy_names_none(tmp_path, capsys):
    """The far unit cannot make up for the first, and less load does not relieve the line."""
    result = assessed(exporter(tmp_path, 760))
    assert set(result.violations.kind) == {"no power flow"}
    assert set(result.n_minus_1.quantity) == {"voltage collapse", "no power flow"}
    assert "no remedy was found" in result.verdict and "shed" not in result.verdict
    assert result.secure is False
    assert result.buses.lowest_v_pu.isna().all() and not any(result.buses.lowest_v_outage)
    explanation = scacopf.explain(result, "LINE-1-2-1")
    imbalance = explanation.shortage_mw + explanation.surplus_mw
    assert imbalance == pytest.approx(result.outages.imbalance_mw[0], abs=1e-4)
    assert "those of the priced response" in explained(result, capsys)


def test_an_ordinary_analysis_solves_only_power_flows(tmp_path):
    path = two_buses(tmp_path, 60, 25, rating=40)
    result = assessed(path)
    counts = json.loads((result.folder / "summary.json").read_text())["counts"]
    assert (counts["screens"], counts["repairs"], counts["ipopt_solves"]) == (2, 0, 0)
    assert set(result.violations.kind) == {"overload", "undervoltage"}
    assert result.score == pytest.approx(scacopf.evaluate(path, result).score, rel=1e-12)
    assert not scacopf.explain(result, "LINE-1-2-1").warnings


@pytest.mark.parametrize("choice", [{"rules": "competition"}, {"response": "corrective", "ramp": 0.1}])
def test_a_response_that_counts_is_still_optimised(tmp_path, choice):
    result = assessed(two_buses(tmp_path, 60, rating=40), **choice)
    assert "screen" not in set(result.outages.method) and result.outages.imbalance_mw.min() > 1


def test_a_flow_just_short_of_collapse_is_found(tmp_path):
    assert assessed(two_buses(tmp_path, 124)).buses.lowest_v_pu[1] == pytest.approx(voltage(124, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("unit", "found"),
    [
        ("", {"unsupplied load": 30}),
        ("2 0 0 90 -90 1 100 1 20 0", {"generation shortage": 10}),
        ("2 0 0 90 -90 1 100 1 50 0", {}),
    ],
)
def test_each_part_of_a_split_grid_stands_on_its_own(tmp_path, unit, found):
    lines = "".join(f"OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT {circuit}\n" for circuit in (1, 2))
    (tmp_path / "both.con").write_text(f"CONTINGENCY BOTH\n{lines}END\nEND\n")
    result = assessed(two_buses(tmp_path, 30, second_unit=unit), contingencies=tmp_path / "both.con")
    assert dict(zip(result.violations.kind, result.violations["size"], strict=True)) == pytest.approx(found)


def test_the_n_minus_1_table_follows_its_thresholds(tmp_path):
    path = two_buses(tmp_path, 40, 10, rating=50)
    assert assessed(path).n_minus_1.empty
    table = assessed(path, threshold=80, voltage_margin=0.06, resume=True).n_minus_1
    assert table.quantity.tolist() == ["loading", "voltage"] * 2 and not table.violated.any()
    assert table.value[1] == pytest.approx(voltage(40, 10), abs=1e-6)
    assert table.base_value[1] == pytest.approx(voltage(40, 10, X / 2), abs=1e-6)
    assert scacopf.load_result(tmp_path / "run").n_minus_1.equals(table)


def test_the_verdict_says_what_was_not_checked(tmp_path):
    result = assessed(two_buses(tmp_path, 30), contingencies="n-1")
    assert result.secure and "2 branches without a rating" in result.verdict
    assert "UNIT-1-1 would cut off 30 of 30 MW" in result.verdict


def test_each_island_finds_its_own_delta_in_the_score_too(tmp_path):
    """One part must give 30 MW less, and the other 30 MW more."""
    lines = "".join(f"OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT {circuit}\n" for circuit in (1, 2))
    (both := tmp_path / "both.con").write_text(f"CONTINGENCY BOTH\n{lines}END\nEND\n")
    path = two_buses(tmp_path, 30, second_unit="2 0 0 90 -90 1 100 1 50 0")
    result = assessed(path, contingencies=both)
    assert result.penalty < 0.01 and scacopf.evaluate(path, result).penalty < 0.01
    assert assessed(path, contingencies=both, pickup="area", overwrite=True).penalty > 1e4
