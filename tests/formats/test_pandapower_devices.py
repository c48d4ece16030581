"""Tap changers, banks and voltage-dependent loads of pandapower nets, against `runpp`."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController

import scacopf
from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.after_outage import apply_outage
from scacopf.formats.pandapower.builder import build_net
from scacopf.formats.pandapower.filling import fill_net_with
from scacopf.formats.pandapower.reader import read_pandapower
from scacopf.grid import Outage
from scacopf.grid.devices import NOTHING, VOLTAGE
from scacopf.physics.taps import branches_at, rating_factors

RANGE = {"tap_min": -4, "tap_max": 5, "tap_neutral": 0, "tap_pos": 1}
RATIO = {**RANGE, "tap_changer_type": "Ratio", "tap_step_percent": 1.5, "tap_step_degree": 0.0}
LIMITS = {"min_p_mw": 0, "max_p_mw": 60, "min_q_mvar": -90, "max_q_mvar": 90}


@pytest.fixture(scope="module")
def substation():
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 5, [110, 110, 20, 20, 10], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.02, **LIMITS)
    pp.create_gen(net, 1, 10, 1.015, **LIMITS)
    pp.create_line_from_parameters(net, 0, 1, 20, 0.1, 0.4, 10, 0.5)
    pp.create_line_from_parameters(net, 2, 3, 3, 0.1, 0.3, 200, 0.5)
    pp.create_transformer_from_parameters(net, 0, 2, 40, 115, 21, 0.3, 12, 30, 0.2, tap_side="hv", **RATIO)
    pp.create_transformer3w_from_parameters(
        net,
        1,
        3,
        4,
        112,
        20.5,
        10.5,
        40,
        25,
        15,
        10,
        11,
        12,
        0.3,
        0.31,
        0.32,
        30,
        0.2,
        tap_side="hv",
        **RATIO,
    )
    pp.create_loads(net, [2, 3, 4], [12, 9, 4], [4, 3, 1])
    pp.create_shunt(net, 2, -1.5, vn_kv=21, step=1, max_step=3)
    return net


@pytest.fixture
def net(substation):
    return copy.deepcopy(substation)


def read(net, rules="file"):
    findings = Findings()
    grid, state, _ = read_pandapower(net, findings, rules)
    return grid, state, " ".join(findings.warnings)


def changed(net, table, **columns):
    net = copy.deepcopy(net)
    for column, values in columns.items():
        net[table][column] = values
    return net


def flow(net):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False)
    return net


def assert_same_results(
    ours, theirs, tables=("bus", "line", "trafo", "trafo3w", "load", "shunt", "ext_grid")
):
    for table in tables:
        expected = theirs[f"res_{table}"]
        found = ours[f"res_{table}"].loc[expected.index, expected.columns]
        assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4, nan_ok=True), table


def assert_same_branches(grid, positions, moved):
    ours, theirs = branches_at(grid, np.array(positions, dtype=float)), read(moved)[0].branches
    for name in ("r", "x", "charging", "tap", "shift", "shunt_from", "shunt_to"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-12), name


def with_table(net, table, vk_slope):
    steps = np.arange(-4, 6)
    points = {"id_characteristic": 0, "step": steps, "voltage_ratio": 1.01**steps, "angle_deg": 0.1 * steps}
    for column in net[table].filter(regex="^vkr?_(.v_)?percent"):
        points[column] = net[table][column].iat[0] * (1 + vk_slope * steps)
    net["trafo_characteristic_table"] = pd.DataFrame(points)
    return changed(
        net, table, tap_dependency_table=True, id_characteristic_table=0, tap_changer_type="Tabular"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "percent", "degrees", "is_shifter"),
    [("Ratio", 1.5, 0, False), ("Symmetrical", 1, 90, True), ("Ideal", 0, 2, True), ("Ideal", 1, 0, True)],
)
@pytest.mark.parametrize(
    ("side", "winding", "at_star"), [("hv", "hv", True), ("lv", "mv", False), ("lv", "lv", True)]
)
def test_positions_give_the_branches_of_the_moved_net(
    net, kind, percent, degrees, is_shifter, side, winding, at_star
):
    columns = {
        "tap_changer_type": kind,
        "tap_step_percent": float(percent),
        "tap_step_degree": float(degrees),
    }
    net = changed(net, "trafo", tap_side=side, **columns)
    star = {} if kind == "Ideal" else {"tap_at_star_point": at_star}
    net = changed(net, "trafo3w", tap_side=winding, **star, **columns)
    grid = read(net)[0]
    assert grid.taps.is_shifter.tolist() == [is_shifter] * 2 and grid.taps.is_discrete.all()
    assert (grid.taps.low[0], grid.taps.position[0], grid.taps.high[0]) == (-4, 1, 5)
    assert_same_branches(grid, [5, -3], changed(changed(net, "trafo", tap_pos=5), "trafo3w", tap_pos=-3))


def test_two_changers_share_a_branch(net):
    second = {name.replace("tap", "tap2"): value for name, value in RATIO.items()}
    net = changed(net, "trafo", tap2_side="lv", **second)
    grid, state, _ = read(net)
    assert_same_branches(grid, [3, -2, 1], changed(net, "trafo", tap_pos=3, tap2_pos=-2))
    fill_net_with(net, replace(state, taps=np.array([3.0, -2, 1])), 0.0)
    assert (net.trafo.tap_pos[0], net.trafo.tap2_pos[0]) == (3, -2)


@pytest.mark.slow
def test_tables_give_ratio_and_impedance(net):
    tabular = with_table(net, "trafo", 0.01)
    assert "magnetising power is off by up to 0.00" in read(tabular)[2]
    tabular = changed(tabular, "trafo", pfe_kw=0.0, i0_percent=0.0)
    grid, _, warnings = read(tabular)
    assert "magnetising" not in warnings
    assert_same_branches(grid, [-4, 1], changed(tabular, "trafo", tap_pos=-4))
    assert "lacks a position" in read(changed(tabular, "trafo", tap_max=6))[2]
    three = with_table(net, "trafo3w", 0.0)
    assert_same_branches(read(three)[0], [1, 4], changed(three, "trafo3w", tap_pos=4))
    grid, _, warnings = read(with_table(net, "trafo3w", 0.01))
    assert len(grid.taps) == 1 and "several windings" in warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    "columns",
    [{"tap_pos": 9}, {"tap_max": 1e9}, {"tap_min": np.nan}, {"tap_max": "high"}, {"tap_changer_type": None}],
)
def test_a_changer_without_a_usable_range_stays_fixed(net, columns):
    assert len(read(changed(net, "trafo", **columns))[0].taps) == 1


def test_the_competitions_rules_have_no_devices(net):
    grid, _, warnings = read(changed(net, "load", const_z_p_percent=50.0), "competition")
    assert grid.taps is None and grid.banks is None and grid.buses.load_shares is None
    assert "taken as constant power" in warnings


@pytest.mark.parametrize("winding", ["hv", "mv"])
def test_each_winding_has_its_own_rating_at_any_tap(net, winding):
    net = changed(net, "trafo3w", tap_side=winding)
    grid, moved = read(net)[0], flow(changed(changed(net, "trafo", tap_pos=-4), "trafo3w", tap_pos=5))
    limits = grid.branches.rating * rating_factors(grid) * grid.base_mva / np.sqrt(3)
    two, three = grid.taps.branch
    currents = moved.res_trafo[["i_hv_ka", "i_lv_ka"]].to_numpy()[0] * [110, 20]
    assert 100 * max(currents / limits[:, two]) == pytest.approx(moved.res_trafo.loading_percent[0])
    end, kv, rated = (0, 110, 40 / 112) if winding == "hv" else (1, 20, 25 / 20.5)
    assert limits[end, three] / kv == pytest.approx(rated / np.sqrt(3))
    assert limits[1 - end, three] > 1.5 * limits[end, three]


@pytest.mark.slow
@pytest.mark.parametrize("as_file", [False, True])
def test_controllers_give_their_bands(net, tmp_path, as_file):
    DiscreteTapControl(net, 0, 0.99, 1.02)
    ContinuousTapControl(net, [0], 1.01, side="mv", element="trafo3w")
    DiscreteShuntController(net, 0, 1.0, bus_index=3, tol=0.02)
    ConstControl(net, "load", "p_mw", 0)
    pp.to_json(net, str(tmp_path / "net.json"))
    grid, _, warnings = read(tmp_path / "net.json" if as_file else net)
    assert grid.taps.regulates.tolist() == [VOLTAGE] * 2 and grid.taps.regulated_bus.tolist() == [2, 3]
    assert pytest.approx(np.array([[0.99, 1.02], [1.0025, 1.0175]])) == grid.taps.band.T
    assert grid.banks.regulated_bus[0] == 3 and grid.banks.band[:, 0] == pytest.approx([0.98, 1.02])
    assert "automatic: controller 0; controller 1; controller 2." in warnings
    assert "left out: controller 3." in warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"), [("pandapower.control", "other"), ("vm_lower_pu", "lost"), ("0.99", "[]")]
)
def test_a_controller_that_is_not_understood_is_left_out(net, tmp_path, old, new):
    DiscreteTapControl(net, 0, 0.99, 1.02)
    document = json.loads(pp.to_json(net))
    entry = document["_object"]["controller"]
    entry["_object"] = entry["_object"].replace(old, new)
    (tmp_path / "net.json").write_text(json.dumps(document))
    case = scacopf.load_case(tmp_path / "net.json", "none")
    assert case.grid.taps.regulates[0] == NOTHING and "left out: controller 0" in " ".join(case.warnings)


def test_the_shunts_of_a_bus_add_up(net):
    pp.create_shunt(net, 2, 2.0, step=0)
    pp.create_shunt(net, 3, -1.0, p_mw=0.5)
    pp.create_shunt(net, 4, -1.0, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    points = {"id_characteristic": 0, "step": [0, 1, 2], "q_mvar": [0, -1.0, -3.0], "p_mw": 0.0}
    net["shunt_characteristic_table"] = pd.DataFrame(points)
    grid, _, warnings = read(net)
    step = 0.015 * (20 / 21) ** 2
    first = sorted(step * at - reactor for at in (-1, 0, 1, 2) for reactor in (0, 0.02))
    assert grid.banks.bus.tolist() == [2, 4] and not grid.banks.position.any() and not grid.buses.b_max.any()
    assert grid.banks.settings == pytest.approx([*first, -0.03, -0.02, 0])
    assert "of their q_mvar stay fixed: shunt 2" in warnings


def with_dependent_loads(net):
    return changed(
        net, "load", const_z_p_percent=[40.0, 0, 100], const_i_p_percent=[30.0, 0, 0], const_i_q_percent=60.0
    )


def test_dependent_loads_give_the_flow_of_runpp(net):
    net = with_dependent_loads(net)
    grid, state, warnings = read(net)
    assert grid.buses.load_shares[:, 2] == pytest.approx([0.3 + 0.6j, 0.4])
    assert "voltage-dependent" not in warnings and "runpp applies" not in warnings
    assert state.v[:5] == pytest.approx(flow(net).res_bus.vm_pu.to_numpy(), abs=1e-8)
    net.user_pf_options["voltage_depend_loads"] = False
    assert read(net)[0].buses.load_shares is None


def test_loads_count_by_their_power(net):
    pp.create_load(net, 2, 4, 0, const_z_p_percent=100)
    pp.create_sgen(net, 2, 5)
    pp.create_load(net, 3, 1, const_z_p_percent=100, controllable=True, **LIMITS)
    grid, state, warnings = read(net)
    assert grid.buses.load_shares[1, 2:4] == pytest.approx([0.25, 0])
    assert "a whole bus: bus 2; bus 3" in warnings and "whatever the voltage: load 4" in warnings
    (note,) = fill_net_with(net, state, 0.0)
    assert "at 2 of the buses" in note and net.res_load.p_mw[3] == pytest.approx(4 * state.v[2] ** 2)


def test_older_columns_hold_for_both_powers(net):
    net.load = net.load.drop(columns=net.load.filter(like="const_").columns).assign(const_z_percent=50.0)
    assert read(net)[0].buses.load_shares[:, 2] == pytest.approx([0, 0.5 + 0.5j])


def moved_state(net):
    """The net with other positions, and its flow as a state of the net's own grid."""
    moved = changed(changed(changed(net, "trafo", tap_pos=-1), "trafo3w", tap_pos=2), "shunt", step=2)
    grid, state, _ = read(moved)
    return moved, replace(state, b=grid.buses.b_shunt - read(net)[0].buses.b_shunt, taps=np.array([-1.0, 2]))


