"""The tables of controls and actions, the verdict's sentence on them, and the case after an outage."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandapower
import pandas as pd
import pytest

import scacopf
from scacopf import InputError, Options
from scacopf.cli import main
from scacopf.grid import Outage
from scacopf.grid.devices import Interfaces
from scacopf.physics.score import soft_violations
from scacopf.physics.situation import Situation
from scacopf.storage.archive import read_archive, write_archive

# Two lines and a phase shifter join the cheap unit to the load. Bus 3 hangs on a tap changer.
CASE = """function mpc = shifted
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1.05 0.95;
2 2 150 20 0 0 1 1 0 110 1 1.05 0.95;
3 1 20 5 0 0 1 1 0 20 1 1.05 0.95;
];
mpc.gen = [
1 100 0 100 -100 1.02 100 1 300 0;
2 70 0 100 -100 1.02 100 1 300 0;
];
mpc.branch = [
1 2 0.01 0.1 0 50 50 50 0 0 1 -360 360;
1 2 0.01 0.1 0 50 50 50 0 0 1 -360 360;
1 2 0.02 0.2 0 70 70 70 1 0 1 -360 360;
2 3 0.01 0.1 0 50 50 50 1 0 1 -360 360;
];
mpc.gencost = [
2 0 0 2 10 0;
2 0 0 2 40 0;
];
mpc.taps = [
3 2 -6 6 7 0 0 0;
4 1 0.96 1.04 5 3 1.0 1.025;
];
"""
SHIFTING = Options(workers=1, controls="shifters")
ACTING = replace(SHIFTING, after_outage="optimised")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("case") / "shifted.m").write_text(CASE)
    return path


@pytest.fixture(scope="module")
def case(file):
    return replace(scacopf.load_case(file), outages=(Outage("LINE", (0,)),), left_out=())


@pytest.fixture(scope="module")
def shifted(case, tmp_path_factory):
    return scacopf.solve(case, tmp_path_factory.mktemp("shifted"), SHIFTING)


@pytest.fixture(scope="module")
def relieved(case, tmp_path_factory):
    return scacopf.assess(case, None, tmp_path_factory.mktemp("relieved"), ACTING)


def assessed(case, folder, **options):
    return scacopf.assess(case, None, folder, Options(workers=1, **options))


def flow_in(file, **choices):
    """A case that was exported, and what its operating point leaves out of balance."""
    case = scacopf.load_case(file, "none", **choices)
    return case, np.abs(soft_violations(Situation.intact(case.grid), case.start).imbalance).max()


@pytest.mark.slow
def test_the_base_case_says_what_moved_and_what_that_saves(case, shifted, tmp_path):
    fixed = scacopf.solve(case, tmp_path, Options(workers=1))
    (row,) = shifted.controls.itertuples()
    assert (row.kind, row.file_position, row.lowest_position, row.highest_position) == ("shifter", 4, 1, 7)
    assert row.moved and row.steps == row.position - 4 and row.value == pytest.approx(2 * row.steps)
    assert shifted.moved == {"shifter": 1} and shifted.positions_complete and shifted.rounding_cost > -0.1
    assert shifted.saving_has_outages and shifted.saving_of_moves == pytest.approx(
        fixed.score - shifted.score, abs=0.1
    )
    assert "only the units act." in fixed.verdict and fixed.actions.empty and fixed.rounding_cost is None
    assert json.loads((shifted.folder / "summary.json").read_text())["controls"] == ["shifters"]
    assert scacopf.load_result(shifted) == shifted


def test_an_optimised_shifter_is_listed_and_explained(case, relieved, capsys):
    (row,) = relieved.actions.itertuples()
    assert (row.outage, row.kind, row.unit) == ("LINE", "shifter", "position") and row.after < row.base
    assert relieved.secure and "the shifters are optimised anew; actions.csv" in relieved.verdict
    explanation = scacopf.explain(relieved, "LINE")
    assert not explanation.warnings and [each.after for each in explanation.actions] == [row.after]
    assert scacopf.evaluate(case, relieved).score == pytest.approx(relieved.score)
    assert main(["explain", str(relieved.folder), "LINE"]) == 0
    assert "Actions after the outage" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["after.m", "after.json", "raw"])
def test_each_format_holds_the_flow_after_an_outage(relieved, tmp_path, name):
    scacopf.export(None, relieved, tmp_path / name, outage="line")
    after, imbalance = flow_in(tmp_path / name, rules="file")
    assert imbalance < 1e-5 and after.grid.branches.in_service.sum() == 3
    assert after.start.v == pytest.approx(relieved.buses.lowest_v_pu.to_numpy(), abs=1e-5)
    assert np.degrees(after.grid.branches.shift).min() == pytest.approx(2 * (relieved.actions.after[0] - 4))


def test_a_plain_export_has_the_positions(shifted, tmp_path):
    scacopf.export(None, shifted, tmp_path / "base.m")
    base, imbalance = flow_in(tmp_path / "base.m")
    assert imbalance < 1e-5 and base.grid.taps.position[0] == pytest.approx(shifted.controls.position[0])


def test_an_unknown_outage_is_refused(shifted, tmp_path):
    with pytest.raises(InputError, match="no outage 'LINES'"):
        scacopf.export(None, shifted, tmp_path / "after.m", outage="LINES")


def test_a_device_can_relieve_an_outage(case, tmp_path):
    result = scacopf.solve(case, tmp_path, replace(SHIFTING, step_cost=1e4))
    moves = [each for each in scacopf.explain(result, "LINE").relief if each.quantity == "shifter"]
    assert [(each.value, each.step) for each in moves] == [(4, -1)] and result.cost_of_steps == 0


def test_controllers_act_and_are_listed(case, tmp_path):
    outage = Outage("LINE", (0,), loads=((2, 0.0, 0.2),))
    result = assessed(replace(case, outages=(outage,)), tmp_path, after_outage="automatic")
    assert "follow their own controllers" in result.verdict and list(result.actions.kind) == ["tap"]
    assert [each.after for each in scacopf.explain(result, "LINE").actions] == list(result.actions.after)


def test_a_corrective_response_lists_its_redispatch(case, tmp_path):
    result = scacopf.solve(case, tmp_path, Options(workers=1, response="corrective", ramp=0.05))
    outputs = result.actions[result.actions.kind == "output"]
    assert (outputs.after - outputs.base).abs().max() == pytest.approx(15, abs=0.1)
    scacopf.export(None, result, tmp_path / "after.m", outage="LINE")
    after, imbalance = flow_in(tmp_path / "after.m")
    assert imbalance < 1e-4 and 100 * after.start.p == pytest.approx(
        outputs.sort_values("bus").after, abs=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outage", "note"),
    [
        (Outage("X", (3,)), "20.00 MW of load without supply"),
        (Outage("X", (0, 1, 2)), ""),
        (Outage("X", loads=((2, -8.0, -2.0),)), "load is shed"),
        (Outage("X", units=(0,), loads=((1, -2.0, 0.0),)), "cannot balance"),
    ],
    ids=["dead bus", "two islands", "collapse", "shortage"],
)
def test_the_case_after_a_grave_outage_has_a_power_flow(case, tmp_path, outage, note):
    result = assessed(replace(case, outages=(outage,)), tmp_path)
    assert note in " ".join(scacopf.export(None, result, tmp_path / "after.m", outage="X"))
    assert flow_in(tmp_path / "after.m")[1] < 1e-4
    scacopf.export(None, result, tmp_path / "after.json", outage="X")
    net = pandapower.from_json(str(tmp_path / "after.json"))
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(
        result.buses.lowest_v_pu.to_numpy(), abs=1e-4, nan_ok=True
    )


def test_interfaces_voltage_changes_and_dependent_loads_are_in_the_tables(case, tmp_path):
    first = np.zeros(1, dtype=int)
    interface = Interfaces(("WEST",), np.array([0.9]), np.array([0.1]), first, first + 1, np.array([False]))
    shares = np.array([[0, 0, 0], [0, 0, 1 + 1j]])
    buses = replace(case.grid.buses, v_change=np.full((2, 3), 0.01), load_shares=shares)
    outage = Outage("X", (0,), loads=((2, -0.1, -0.15),))
    grid = replace(case.grid, buses=buses, interfaces=interface)
    result = assessed(replace(case, grid=grid, outages=(outage,)), tmp_path)
    table = result.n_minus_1.set_index("quantity")
    change = table.loc["voltage change"]
    assert change.violated and change.limit == pytest.approx(change.base_value - 0.01) and change.bus == 3
    assert table.element["interface overload"] == "interface WEST"
    assert result.buses.load_mw[2] == pytest.approx(20 * result.buses.v_pu[2] ** 2, abs=1e-4)
    assert {"voltage change", "interface overload"} <= {
        v.kind for v in scacopf.explain(result, "X").violations
    }
    scacopf.export(None, result, tmp_path / "after.m", outage="X")
    assert flow_in(tmp_path / "after.m")[1] < 1e-5


@pytest.mark.slow
def test_a_net_gets_its_positions_and_its_outage(tmp_path):
    net = pandapower.create_empty_network()
    high, far, low = (pandapower.create_bus(net, kv, min_vm_pu=0.95, max_vm_pu=1.05) for kv in (110, 110, 20))
    pandapower.create_poly_cost(net, pandapower.create_ext_grid(net, high, 0.97), "ext_grid", 30)
    for _ in range(2):
        pandapower.create_line(net, high, far, 10, "149-AL1/24-ST1A 110.0", max_loading_percent=80)
    net.line["max_loading_percent_nminus1"] = 120.0
    pandapower.create_transformer(net, far, low, "40 MVA 110/20 kV", max_loading_percent=100)
    pandapower.create_load(net, low, 30, 12)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    result = scacopf.solve(tmp_path / "net.json", tmp_path / "run", Options(workers=1, controls="taps"))
    result.fill(net)
    assert net.trafo.tap_pos[0] == result.controls.position[0] != 0

    scacopf.export(None, result, tmp_path / "after.json", outage=result.outages.outage[0])
    after = pandapower.from_json(str(tmp_path / "after.json"))
    pandapower.runpp(after, numba=False)
    assert after.trafo.tap_pos[0] == net.trafo.tap_pos[0] and list(after.line.in_service) == [False, True]
    assert list(after.line.max_loading_percent) == [120, 120]
    assert after.res_bus.vm_pu.to_numpy() == pytest.approx(result.buses.lowest_v_pu.to_numpy(), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, 1])
def test_a_schedule_adds_up_its_positions(case, shifted, tmp_path, monkeypatch, window):
    monkeypatch.setattr("scacopf.tuning.MOST_NODES", 1)
    loads = pd.Series([1.0, 1.0], pd.date_range("2030-01-01", periods=2, freq="30min"))
    day = scacopf.schedule(case, loads, tmp_path, SHIFTING, window=window)
    assert list(day.controls.period) == [1, 2] and day.moved == {"shifter": 2}
    assert day.saving_of_moves == pytest.approx(shifted.saving_of_moves, rel=0.05)
    assert "only the units act" in day.verdict
    assert not scacopf.explain(day, "LINE", 2).warnings


def test_an_incomplete_search_says_so(file, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("scacopf.tuning.MOST_NODES", 0)
    options = ["--contingencies", "none", "--controls", "shifters", "--workers", "1"]
    assert main(["solve", str(file), *options, "--out", str(tmp_path)]) == 0
    output = capsys.readouterr().out
    assert (
        "local optimum at the chosen positions" in output and "moves save" in output and "rounding" in output
    )
    assert "Other positions may be better" in (tmp_path / "report.html").read_text()


def test_a_long_table_keeps_the_largest_moves(data, tmp_path, monkeypatch):
    whole = assessed(data / "ieee14", tmp_path / "whole").actions
    largest = whole.groupby("outage", sort=False).head(1)
    monkeypatch.setattr("scacopf.results.actions.MOST_ACTIONS", 4)
    cut = assessed(data / "ieee14", tmp_path / "cut")
    assert sorted(abs(cut.actions.after - cut.actions.base)) == sorted(abs(largest.after - largest.base))[-4:]
    assert f"4 of {len(whole)}. explain and export --outage" in " ".join(cut.warnings)


def test_a_checkpoint_without_actions_gets_them(case, relieved, tmp_path):
    folder = shutil.copytree(relieved.folder, tmp_path / "run")
    header, arrays = read_archive(folder / "checkpoint.npz", 99, lambda *parts: parts, "", "")
    version, _ = header.pop("format_version"), header.pop("has_actions")
    kept = {name: array for name, array in arrays.items() if not name.startswith(("actions.", "header"))}
    write_archive(folder / "checkpoint.npz", version, header, kept)
    (folder / "actions.csv").unlink()
    assert scacopf.assess(case, None, folder, replace(ACTING, resume=True)).actions.equals(relieved.actions)


def test_the_bound_and_info_know_the_controls(file, capsys):
    assert scacopf.bound(file, controls="shifters").lower_bound < scacopf.bound(file).lower_bound + 0.01
    with pytest.raises(InputError, match="controls is 'tap'"):
        scacopf.bound(file, controls="tap")
    assert main(["bound", str(file), "--controls", "taps", "--rules", "file"]) == 0
    capsys.readouterr()
    assert main(["info", str(file), "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert [figures[name] for name in ("taps", "shifters", "banks", "remote_regulators")] == [1, 1, 0, 0]
