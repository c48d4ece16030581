"""The control fields of a net under both sets of rules, against pandapower's own flows."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import scacopf
from scacopf.formats.pandapower.builder import build_net
from scacopf.physics.score import unit_costs
from scacopf.physics.situation import Situation
from scacopf.recourse.power_flow import power_flow
from scacopf.recourse.screen import Screen
from scacopf.storage.fingerprint import fingerprint

TABLES = {"E": "ext_grid", "G": "gen", "S": "sgen", "B": "storage", "D": "dcline"}
TABLES |= {"L": "line", "T": "trafo", "W": "trafo3w", "Z": "impedance"}
LIMITS = {"min_p_mw": 0, "max_p_mw": 60, "min_q_mvar": -25, "max_q_mvar": 25}
CONVERTERS = {"min_q_from_mvar": -30, "max_q_from_mvar": 30, "min_q_to_mvar": -4, "max_q_to_mvar": 4}


@pytest.fixture(scope="module")
def ring():
    net = pp.create_empty_network(sn_mva=50)
    pp.create_buses(net, 4, 132, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_lines_from_parameters(net, [0, 1, 2, 3], [1, 2, 3, 0], 25, 0.08, 0.38, 10, 0.7)
    pp.create_ext_grid(net, 0, 1.03, min_p_mw=-200, max_p_mw=200, min_q_mvar=-150, max_q_mvar=150)
    pp.create_loads(net, [2, 3], [55, 35], [18, 9])
    return net


@pytest.fixture
def net(ring):
    return copy.deepcopy(ring)


def runpp(net, **options):
    net = copy.deepcopy(net)
    pp.runpp(net, enforce_q_lims=True, numba=False, lightsim2grid=False, **options)
    return net


def solved(net, folder, contingencies="none"):
    return scacopf.solve(net, folder, scacopf.Options(contingencies=contingencies, workers=1))


def warned(case, *words):
    return any(all(word in warning for word in words) for warning in case.warnings)


def assert_flows_of_runpp(net, contingencies="n-1", **options):
    """In the base case, and after every outage but that of a slack."""
    case = scacopf.load_case(net, contingencies)
    grid, units, free = case.grid, case.grid.units, 1e3 * case.grid.units.external
    lifted = {"p_min": units.p_min - free, "p_max": units.p_max + free}
    lifted |= {"q_min": units.q_min - free, "q_max": units.q_max + free}
    wide = np.ones(len(grid.buses))
    buses = replace(grid.buses, v_min_emergency=0.3 * wide, v_max_emergency=3 * wide)
    screen = Screen(Situation.intact(replace(grid, buses=buses, units=replace(units, **lifted))))
    screen.move_to(case.start)
    own = np.isin(buses.number, net.bus.index)

    def voltages(net):
        return pytest.approx(runpp(net, **options).res_bus.vm_pu[buses.number[own]].to_numpy(), abs=1e-6)

    assert screen.start.v[own] == voltages(net)
    for outage in case.outages:
        name = units.id[outage.units[0]] if outage.units else grid.branches.circuit[outage.branches[0]]
        if not units.external[list(outage.units)].any():
            after = copy.deepcopy(net)
            after[TABLES[name[0]]].loc[int(name[1:].rstrip("FT")), "in_service"] = False
            if (flow := screen.solve(screen.equations(outage))) is None:
                with pytest.raises(pp.LoadflowNotConverged):
                    runpp(after, **options)
            else:
                assert flow.v[own] == voltages(after), outage.label
    return case


@pytest.mark.slow
@pytest.mark.parametrize(("name", "contingencies"), [("case14", "n-1"), ("example_multivoltage", "branches")])
@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_example_nets_give_the_flows_of_runpp(name, contingencies):
    assert assert_flows_of_runpp(getattr(networks, name)(), contingencies).outages


@pytest.mark.slow
def test_only_gens_hold_a_voltage(net):
    pp.create_gen(net, 1, 40, 1.025, scaling=0.5, **LIMITS)
    pp.create_sgen(net, 2, 10, 40, scaling=0.5, controllable=True, **LIMITS)
    pp.create_storage(net, 3, 5, 20, q_mvar=2, controllable=True, **LIMITS)
    pp.create_asymmetric_load(net, 3, 3, 4, 5, 1, 1, 2, scaling=0.5)
    pp.create_asymmetric_sgen(net, 1, 1, 2, 3)
    case = assert_flows_of_runpp(net)
    assert case.grid.units.fixed_q.tolist() == [False, False, True, True]
    assert case.start.q[2:] * 50 == pytest.approx([12.5, -2])


def test_a_gen_at_its_reactive_limit_keeps_its_set_point(net):
    pp.create_gen(net, 2, 10, 1.06, **LIMITS)
    assert runpp(net).res_bus.vm_pu[2] < 1.05
    assert assert_flows_of_runpp(net).start.v[2] == 1.06


@pytest.mark.slow
@pytest.mark.parametrize("second", ["gen", "ext_grid"])
def test_weighted_units_share_the_slack(net, second):
    pp.create_gen(net, 3, 15, 1.02, **LIMITS)
    if second == "gen":
        pp.create_gen(net, 1, 5, 1.03, slack_weight=0.4, **LIMITS)
    else:
        pp.create_ext_grid(net, 1, 1.03, slack_weight=0.4)
    case = assert_flows_of_runpp(net, distributed_slack=True)
    assert warned(case, "Several slacks", "ext_grid 0; ext_grid 1") == (second == "ext_grid")


def test_slacks_at_different_angles_keep_their_outputs(net):
    pp.create_ext_grid(net, 1, 1.03, va_degree=-1.5)
    assert_flows_of_runpp(net, "none")


def test_each_island_has_its_own_weights(net):
    pp.create_gen(net, 1, 5, 1.03, slack_weight=0.25, **LIMITS)
    pp.create_load(net, pp.create_bus(net, 20), 7)
    pp.create_gen(net, 4, 0, slack=True, **LIMITS)
    case = scacopf.load_case(net, "none")
    alone = copy.deepcopy(net)
    alone.bus.loc[4, "in_service"] = False
    expected = runpp(alone, distributed_slack=True).res_gen.p_mw[0]
    assert not warned(case, "estimate") and case.start.p * 50 == pytest.approx([0, 5, 7])
    assert power_flow(case.grid, case.start).p[1] * 50 == pytest.approx(expected, abs=1e-5)


def test_a_slack_gen_without_a_weight_takes_all(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 0, 0, 1.03, slack=True, **LIMITS)
    pp.create_gen(net, 1, 10, 1.02, **LIMITS)
    assert assert_flows_of_runpp(net).grid.units.external.tolist() == [True, False]


def test_the_others_take_over_from_a_lost_slack_by_capacity(net, tmp_path):
    pp.create_gen(net, 1, 10, 1.03, **LIMITS)
    pp.create_gen(net, 3, 10, 1.03, **LIMITS | {"max_p_mw": 120})
    case = scacopf.load_case(net, "generators")
    screen = Screen(Situation.intact(case.grid))
    screen.move_to(case.start)
    flow = screen.solve(screen.equations(case.outages[0]))
    added = (flow.state().p - case.start.p) * 50
    assert flow.penalty == 0 and added[2] == pytest.approx(2 * added[1]) and added[1] > 23
    assert solved(net, tmp_path, "n-1").secure


def test_a_set_point_does_not_bind_after_an_outage(net, tmp_path):
    pp.create_ext_grid(net, 1, 1.03, min_p_mw=0, max_p_mw=200, min_q_mvar=-150, max_q_mvar=150)
    net.bus["min_vm_nminus1_pu"] = [np.nan, np.nan, 0.85, np.nan]
    pp.create_switch(net, 3, pp.create_bus(net, 132, min_vm_pu=0.92, max_vm_pu=1.2), "b")
    buses = scacopf.load_case(net).grid.buses
    assert buses.v_min.tolist() == [1.03, 1.03, 0.9, 0.92]
    assert buses.v_min_emergency.tolist() == [0.9, 0.9, 0.85, 0.92]
    assert buses.v_max_emergency.tolist() == [1.1] * 4
    assert solved(net, tmp_path, "n-1").secure


def test_an_xward_keeps_its_inner_voltage(net, tmp_path):
    pp.create_xward(net, 2, 3, 1, 0, 0, 2, 30, 1.01)
    before = runpp(net).res_bus.vm_pu.to_numpy()
    solved(net, tmp_path).fill(net)
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(before, abs=1e-6)


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_ratings_in_the_base_case_and_after_an_outage(net, column):
    net.line["max_loading_percent"], net.line[column] = [60, np.nan, 80, 0], [110, 120, np.nan, np.nan]
    case = scacopf.load_case(net)
    full = 0.7 * 132 * np.sqrt(3) / 50
    assert case.grid.branches.rating / full == pytest.approx([0.6, 1, 0.8, np.inf])
    assert case.grid.branches.rating_emergency / full == pytest.approx([1.1, 1.2, 0.8, np.inf])
    assert warned(case, "loaded to 100%: line 1.") and warned(case, "no limit: line 3.")
    assert warned(scacopf.load_case(net, rules="competition"), "after an outage: line 0; line 1.")


@pytest.mark.slow
@pytest.mark.parametrize("loading", ["current", "power"])
@pytest.mark.parametrize(("side", "position"), [("hv", -4), ("lv", -3), ("lv", 5)])
def test_loadings_are_pandapowers(net, loading, side, position):
    pp.set_user_pf_options(net, trafo_loading=loading)
    net.line["df"], net.line["parallel"] = 0.8, [1, 2, 1, 3]
    low, middle, third = pp.create_buses(net, 3, [20, 30, 10])
    pp.create_loads(net, [low, middle, third], [14, 9, 6], 3)
    tap = {"tap_pos": position, "tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, 1, low, 25, 138, 19, 0.3, 11, 0, 0, parallel=2, df=0.9, tap_side=side, **tap
    )
    windings = (126, 31.5, 10.5, 40, 25, 8, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0)
    pp.create_transformer3w_from_parameters(net, 3, middle, third, *windings, tap_side=side, **tap)
    case, theirs = scacopf.load_case(net, "none"), runpp(net)
    branches, v = case.grid.branches, case.start.v
    power = np.abs(Situation.intact(case.grid).flows(v, case.start.theta)).reshape(2, -1)
    carried = power / np.where(branches.limits_current, v[[branches.from_bus, branches.to_bus]], 1)
    ours = 100 * carried.max(axis=0) / branches.rating
    expected = [*theirs.res_line.loading_percent, *theirs.res_trafo.loading_percent]
    assert ours[:5] == pytest.approx(expected, rel=1e-6)
    # By power, the star point's end of a winding also carries that winding's loss.
    tolerance = 1e-6 if loading == "current" else 0.05
    assert ours[5:].max() == pytest.approx(theirs.res_trafo3w.loading_percent[0], rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("p_mw", [20, -20, 0])
def test_a_dc_line_flows_and_trips_as_in_runpp(net, p_mw):
    pp.create_dcline(net, 1, 3, 50, 1, 1, 1.0, 1.0, in_service=False)
    pp.create_dcline(net, 1, 2, p_mw, 2, 0.5, 1.02, 1.02, index=5, max_p_mw=45, **CONVERTERS)
    pp.create_sgen(net, 3, 5, controllable=True, **LIMITS)
    case = assert_flows_of_runpp(net)
    assert case.grid.units.id == ("E0", "S0", "D5T", "D5F")
    assert case.grid.links.sending.tolist() == [3 if p_mw > 0 else 2]
    assert not case.grid.units.participation[2:].any()
    assert warned(case, "p_mw of 0", "dcline 5") == (p_mw == 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sign", "greatest", "toll", "sent"),
    [(1, 45, 2, 45), (-1, 45, 0, 45), (1, 45, 40, 0), (1, np.nan, 2, 20)],
)
def test_a_dc_line_is_dispatched(net, tmp_path, sign, greatest, toll, sent):
    far = pp.create_bus(net, 132, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, far, **LIMITS)
    pp.create_sgen(net, far, 0, controllable=True, **LIMITS | {"max_p_mw": 4})
    pp.create_dcline(net, *[far, 0][::sign], 20 * sign, 2, 0.5, 1.0, 1.0, max_p_mw=greatest, **CONVERTERS)
    net.ext_grid["vm_pu"] = 1.0
    for table, index, price in (
        ("ext_grid", 0, 45),
        ("ext_grid", 1, 15),
        ("sgen", 0, 99),
        ("dcline", 0, toll),
    ):
        pp.create_poly_cost(net, index, table, price)
    result = solved(net, tmp_path)
    result.fill(net)
    again = runpp(net)
    assert net.OPF_converged and np.sign(net.dcline.p_mw[0]) == sign
    assert net.dcline.p_mw[0] == pytest.approx(sign * sent, abs=1e-3)
    assert net.res_dcline.pl_mw[0] == pytest.approx(0.02 * sent + 0.5, abs=1e-3)
    assert net.res_ext_grid.p_mw.to_numpy() == pytest.approx(again.res_ext_grid.p_mw.to_numpy(), abs=1e-3)
    assert result.cost == pytest.approx(again.res_ext_grid.p_mw @ [45, 15] + toll * sent, abs=0.1)


@pytest.mark.slow
def test_a_capability_curve_limits_a_gen(net, tmp_path):
    curve = {"p_mw": [0.0, 60.0], "q_min_mvar": [-20.0, -5.0], "q_max_mvar": [20.0, 2.0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **curve})
    pp.create_gen(
        net, 2, 40, 1.05, id_q_capability_characteristic=0, curve_style="straightLineYValues", **LIMITS
    )
    create_q_capability_characteristics_object(net)
    assert warned(assert_flows_of_runpp(net), "Capability curves give", "gen 0")
    pp.to_json(net, tmp_path / "net.json")
    assert scacopf.load_case(tmp_path / "net.json").grid.units.q_max[1] * 50 == pytest.approx(8)


def test_what_is_not_followed_is_named(net):
    net.line["max_loading_percent"] = 100.0
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    assert scacopf.load_case(net, "none").warnings == ()
    pp.create_gen(net, 0, 5, 1.01, controllable=False, slack_weight=1, **LIMITS)
    pp.create_gen(net, 1, 5, 1.15, controllable=False, reactive_capability_curve=True, **LIMITS)
    pp.create_switch(net, 2, 1, "l", in_ka=0.2)
    pp.create_dcline(net, 3, pp.create_bus(net, 132), 5, 0, 0, 1.0, 1.0, **CONVERTERS)
    pp.set_user_pf_options(net, enforce_p_lims=True)
    case = scacopf.load_case(net, "none")
    for words in (
        ("different voltage set points", "gen 0"),
        ("slack_weight is left out", "gen 0"),
        ("outside the limits", "bus 1"),
        ("curves are left out", "gen 1"),
        ("switches", "switch 0"),
        ("dead end", "dcline 0"),
        ("user_pf_options", "enforce_p_lims"),
    ):
        assert warned(case, *words), words


def test_bad_control_fields_are_refused(net):
    net.bus["min_vm_nminus1_pu"] = [0.9, 1.2, 0.9, 0.9]
    pp.create_dcline(net, 1, 2, 5, 100, 0, 1.0, 1.0, max_p_mw=10)
    with pytest.raises(scacopf.InputError, match="(?s)bus 1 has a least voltage.*loss of dcline 0"):
        scacopf.load_case(net)


@pytest.mark.parametrize("rules", ["competition", "file"])
def test_load_without_supply_is_counted(net, rules):
    cut, off = pp.create_bus(net, 132), pp.create_bus(net, 132, in_service=False)
    pp.create_loads(net, [cut, off, cut], [8, 3, 100], scaling=[0.5, 1, 1], in_service=[True, True, False])
    pp.create_motor(net, cut, 0.9, 0.8, efficiency_percent=90)
    assert scacopf.load_case(net, "none", rules=rules).unsupplied_mw == pytest.approx(8)


def with_every_device(net):
    net.line["max_loading_percent"], net.line["max_loading_percent_nminus1"] = 70.0, 115.0
    net.bus["min_vm_nminus1_pu"] = 0.85
    pp.create_gen(net, 3, 10, 1.02, **LIMITS)
    pp.create_sgen(net, 2, 10, 4, controllable=True, **LIMITS)
    pp.create_dcline(net, 1, 2, 20, 2, 0.5, 1.02, 1.02, max_p_mw=45, **CONVERTERS)
    pp.create_transformer_from_parameters(net, 1, pp.create_bus(net, 20), 25, 126, 20, 0.3, 11, 0, 0)
    pp.create_poly_cost(net, 0, "sgen", 12)
    pp.create_pwl_cost(net, 0, "dcline", [[0, 10, 1], [10, 45, 3]])
    return net


def test_a_new_net_holds_the_controls(net):
    case = scacopf.load_case(with_every_device(net), "none")
    state = power_flow(case.grid, case.start)
    again = scacopf.load_case(build_net(case.grid, state)[0], "none")
    ours, theirs = case.grid, again.grid
    assert power_flow(theirs, again.start).v == pytest.approx(state.v, abs=1e-7)
    assert unit_costs(theirs, state.p) == pytest.approx([0, 0, 120, 0, 40], abs=1e-3)
    for part, names in {
        "units": "fixed_q external p_min p_max q_min q_max participation",
        "links": "sending receiving efficiency fixed_loss",
        "branches": "rating rating_emergency",
        "buses": "v_min v_min_emergency v_max_emergency",
    }.items():
        for name in names.split():
            expected = getattr(getattr(ours, part), name)
            assert getattr(getattr(theirs, part), name) == pytest.approx(expected), name


def test_a_link_that_runs_backwards_is_exported_as_two_units(net):
    case = scacopf.load_case(with_every_device(net), "none")
    units = replace(case.grid.units, p_min=np.full(5, -4.0), p_max=np.full(5, 4.0))
    grid = replace(case.grid, units=units)
    state = power_flow(grid, replace(case.start, p=np.append(case.start.p[:3], [-0.108, 0.1])))
    built, notes = build_net(grid, state)
    assert built.dcline.empty and any("against its direction" in note for note in notes)
    assert built.res_bus.vm_pu.to_numpy() == pytest.approx(state.v, abs=1e-7)


@pytest.mark.slow
def test_the_competitions_rules_give_the_released_grids(net):
    """Stored runs know their case by these fingerprints."""
    nets = (with_every_device(net), networks.example_multivoltage(), networks.case30())
    assert [fingerprint(scacopf.load_case(one, rules="competition"))[:16] for one in nets] == [
        "cdd0817c2f2a4f05",
        "755a37455360712c",
        "fdb5be5cc69a9214",
    ]
