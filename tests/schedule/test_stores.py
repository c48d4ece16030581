"""Self-discharge, the last state of charge, and costs and limits that vary, against known values."""

import math
import tarfile
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import scacopf
from scacopf.decomposition.windows import plan_windows
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.store_tables import read_stores, stores_in_net
from scacopf.grid import Costs
from scacopf.grid.horizon import Horizon
from scacopf.grid.ties import NO_STORES, Stores, Ties
from scacopf.physics.score import unit_costs
from scacopf.physics.ties import first_energy, stored_energy, tie_violations
from scacopf.run.windowed import _question
from scacopf.storage.fingerprint import fingerprint

ALONE, RESUMED = scacopf.Options(workers=1), scacopf.Options(workers=1, resume=True)
LOSSLESS = """function mpc = lossless
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.05 0.95; 2 2 100 0 0 0 1 1 0 110 1 1.05 0.95];
mpc.gen = [1 50 0 200 -200 1 100 1 100 0; 2 50 0 200 -200 1 100 1 200 0];
mpc.branch = [1 2 0 0.05 0 0 0 0 0 0 1 -360 360; 1 2 0 0.05 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
"""The first 100 MW cost 10 $/MWh, and any more 50."""


@pytest.fixture
def lossless(tmp_path):
    (tmp_path / "lossless.m").write_text(LOSSLESS)
    return scacopf.load_case(tmp_path / "lossless.m", "branches")


@pytest.fixture
def run(lossless, hourly, tmp_path):
    def scheduled(loads, store, options=ALONE, **more):
        storage = pd.DataFrame([{"bus": 2, "power_mw": 40, "energy_mwh": 20} | store])
        result = scacopf.schedule(
            lossless, hourly({"2": loads}), tmp_path / "run", options, storage=storage, **more
        )
        assert result.secure and result.status == "converged"
        return result

    return scheduled


def energies(result):
    table = result.state_of_charge
    return [table.energy_before_mwh.iloc[0], *table.energy_mwh]


HALVING = 0.5 / math.log(2)
"""The MWh that 1 MW adds in an hour to a store that loses half in that time."""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("store", "expected", "score"),
    [
        ({}, [10, 0, 10], 3000 + 600),
        ({"final_soc": "free"}, [10, 0, 0], 3000 + 500),
        ({"final_soc": "Cyclic"}, [20, 0, 20], 2500 + 700),
        ({"final_soc": "cyclic", "initial_soc": 0.25}, [5, 0, 5], 3250 + 550),
        ({"final_value_per_mwh": 30}, [10, 0, 20], 3000 + 700 - 30 * 10),
        ({"final_value_per_mwh": 5, "final_soc": "priced"}, [10, 0, 0], 3000 + 500 + 5 * 10),
        ({"final_value_per_mwh": 30, "efficiency": 0.64}, [10, 0, 20], 3100 + 750 - 30 * 10),
        ({"self_discharge_per_hour": 0.5}, [10, 0, 10], 4000 + (10 * 10 - 50 * 5) / HALVING),
        (
            {"self_discharge_per_hour": "50%", "final_soc": "cyclic"},
            [20, 0, 20],
            4000 + (10 * 20 - 50 * 10) / HALVING,
        ),
        (
            {"self_discharge_per_hour": 0.5, "final_value_per_mwh": 30},
            [10, 0, 20],
            4000 + (10 * 20 - 50 * 5) / HALVING - 30 * (20 - 2.5),
        ),
    ],
)
def test_a_dear_hour_and_a_cheap_one(run, store, expected, score):
    result = run([150, 50], store)
    assert energies(result) == approx(expected, abs=1e-3) and result.score == approx(score, abs=0.05)


def test_the_score_of_a_priced_store_is_that_of_the_files(run):
    store = {"final_value_per_mwh": 30, "self_discharge_per_day": 0.3}
    result = run([150, 50], store)
    folders = [result.folder / "periods" / name for name in ("001", "002")]
    scores = [scacopf.evaluate(each / "case.npz", each) for each in folders]
    assert sum(each.score for each in scores) == approx(result.score)
    assert run([150, 50], store, RESUMED).score == result.score
    with pytest.raises(scacopf.InputError, match="another case"):
        run([150, 50], store | {"final_value_per_mwh": 31}, RESUMED)


def test_one_period_of_a_cyclic_store(run):
    assert run([150, 50], {"final_soc": "cyclic"}, periods=1).score == approx(3500, abs=0.05)


@pytest.mark.slow
def test_a_cyclic_store_moves_energy_away_from_an_outage(two_buses, hourly, tmp_path):
    store = pd.DataFrame({"bus": [2], "power_mw": [20], "energy_mwh": [10], "final_soc": ["cyclic"]})
    options = scacopf.Options(workers=1, secure=True)
    result = scacopf.schedule(two_buses(), hourly({"2": [130, 50]}), tmp_path / "run", options, storage=store)
    assert result.secure and energies(result) == approx([10, 0, 10], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("store", "first", "last", "score"),
    [
        ({"final_soc": "cyclic"}, 20, 20, 4 * 3200),
        ({"final_soc": "free"}, 10, 0, 4 * 3200 + 500 - 200),
        ({"final_value_per_mwh": 30}, 10, 20, 4 * 3200 + 500 - 300),
        ({"final_soc": "cyclic", "self_discharge_per_hour": 0.5}, 20, 20, 4 * (4000 - 300 / HALVING)),
        (
            {"final_value_per_mwh": 30, "self_discharge_per_hour": 0.5},
            *(10, 20, 4 * (4000 - 300 / HALVING) + 250 / HALVING - 30 * (20 - 10 / 2**8)),
        ),
    ],
)
def test_windows_find_the_same(run, store, first, last, score):
    result = run([150, 50] * 4, store, window=4)
    assert result.windows == 2 and result.score == approx(score, abs=0.1)
    assert energies(result) == approx([first, *[0, 20] * 3, 0, last], abs=1e-3)
    assert result.state_of_charge.energy_before_mwh[4] == approx(20, abs=1e-3)


@pytest.mark.slow
def test_a_cyclic_store_in_windows_is_resumed(run):
    arguments = {"loads": [150, 50] * 4, "store": {"final_soc": "cyclic"}, "ramp_rate": 0.5}
    whole = run(**arguments, window=4)
    expected = energies(whole)
    with tarfile.open(archive := whole.folder / "windows.tar") as members:
        cut = members.getmember("results-00005.zip").offset_data
    with open(archive, "r+b") as stream:
        stream.truncate(cut)
    again = run(**arguments, options=RESUMED)
    assert (again.score, energies(again)) == (whole.score, expected) and expected[0] == approx(
        expected[-1], abs=1e-4
    )


def ties_of(hours, periods, first, last, decay):
    store = Stores(np.array([0]), *np.array([[1.0, 0.0, 1.0, first, last, 0.9, 0.8, decay, 0.0]]).T)
    return Ties(hours, *np.full((2, periods, 1), np.inf), store)


@pytest.mark.parametrize("periods", [1, 4, 60])
def test_self_discharge_does_not_depend_on_the_step(periods):
    ties = ties_of(2 / periods, periods, 0.8, np.nan, math.log(2))
    assert stored_energy(ties, np.zeros(periods))[-1] == approx(0.2)
    assert stored_energy(ties, np.full(periods, -0.1))[-1] == approx(0.2 + 0.09 * 0.75 / math.log(2))


@pytest.mark.parametrize(
    ("decay", "p", "first", "violation"),
    [
        (0.0, [0.4, -0.5 / 0.9], 0.75, 0.0),
        (0.0, [0.4, -0.4 / 0.9], 0.75, 0.1),
        (0.0, [0.96, -1.2 / 0.9], 1.0, 0.2),
        (1e-9, [0.4, -0.5 / 0.9 + 1e-8], 0.5, 0.0),
        (0.1, [-0.05, -0.05], 0.45, 0.0),
        (5.0, [-1.0, -1.0], 0.18, 0.0),
    ],
)
def test_the_first_energy_of_a_cyclic_store_follows_from_its_outputs(decay, p, first, violation):
    ties = ties_of(1.0, 2, np.nan, np.nan, decay)
    assert first_energy(ties, np.array(p)) == approx([first])
    assert tie_violations(ties, np.array(p))["state of charge"].max() == approx(violation, abs=1e-7)


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("final_soc", "full", "final_soc is 'full'.*cyclic"),
        ("final_soc", "priced", "needs the value"),
        ("final_soc,final_value_per_mwh", "0.5,30", "that is open"),
        ("final_soc,final_value_per_mwh", "cyclic,30", "that is open"),
        ("final_value_per_mwh", "-3", "negative"),
        ("self_discharge_per_hour", "1", "below 1"),
        ("self_discharge_per_hour,self_discharge_per_day", "0.1,0.1", "given twice"),
        ("self_discharge_per_hour,charge_mw", "0.5,1", "against its self-discharge"),
        ("self_discharge_per_hour,charge_mw,min_energy_mwh,final_soc", "0.5,1,8,cyclic", "cannot keep 8 MWh"),
        ("min_energy_mwh,final_soc", "30,cyclic", "must stay from 30 to 20"),
    ],
)
def test_a_store_that_cannot_be_is_refused(horizon_of, hourly, columns, cells, message):
    with pytest.raises(scacopf.InputError, match=f"storage.csv:2: .*{message}"):
        horizon_of(
            hourly({"factor": [1, 1]}), storage=f"bus,power_mw,energy_mwh,{columns}\n2,10,20,{cells}\n"
        )


def test_self_discharge_in_percent_per_day(horizon_of, hourly):
    table = "bus,power_mw,energy_mwh,self_discharge_percent_per_day\n2,10,20,2\n"
    assert horizon_of(hourly({"factor": [1, 1]}), storage=table).stores.kept(24) == approx([0.98])
    net = pp.create_empty_network()
    pp.create_ext_grid(net, bus := pp.create_bus(net, 20))
    limits = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_storage(net, bus, 0, 2, controllable=True, self_discharge_percent_per_day=2, **limits)
    (store,) = stores_in_net(net, scacopf.load_case(net, "none").grid, "net", Findings())
    assert math.exp(-24 * store.decay) == approx(0.98)


def test_a_million_stores_are_refused_unread(lossless, tmp_path, monkeypatch):
    monkeypatch.delattr("scacopf.formats.profiles.store_tables.read_sheet")
    (tmp_path / "many.csv").write_text("bus,power_mw,energy_mwh\n" + "2,1,1\n" * 10**6)
    for source in (tmp_path / "many.csv", pd.DataFrame({"bus": np.ones(10**6)})):
        with pytest.raises(scacopf.InputError, match="more than 10,000 stores"):
            read_stores(source, lossless.grid, Findings())


@pytest.fixture
def plain(lossless):
    """Two periods. The second unit's cost is a table."""
    costs = Costs(np.array([[5.0, 1000.0], [0.0, 0.0]]), (np.zeros((0, 2)), np.array([[0, 0.0], [2, 1e4]])))
    case = replace(lossless, grid=replace(lossless.grid, costs=costs))
    load, p_max = np.array([[0, 1 + 0j]] * 2), np.array([[1.0, 2.0]] * 2)
    return Horizon(case, ("0", "1"), 1.0, load, p_max, np.zeros(2, dtype=bool), NO_STORES)