@pytest.mark.slow
def test_a_filled_net_has_the_positions_however_often_it_is_filled(net):
    net = with_dependent_loads(net)
    moved, state = moved_state(net)
    for _ in range(2):
        assert fill_net_with(net, state, 0.0) == []
        assert (net.trafo.tap_pos[0], net.trafo3w.tap_pos[0], net.shunt.step[0]) == (-1, 2, 2)
        assert_same_results(net, flow(moved))
        assert_same_results(net, flow(net))


@pytest.mark.slow
@pytest.mark.parametrize(
    "columns",
    [{}, {"tap_side": "lv"}, {"tap_changer_type": "Ideal", "tap_step_percent": 0.0, "tap_step_degree": 1.0}],
)
def test_a_new_net_has_real_changers_and_dependent_loads(net, columns):
    net = with_dependent_loads(changed(net, "trafo", pfe_kw=0.0, i0_percent=0.0, **columns))
    pp.create_load(net, 1, 5, 1, const_z_p_percent=100)
    grid, (moved, state) = read(net)[0], moved_state(net)
    built, notes = build_net(grid, state)
    assert "At 1 of the buses, voltage-dependent" in " ".join(notes)
    assert built.load.const_z_p_percent.tolist() == [0, 40, 0, 100]
    assert flow(built).res_bus.vm_pu.to_numpy() == pytest.approx(state.v, abs=1e-7)
    assert built.res_gen.p_mw.to_numpy() == pytest.approx(100 * state.p, abs=1e-5)
    assert built.trafo.tap_pos[:2].tolist() == [-1, 2]
    built.trafo.loc[0, "tap_pos"] = 3
    expected = flow(changed(moved, "trafo", tap_pos=3)).res_bus.vm_pu
    assert flow(built).res_bus.vm_pu[:5].tolist() == pytest.approx(expected.tolist(), abs=1e-7)


