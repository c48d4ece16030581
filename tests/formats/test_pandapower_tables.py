"""Every table of a net that has rows is modelled, refused or named, and its stores can be listed."""

import copy
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl

import scacopf
from scacopf.formats.pandapower import catalogue
from scacopf.formats.pandapower.stores import stores_of
from scacopf.formats.solution import format_solution1
from scacopf.physics.situation import Situation

LIMITS = {"min_p_mw": -4, "max_p_mw": 5, "min_q_mvar": -1, "max_q_mvar": 1}


@pytest.fixture(scope="module")
def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, index=[4, 9], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 4, 9, 2, 0.2, 0.3, 10, 0.6, max_loading_percent=100)
    pp.create_ext_grid(net, 4, min_p_mw=-50, max_p_mw=50, min_q_mvar=-50, max_q_mvar=50)
    pp.create_load(net, 9, 5, 1)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    return net


@pytest.fixture
def net(feeder):
    return copy.deepcopy(feeder)


@pytest.fixture(params=["memory", "file"])
def given(request, tmp_path):
    """Hands a net over as it is, or as a file."""

    def hand_over(net):
        if request.param == "memory":
            return net
        pp.to_json(net, tmp_path / "net.json")
        return tmp_path / "net.json"

    return hand_over


def test_every_table_of_pandapower_has_one_place(feeder):
    """When a new version fails here, decide whether its new table is modelled, refused or left out."""
    placed = catalogue.MODELLED + catalogue.REFUSED + catalogue.LEFT_OUT
    tables = {name for name, entry in feeder.items() if isinstance(entry, pd.DataFrame)}
    assert len(set(placed)) == len(placed)
    assert {name for name in tables - set(placed) if not catalogue.is_harmless(name)} == set()


@pytest.mark.slow
def test_the_modelled_tables_give_the_flow_of_runpp(net, tmp_path):
    middle, low, joined = pp.create_buses(net, 3, [10, 6, 20], min_vm_pu=0.9, max_vm_pu=1.1)
    by_table = {"id_characteristic_table": 0, "tap_dependency_table": True, "tap_changer_type": "Tabular"}
    pp.create_transformer_from_parameters(
        net, 9, middle, 9, 20, 10, 0.5, 8, 3, 0.1, tap_side="hv", tap_neutral=0, tap_pos=1, **by_table
    )
    step = {"id_characteristic": [0], "step": 1}
    net["trafo_characteristic_table"] = pd.DataFrame(
        step | {"voltage_ratio": 1.02, "angle_deg": 0.0, "vk_percent": 11.0, "vkr_percent": 0.7}
    )
    pp.create_shunt(net, low, 0.1, step_dependency_table=True, id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame(step | {"q_mvar": -0.6, "p_mw": 0.01})
    pp.create_transformer3w_from_parameters(net, 4, middle, low, 20, 10, 6, 9, 5, 4, 8, 9, 9, 1, 1, 1, 0, 0)
    pp.create_switch(net, 9, joined, "b")
    pp.create_impedance(net, 4, joined, 0.02, 0.1, 10)
    pp.create_ward(net, low, 0.3, 0.1, 0.2, 0.1)
    pp.create_xward(net, middle, 0.2, 0.1, 0.1, 0, 1, 9, 1.0)
    pp.create_motor(net, low, 0.4, 0.8)
    pp.create_sgen(net, joined, 0.7)
    pp.create_storage(net, middle, 0.5, 2)
    pp.create_asymmetric_load(net, 9, 1, 0.5, 0.3, 0.2, scaling=2)
    pp.create_asymmetric_sgen(net, low, 0.1, 0.2, 0.4)
    pp.runpp(net, numba=False)
    pp.to_json(net, tmp_path / "net.json")
    case = scacopf.load_case(tmp_path / "net.json", "none")
    grid, start = case.grid, case.start
    drawn = Situation.intact(grid).flows(start.v, start.theta).real.sum()
    drawn += grid.buses.p_load.sum() + grid.buses.g_shunt @ start.v**2
    assert drawn * grid.base_mva == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-6)
    assert grid.buses.p_load.sum() == pytest.approx(5 + 0.3 + 0.2 + 0.4 - 0.7 + 0.5 + 3.6 - 0.7)
    assert not any("left out" in warning for warning in case.warnings)


