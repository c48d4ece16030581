"""Where a study differs from `runopp` on purpose, and the loadings that it shares with `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pytest

import scacopf
from scacopf.physics.score import unit_costs

NO_Q = {"min_q_mvar": 0, "max_q_mvar": 0}
FLEXIBLE = {"controllable": True, "min_p_mw": 0, "max_p_mw": 30, **NO_Q}


@pytest.fixture(scope="module")
def pair():
    """Power costs 10 per MWh, and a line without resistance carries it."""
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 5, 0, 0.4, 0, 1.0)
    pp.create_ext_grid(net, 0, min_p_mw=-300, max_p_mw=300, min_q_mvar=-300, max_q_mvar=300)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    return net


@pytest.fixture
def net(pair):
    return copy.deepcopy(pair)


def by_pandapower(run, net):
    net = copy.deepcopy(net)
    run(net, numba=False)
    return net


def filled(net, folder, rules="file"):
    net = copy.deepcopy(net)
    case = scacopf.load_case(net, "none", rules=rules)
    result = scacopf.solve(case, folder, scacopf.Options(workers=1))
    result.fill(net)
    return net, result


def test_a_consumers_polynomial_cost_keeps_its_signs(net, tmp_path):
    pp.create_load(net, 1, 5, **FLEXIBLE)
    pp.create_storage(net, 1, 5, 50, **FLEXIBLE)
    for table in ("load", "storage"):
        pp.create_poly_cost(net, 0, table, -30, cp0_eur=7, cp2_eur_per_mw2=1)
    ours, theirs = filled(net, tmp_path)[0], by_pandapower(pp.runopp, net)
    for one, p, sign in ((ours, 10, 1), (theirs, 30, -1)):
        assert [one.res_load.p_mw[0], one.res_storage.p_mw[0]] == pytest.approx([p, p], abs=1e-2)
        assert one.res_cost == pytest.approx(2 * (sign * (7 + p**2) - 20 * p), abs=0.1)


def test_a_consumers_segments_are_ranges_of_its_own_power(net, tmp_path):
    pp.create_load(net, 1, 5, **FLEXIBLE)
    pp.create_pwl_cost(net, 0, "load", [[0, 20, -30], [20, 30, -5]])
    assert filled(net, tmp_path)[0].res_load.p_mw[0] == pytest.approx(20, abs=1e-2)
    assert by_pandapower(pp.runopp, net).res_load.p_mw[0] == pytest.approx(0, abs=1e-2)


def test_piecewise_and_polynomial_costs_mix(net):
    pp.create_load(net, 1, 40)
    pp.create_sgen(net, 1, 5, **FLEXIBLE)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 30, 2]])
    net.poly_cost["cp0_eur"] = 500.0
    assert by_pandapower(pp.runopp, net).res_cost == pytest.approx(160, abs=0.1)
    net.poly_cost["cp2_eur_per_mw2"] = 0.5
    with pytest.raises(ValueError, match="mixed"):
        by_pandapower(pp.runopp, net)
    grid = scacopf.load_case(net, "none").grid
    assert unit_costs(grid, np.array([1.0, 3.0])) == pytest.approx([650, 60])


def test_fixed_elements_are_those_of_runpp(net, tmp_path):
    pp.create_asymmetric_load(net, 1, 10, 12, 8)
    pp.create_asymmetric_sgen(net, 1, 1, 2, 3)
    pp.create_gen(net, 0, 8, scaling=0.5, **FLEXIBLE | {"controllable": False})
    pp.create_xward(net, 1, 0, 0, 0, 0, 0, 40, 1.05)
    ours, flow, theirs = filled(net, tmp_path)[0], by_pandapower(pp.runpp, net), by_pandapower(pp.runopp, net)
    for one, imported, generated in ((ours, 20, 4), (flow, 20, 4), (theirs, -8, 8)):
        assert [one.res_ext_grid.p_mw[0], one.res_gen.p_mw[0]] == pytest.approx(
            [imported, generated], abs=1e-2
        )
    assert ours.res_bus.p_mw.to_numpy() == pytest.approx(flow.res_bus.p_mw.to_numpy(), abs=1e-3)
    assert ours.res_xward.vm_internal_pu[0] == pytest.approx(1.05)
    assert abs(theirs.res_xward.vm_internal_pu[0] - 1.05) > 0.01


def test_a_dc_line_loses_what_runpp_says(net, tmp_path):
    converters = {
        f"{side}_q_{end}_mvar": q for side, q in (("min", -9), ("max", 9)) for end in ("from", "to")
    }
    pp.create_dcline(net, 0, 1, 20, 10, 1, 1.0, 1.0, max_p_mw=20, **converters)
    pp.create_poly_cost(net, 0, "dcline", -50)
    assert filled(net, tmp_path)[0].res_dcline.p_to_mw[0] == pytest.approx(-(20 * 0.9 - 1), abs=1e-2)
    assert by_pandapower(pp.runopp, net).res_dcline.p_to_mw[0] == pytest.approx(
        -(20 - 1 * 10) / 1.1, abs=1e-2
    )


def test_missing_limits(net, tmp_path):
    net.line["max_i_ka"] = 0.1
    pp.create_sgen(net, 1, 0, **FLEXIBLE)
    assert filled(net, tmp_path)[0].res_line.loading_percent[0] == pytest.approx(100, abs=1e-2)
    assert by_pandapower(pp.runopp, net).res_line.loading_percent[0] > 150
    del net.sgen["max_p_mw"]
    with pytest.raises(KeyError):
        by_pandapower(pp.runopp, net)
    assert scacopf.load_case(net, "none").grid.units.p_max[1] * 10 == pytest.approx(3000)


def with_congestion(net):
    """Free power behind a transformer, each lower winding of another, and a line to a bus of 100 kV."""
    buses = pp.create_buses(net, 4, [20, 30, 10, 100], min_vm_pu=0.8, max_vm_pu=1.25)
    tap = {"tap_side": "hv", "tap_pos": -3, "tap_neutral": 0, "tap_step_percent": 1.5}
    tap |= {"tap_changer_type": "Ratio", "max_loading_percent": 100}
    pp.create_transformer_from_parameters(
        net, 1, buses[0], 12, 115, 21, 0.3, 12, 7, 0.07, parallel=2, df=0.9, **tap
    )
    windings = (118, 31.5, 10.5, 40, 15, 8, 10, 11, 12, 0.3, 0.3, 0.3, 0, 0)
    pp.create_transformer3w_from_parameters(net, 1, *buses[1:3], *windings, tap_at_star_point=True, **tap)
    pp.create_line_from_parameters(net, 1, buses[3], 3, 0.1, 0.4, 0, 0.06, parallel=2, df=0.8)
    net.line["max_loading_percent"] = 100.0
    for bus in buses:
        pp.create_sgen(net, bus, 0, **FLEXIBLE)
    return net


def loadings(net):
    return [
        net.res_line.loading_percent[1],
        net.res_trafo.loading_percent[0],
        net.res_trafo3w.loading_percent[0],
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "measure"), [("file", "current"), ("competition", "current"), ("file", "power")]
)
def test_the_table_the_filled_net_and_runpp_give_one_loading(net, tmp_path, rules, measure):
    pp.set_user_pf_options(with_congestion(net), trafo_loading=measure)
    ours, result = filled(net, tmp_path, rules)
    table = result.branches.groupby("circuit").loading_percent.max()[["L1", "T0", "W0"]]
    assert table.tolist() == pytest.approx([100] * 3, abs=1e-3)
    assert loadings(ours) == pytest.approx([100] * 3, abs=1e-3)
    assert loadings(by_pandapower(pp.runpp, ours)) == pytest.approx([100] * 3, abs=1e-3)


def test_the_competitions_rules_name_a_loading_by_power(net):
    pp.set_user_pf_options(net, trafo_loading="power")
    warnings = scacopf.load_case(net, "none", rules="competition").warnings
    assert any("not followed: trafo_loading" in warning for warning in warnings)


@pytest.mark.slow
def test_runopp_limits_currents_at_the_voltages_of_the_buses(net):
    pp.set_user_pf_options(with_congestion(net), trafo_loading="power")
    expected = [100 * 110 / 100, 100 * 115 / 110, 100 * 31.5 / 30]
    assert loadings(by_pandapower(pp.runopp, net)) == pytest.approx(expected, abs=0.1)