def test_uneven_steps_are_fixed_in_a_new_net(net):
    grid, state, _ = read(with_table(net, "trafo", 0.0))
    built, notes = build_net(grid, state)
    assert np.isnan(built.trafo.tap_pos[0]) and "1 of the tap changers" in " ".join(notes)


def state_of(net, grid, reference):
    """The flow of `reference`, which is `net` with other elements in service, on the grid of `net`."""
    solved = flow(reference)
    results = pd.concat(
        [solved.res_bus[["vm_pu", "va_degree"]], pd.DataFrame(index=range(5, len(grid.buses)))]
    )
    v, theta = np.nan_to_num(results.to_numpy().T)
    v[-1], theta[-1] = np.nan_to_num(
        solved.res_trafo3w[["vm_internal_pu", "va_internal_degree"]].to_numpy()[0]
    )
    outputs = [solved.res_ext_grid.to_numpy(), solved.res_gen[["p_mw", "q_mvar"]].to_numpy()]
    if len(net.dcline):
        outputs.append(
            -solved.res_dcline[["p_to_mw", "q_to_mvar", "p_from_mw", "q_from_mvar"]].to_numpy().reshape(2, 2)
        )
    p, q = np.nan_to_num(np.concatenate(outputs).T) / 100
    return solved, replace(read(net)[1], v=v, theta=np.radians(theta), p=p, q=q)