@pytest.mark.slow
def test_all_other_tables_with_rows_are_named(net, given):
    pp.runpp(net, numba=False)
    add_devices(net, in_service=False)
    pp.create_source_dc(net, 0)
    pp.create_load_dc(net, 0, 1.0)
    pp.create_measurement(net, "v", "bus", 1.0, 0.01, 9)
    pp.create_group(net, ["bus"], [[9]])
    ConstControl(net, "load", "p_mw", 0, in_service=False)
    rows = pd.DataFrame({"bus": [9], "p_mw": [2.0]})
    own = {"heat_pump": rows, "res_units": rows, "profiles": {"load": rows}, "prices": rows.p_mw}
    own["by_hour"] = rows.set_index(["bus", "p_mw"]).assign(hour=1)
    net.update(own, unused=rows.iloc[:0], no_profiles={"load": rows.iloc[:0]}, bus_geodata=rows, note="text")
    case = scacopf.load_case(given(net), "none")
    named = [name for warning in case.warnings for name in warning.rsplit(": ", 1)[1][:-1].split("; ")]
    assert sorted(named) == sorted([*catalogue.REFUSED, *catalogue.LEFT_OUT, *own])
    assert case.start.v == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)


def test_splines_are_named_unless_a_transformer_follows_them():
    net = {"trafo": pd.DataFrame({"tap_dependent_impedance": [True]}), "trafo3w": pd.DataFrame()}
    net["characteristic"] = pd.DataFrame({"object": [None]})
    assert catalogue.tables_left_out(net) == []
    net["trafo"]["tap_dependency_table"] = False
    assert catalogue.tables_left_out(net) == ["characteristic"]


def add_devices(net, in_service):
    plus, minus = pp.create_buses_dc(net, 2, 30)
    pp.create_svc(net, 9, 1, -10, 1.0, 145, in_service=in_service)
    pp.create_ssc(net, 9, 0, 5, in_service=in_service)
    pp.create_tcsc(net, 4, 9, 1, -10, 1, 140, in_service=in_service)
    pp.create_vsc(net, 9, plus, 0.1, 5, 0.1, in_service=in_service)
    pp.create_vsc_stacked(net, 9, plus, minus, 0.1, 5, 0.1, in_service=in_service)
    pp.create_vsc_bipolar(net, 9, plus, minus, 0.1, 5, 0.1, in_service=in_service)
    pp.create_line_dc_from_parameters(net, plus, minus, 5, 0.1, 1, in_service=in_service)


def test_devices_in_service_that_are_not_modelled_are_refused(net):
    add_devices(net, in_service=True)
    with pytest.raises(scacopf.InputError) as error:
        scacopf.load_case(net, "none")
    assert [fault.cause for fault in error.value.faults] == [
        f"{table} 0 cannot be modelled" for table in catalogue.REFUSED
    ]


@pytest.mark.slow
def test_an_export_keeps_the_tables_that_are_left_out(net, tmp_path):
    add_devices(net, in_service=False)
    net["heat_pump"] = pd.DataFrame({"since": pd.to_datetime(["2024-03-01"]), "p_mw": [2.0]})
    pp.to_json(net, tmp_path / "net.json")
    case = scacopf.load_case(tmp_path / "net.json", "none")
    (tmp_path / "solution1.txt").write_bytes(format_solution1(case.grid, case.start))
    scacopf.export(case, tmp_path, tmp_path / "out.json")
    before, after = (
        json.loads((tmp_path / name).read_text())["_object"] for name in ("net.json", "out.json")
    )
    assert after["heat_pump"] == before["heat_pump"] and after["svc"] == before["svc"]


def test_the_stores_of_a_net(net, given):
    cut_off = pp.create_bus(net, 20)
    pp.create_storage(net, 9, 1, 8, in_service=False, controllable=True, **LIMITS)
    energy = {
        "soc_percent": 40,
        "min_e_mwh": 1,
        "efficiency_percent": 92,
        "self-discharge_percent_per_day": 0.2,
    }
    pp.create_storage(
        net, 9, -3, 12, index=3, name="Mill", scaling=0.5, controllable=True, **energy, **LIMITS
    )
    pp.create_storage(net, 4, 2, 6, index=5)
    pp.create_storage(net, cut_off, 0, 7, index=8, controllable=True, **LIMITS)
    expected = {
        "index": [3, 5, 8],
        "name": ["Mill", "", ""],
        "bus": [9, 4, 10],
        "unit_id": ["B3", "", ""],
        "controllable": [True, False, True],
        "p_mw": [-1.5, 2, 0],
        "min_p_mw": [-4, np.nan, -4],
        "max_p_mw": [5, np.nan, 5],
        "min_e_mwh": [1.0, 0, 0],
        "max_e_mwh": [12.0, 6, 7],
        "soc_percent": [40, np.nan, np.nan],
        "efficiency_percent": [92, np.nan, np.nan],
        "self_discharge": [0.2, np.nan, np.nan],
    }
    pd.testing.assert_frame_equal(stores_of(given(net)), pd.DataFrame(expected))


def test_no_stores_and_bad_stores(net):
    assert stores_of(net).shape == (0, 13)
    pp.create_storage(net, 9, 1, 8, efficiency_percent="high")
    with pytest.raises(scacopf.InputError, match="efficiency_percent of a storage element is not a number"):
        stores_of(net)