VARYING = {
    "own_p_min": np.array([[0, 0], [0, 0.7]]),
    "q_limits": np.array([[[-1, -1], [-1, -0.2]], [[1, 1], [1, 0.3]]]),
    "supply": np.array([[0, 0], [0, 0.5j]]),
    "cost_factor": np.array([[1, 3], [2, 1.0]]),
    "price": np.array([[np.nan, np.nan], [np.nan, 700]]),
}


def test_limits_and_costs_vary(plain):
    horizon = replace(plain, **VARYING)
    whole, late = horizon.stacked().grid, horizon.window(1, 2, None, None).period(0).grid
    assert unit_costs(whole, np.ones(4)) == approx([1005, 15000, 2010, 700])
    assert unit_costs(late, np.ones(2)) == approx([2010, 700])
    for grid in (whole, late):
        units = grid.units
        assert (units.p_min[-1], units.q_min[-1], units.q_max[-1]) == (0.7, -0.2, 0.3)
        assert grid.buses.demand[-1] == 1 + 0.5j


def test_a_ramp_limit_gives_way_to_a_lower_limit(plain):
    grid = plain.case.grid
    case = replace(plain.case, grid=replace(grid, units=replace(grid.units, ramp_rate=np.full(2, 0.1))))
    horizon = replace(plain, case=case, own_p_min=VARYING["own_p_min"])
    assert horizon.ties.ramp_up[1] == approx([0.1, 0.7]) and plan_windows(horizon, None) is None


def test_fingerprints_know_what_varies(plain):
    horizons = [plain, *(replace(plain, **{name: values}) for name, values in VARYING.items())]
    assert len({fingerprint(each.stacked()) for each in horizons}) == len(horizons)
    assert len({_question(each, ALONE) for each in horizons}) == len(horizons)
