"""Interfaces, changes of voltage, and what may act after an outage: checked by `assess`, kept by `solve`."""

from dataclasses import replace

import numpy as np
import pytest

import scacopf
from scacopf.analysis.replay import Replay
from scacopf.formats.solution import read_solution2
from scacopf.grid import Costs, Outage
from scacopf.physics.controls import with_controls
from scacopf.physics.situation import Situation
from scacopf.storage.folder import RunFolder

PAIR = """0, 100.0, 33, 0, 0, 50.0


1,'WEST',110,3,1,1,1,1.04,0,1.1,0.9,1.1,0.9
2,'EAST',110,{kind},1,1,1,1.0,0,1.1,0.9,1.1,0.9
0
2,'1',1,1,1,{load},1,1
0
0
1,'1',100,0,200,-200,1.04,0,100,0,1,0,0,1,1,100,300,0,1,1
2,'1',0,0,0,0,1.0,0,100,0,1,0,0,1,1,100,{east},0,1,1
0
1,2,'1',0,{x},0,{rating},{rating},{rating},0,0,0,0,1,1,0,1,1
1,2,'2',0,{x},0,{rating},{rating},{rating},0,0,0,0,1,1,0,1,1
0
0
Q
"""
WATCHED = "MONITOR ALL BRANCHES\nMONITOR VOLTAGE RANGE ALL BUSES 0.9 1.1\n{}\nEND\n"


def pair(folder, monitor=None, **values):
    usual = {"kind": 1, "load": "100,20,0,0,0,0", "east": 100, "x": 0.1, "rating": 300}
    (folder / "pair.raw").write_text(PAIR.format(**usual | values))
    if monitor:
        (folder / "pair.mon").write_text(WATCHED.format(monitor))
    case = scacopf.load_case(folder / "pair.raw", "branches")
    costs = Costs(np.array([[0, 1000.0], [0, 3000]]), (np.empty((0, 2)),) * 2)
    return replace(case, grid=replace(case.grid, costs=costs))


def options(**more):
    return scacopf.Options(workers=1, overwrite=True, **more)


def test_a_load_of_constant_current_draws_more_at_a_high_voltage(tmp_path):
    case = pair(tmp_path, load="0,0,100,0,0,0", x=0.001, rating=103, east=0)
    result = scacopf.assess(case, out=tmp_path / "run", options=options())
    assert not result.secure
    assert result.branches.worst_loading_percent.max() == pytest.approx(100 * 104 / 103, abs=0.01)