def outage_of(grid, *names):
    branches = tuple(at for at, name in enumerate(grid.branches.circuit) if name in names)
    return Outage("LOST", branches, tuple(at for at, name in enumerate(grid.units.id) if name in names))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "lost", "slack"),
    [
        (["T0"], ["trafo"], False),
        (["W0"], ["trafo3w"], False),
        (["E0"], ["ext_grid"], True),
        (["L0", "L1"], ["line"], True),
        (["D0F"], ["dcline"], False),
    ],
)
def test_both_nets_after_an_outage_give_its_flow(net, names, lost, slack):
    net = with_dependent_loads(net)
    net.load.loc[1, "const_i_q_percent"] = 0
    converters = {
        f"{bound}_q_{end}_mvar": q for bound, q in (("min", -50), ("max", 50)) for end in ("from", "to")
    }
    pp.create_dcline(net, 0, 3, 2, 1, 0.1, 1.02, 1.0, max_p_mw=5, **converters)
    reference, moved = moved_state(net)
    reference = changed(reference, "gen", slack=slack, vm_pu=1.01, p_mw=14.0)
    for table in lost:
        reference[table]["in_service"] = False
    grid = read(net)[0]
    solved, state = state_of(net, grid, reference)
    state, outage = replace(state, b=moved.b, taps=moved.taps), outage_of(grid, *names)
    notes = apply_outage(net, "file", outage, state)
    assert not any("differ" in note for note in notes)
    assert_same_results(net, solved)
    assert_same_results(flow(net), solved)
    branches = replace(grid.branches, in_service=~np.isin(range(len(grid.branches)), outage.branches))
    units = replace(grid.units, in_service=~np.isin(range(len(grid.units)), outage.units))
    built, _ = build_net(replace(grid, branches=branches, units=units), state)
    assert np.nan_to_num(flow(built).res_bus.vm_pu.to_numpy()) == pytest.approx(state.v, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("leg", [0, 1, 2])
def test_a_lost_winding_is_the_loss_of_its_branch(net, leg):
    grid, start, _ = read(net)
    branch = outage_of(grid, "W0").branches[leg]
    branches = replace(grid.branches, in_service=np.arange(len(grid.branches)) != branch)
    built, _ = build_net(replace(grid, branches=branches), start)
    v, theta = np.nan_to_num(built.res_bus[["vm_pu", "va_degree"]].to_numpy().T)
    apply_outage(net, "file", Outage("WINDING", (branch,)), replace(start, v=v, theta=np.radians(theta)))
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(
        built.res_bus.vm_pu[:5].to_numpy(), abs=1e-7, nan_ok=True
    )


def test_changes_of_loads_shunts_and_limits_reach_the_net(net):
    net = with_dependent_loads(net)
    reference = changed(net, "load", in_service=[True, True, False], scaling=[1.5, 1, 1])
    pp.create_shunt(reference, 3, 1.0)
    solved, state = state_of(net, read(net)[0], reference)
    loads = ((4, 0.04, 0.01), (2, -0.06, -0.02))
    outage = Outage("EVENT", loads=loads, shunts=((3, 0, 0.01, 0, 0),), limits=((1, 0.0, 0.1),))
    notes = " ".join(apply_outage(net, "file", outage, state))
    assert "change of load" in notes and "change of shunt" in notes
    assert not net.load.in_service[2] and net.gen.max_p_mw[0] == pytest.approx(10)
    assert_same_results(net, solved, ("bus", "line", "trafo", "ext_grid"))


@pytest.mark.parametrize("spared", ["units", "branches"])
def test_an_xward_keeps_its_load_and_shunt(net, spared):
    reference = copy.deepcopy(net)
    pp.create_ward(reference, 3, 1, 0.5, 0.4, 0.2)
    pp.create_xward(net, 3, 1, 0.5, 0.4, 0.2, 0.1, 2, 1.0)
    grid, state, _ = read(net)
    apply_outage(net, "file", replace(outage_of(grid, "X0"), **{spared: ()}), state)
    assert_same_results(net, flow(reference), ("bus", "line"))
