"""`assess` on generated nets and on pandapower's examples, against `runpp` after every outage."""

import pandapower as pp
import pandapower.networks as networks
import pytest
from pandapower.converter.matpower import to_mpc

import scacopf

from .comparison import assert_agreement, assess
from .nets import generated_net
from .runpp_flows import references

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table")


def compared(net, folder):
    result = assess(net, folder)
    assert_agreement(result, references(net, scacopf.load_case(net, "n-1")))
    return result


@pytest.mark.slow
@pytest.mark.parametrize("seed", [6, 7, 8, 14, 35])
def test_generated_nets(seed, tmp_path):
    """These seeds have every voltage level, base and loading, with undervoltages and collapses."""
    compared(generated_net(seed), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case9", "case14", "example_simple"])
def test_example_nets(name, tmp_path):
    compared(getattr(networks, name)(), tmp_path)


def two_lines(kv, ohms, sn_mva):
    net = pp.create_empty_network(sn_mva=sn_mva)
    pp.create_buses(net, 2, kv, min_vm_pu=0.95, max_vm_pu=1.1)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 1.0, 0.2 * ohms, ohms, 0.0, 1.0)
    return net


def test_a_gen_at_a_limit_in_the_base_case_keeps_its_own_set_point(tmp_path):
    """It absorbs all it can, and its bus is above 0.95 p.u. With one line less it reaches its 0.94 p.u."""
    net = two_lines(110, 40, 100)
    pp.create_ext_grid(net, 0, 1.0)
    pp.create_load(net, 1, 30, 10)
    pp.create_gen(net, 1, 0, 0.94, min_q_mvar=-5, max_q_mvar=30)
    result = compared(net, tmp_path)
    assert result.buses.v_pu[1] > 0.95 and result.secure is False
    assert result.buses.lowest_v_pu[1] == pytest.approx(0.94)


def test_a_gen_below_its_least_output_stays_there(tmp_path):
    """At its `min_p_mw` it would hide the undervoltage."""
    net = two_lines(110, 40, 100)
    pp.create_ext_grid(net, 0, 1.0)
    pp.create_load(net, 1, 40, 10)
    pp.create_gen(net, 1, 5, min_q_mvar=0, max_q_mvar=0, min_p_mw=35, max_p_mw=60)
    expected = references(net, scacopf.load_case(net, "branches"))["LINE-0-1-L0"].buses.value[1]
    assert expected < 0.95
    assert assess(net, tmp_path, "branches").buses.lowest_v_pu[1] == pytest.approx(expected, abs=1e-6)


def test_a_flat_start_across_a_vector_group_finds_the_usual_flow(tmp_path):
    net = networks.example_simple()
    to_mpc(net, str(tmp_path / "case.mat"), init="flat")
    result = assess(tmp_path / "case.mat", tmp_path / "run", "none")
    pp.runpp(net, enforce_q_lims=True, numba=False)
    # The file has no iron losses, and lets the gen share the slack.
    assert result.buses.v_pu.min() == pytest.approx(net.res_bus.vm_pu.min(), abs=0.01)


def test_a_large_base_power_hides_no_undervoltage(tmp_path):
    """Less than 1e-6 p.u. of reactive power would lift the bus to its limit."""
    net = two_lines(0.4, 0.4, 1000)
    pp.create_ext_grid(net, 0, 1.0)
    pp.create_load(net, 1, 0.02, 0.015)
    assert compared(net, tmp_path).secure is False