@pytest.mark.parametrize("holds", [True, False])
def test_an_interface_is_checked_and_kept(tmp_path, request, holds):
    if not holds:
        request.getfixturevalue("sqp_alone")
    case = pair(tmp_path, "MONITOR INTERFACE TIES RATING 80 MW\n2 1 1\n2 1 2\nEND")
    found = scacopf.assess(case, out=tmp_path / "run", options=options()).violations
    assert set(found.kind) == {"interface overload"} and set(found.element) == {"interface TIES"}
    assert found["size"].to_numpy() == pytest.approx(20, abs=1e-4)
    result = scacopf.solve(case, tmp_path / "run", options(secure=True))
    assert result.secure and result.dispatch.p_mw.tolist() == pytest.approx([80, 20], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("holds", [True, False])
def test_a_change_of_voltage_is_checked_and_kept(tmp_path, request, holds):
    if not holds:
        request.getfixturevalue("sqp_alone")
    case = pair(tmp_path, "MONITOR VOLTAGE DEVIATION ALL BUSES 0.011 0.011")

    def voltage(source, p, x):
        half = source**2 / 2 - 0.2 * x
        return np.sqrt(half + np.sqrt(half**2 - x**2 * (p**2 + 0.2**2)))

    found = scacopf.assess(case, out=tmp_path / "run", options=options()).violations
    assert set(found.kind) == {"voltage change"}
    assert found["size"].to_numpy() == pytest.approx(
        voltage(1.04, 1, 0.05) - voltage(1.04, 1, 0.1) - 0.011, abs=1e-6
    )
    result = scacopf.solve(case, tmp_path / "run", options(secure=True))
    source, sent = result.buses.v_pu[0], result.dispatch.p_mw[0] / 100
    assert result.secure and source == pytest.approx(1.1, abs=1e-4)
    assert voltage(source, sent, 0.05) - voltage(source, sent, 0.1) == pytest.approx(0.011, abs=2e-5)


def test_an_interface_that_cannot_be_kept_is_named(tmp_path):
    case = pair(tmp_path, "MONITOR INTERFACE TIES RATING 200 200 80 MW\n1 2 1\n1 2 2\nEND", east=5)
    reasons = scacopf.solve(case, tmp_path / "run", options(secure=True)).unsecurable
    assert len(reasons) == 2 and all(
        "15 MW more rating on interface TIES" in each for each in reasons.values()
    )


@pytest.mark.slow
@pytest.mark.parametrize("choice", ["units", "automatic", "optimised"])
def test_only_what_is_chosen_acts_and_at_real_positions(equipped, tmp_path, monkeypatch, choice):
    monkeypatch.setattr("scacopf.tuning.NODE_WORK", 0)
    case = equipped("taps", "banks", "loads", "remote")
    case = replace(
        case,
        outages=tuple(
            each for each in case.outages if each.label in ("LINE-2-3-1", "LINE-6-13-1", "UNIT-3-1")
        ),
    )
    result = scacopf.solve(
        case, tmp_path, options(controls="taps,shunts", after_outage=choice, tolerance=1e-4)
    )
    evaluation = scacopf.evaluate(case, tmp_path)
    assert (
        result.feasible and evaluation.feasible and evaluation.score == pytest.approx(result.score, rel=1e-9)
    )
    replay = Replay(RunFolder(tmp_path))
    devices, grid = replay.intact.devices, replay.case.grid
    before = devices.of(replay.base)
    for _, state in read_solution2(tmp_path / "solution2.txt", grid, case.outages):
        after = devices.of(replace(state, taps=replay.base.taps if state.taps is None else state.taps))
        assert after == pytest.approx(devices.nearest(after), abs=1e-9) and after[1] == 0
        if choice == "units":
            assert after == pytest.approx(before)
        elif choice == "automatic":
            assert after[:3] == pytest.approx(before[:3])
            assert 1.0 - 1e-6 < state.v[devices.regulated_bus[3]] < 1.07 + 1e-6 or abs(after[3]) == 4


def test_the_bound_holds_with_free_taps_and_loads_that_vary(equipped, tmp_path):
    case = replace(equipped("taps", "loads"), outages=())
    result = scacopf.solve(case, tmp_path, options(controls="taps,shifters,shunts", bound=True))
    assert 0.9 * result.score < result.lower_bound <= result.score - result.rounding_cost


def test_an_outage_that_takes_a_bank_takes_all_its_range(equipped):
    case = equipped("banks")
    buses, bus = case.grid.buses, int(case.grid.banks.bus[0])
    locked = replace(buses, b_min=case.start.b, b_max=case.start.b)
    outage = Outage("BANK", shunts=((bus, 0.0, 0.0, case.start.b[bus], case.start.b[bus]),))
    chosen = with_controls(
        replace(case, grid=replace(case.grid, buses=locked), outages=(outage,)), ["shunts"], "units"
    )
    after = Situation.intact(chosen.grid).after(chosen.outages[0]).following(case.start)
    assert after.grid.buses.b_min[bus] == after.grid.buses.b_max[bus] == 0


def test_a_store_that_does_not_respond_supplies_no_island(tmp_path):
    case = pair(tmp_path, east=0, load="20,0,0,0,0,0")
    case = replace(case, outages=(Outage("BOTH", branches=(0, 1)),))
    (loads := tmp_path / "loads.csv").write_text("time,factor\n00:00,1\n01:00,1\n")
    (store := tmp_path / "store.csv").write_text("bus,power_mw,energy_mwh\n2,50,200\n")
    day = scacopf.schedule(case, loads, tmp_path / "day", options(), storage=store)
    cut = day.violations[day.violations.kind == "unsupplied load"]
    assert cut.period.tolist() == [1, 2] and cut["size"].tolist() == pytest.approx([20, 20])
