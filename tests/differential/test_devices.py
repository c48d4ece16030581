"""Taps, loads that depend on the voltage, remote regulation and switched banks, after every outage."""

import copy

import numpy as np
import pandapower as pp
import pypowsybl
import pytest
from pandapower.control import DiscreteTapControl
from pypowsybl import loadflow

import scacopf
from scacopf.analysis.replay import Replay
from scacopf.storage.folder import RunFolder

RING = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 4)]


def true_states(source, folder, **options):
    """By the lost branch's place in the grid. Only lines are lost."""
    scacopf.assess(
        source, out=folder, options=scacopf.Options(workers=1, contingencies="branches", **options)
    )
    replay = Replay(RunFolder(folder))
    grid = replay.case.grid
    lines = {
        k: each.branches[0]
        for k, each in enumerate(replay.case.outages)
        if not grid.branches.is_transformer[each.branches[0]]
    }
    assert len(lines) == len(RING)
    return grid, replay.base, {branch: replay.response(k).true.state for k, branch in lines.items()}


def ring_net(seed):
    random, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 110, index=[1, 2, 3, 4], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 1, vm_pu=1.02)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    for ends in RING:
        pp.create_line_from_parameters(net, *ends, random.uniform(25, 60), 0.12, 0.39, 9, 0.6)
    for high, side in ((3, "hv"), (4, "lv")):
        low = pp.create_bus(net, 20, index=high + 2, min_vm_pu=0.9, max_vm_pu=1.1)
        changer = {
            "tap_side": side,
            "tap_neutral": 0,
            "tap_min": -9,
            "tap_max": 9,
            "tap_pos": 0,
            "tap_step_percent": 1.0,
        }
        pp.create_transformer_from_parameters(
            net, high, low, 80, 110, 20, 0.3, 14, 30, 0.05, tap_changer_type="Ratio", **changer
        )
        shares = {f"const_{kind}_{part}_percent": random.uniform(0, 50) for kind in "zi" for part in "pq"}
        pp.create_load(net, low, random.uniform(35, 55), random.uniform(10, 25), **shares)
    return net


def assert_runpp_agrees(net, grid, states, **options):
    for line, state in states.items():
        after = copy.deepcopy(net)
        after.line.loc[line, "in_service"] = False
        pp.runpp(after, numba=False, tolerance_mva=1e-9, max_iteration=100, **options)
        assert state.v == pytest.approx(after.res_bus.vm_pu[grid.buses.number].to_numpy(), abs=1e-7)
        assert state.taps is None or state.taps == pytest.approx(after.trafo.tap_pos.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_loads_that_depend_on_the_voltage_are_those_of_pandapower(seed, tmp_path):
    grid, _, states = true_states(net := ring_net(seed), tmp_path)
    assert_runpp_agrees(net, grid, states)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_regulating_taps_end_where_pandapowers_controllers_do(seed, tmp_path):
    net = ring_net(seed)
    for trafo in net.trafo.index:
        DiscreteTapControl(net, trafo, 0.99, 1.01)
    grid, base, states = true_states(net, tmp_path, after_outage="automatic")
    pp.runpp(net, numba=False, run_control=True, max_iteration=100)
    assert base.taps == pytest.approx(net.trafo.tap_pos.to_numpy()) and base.taps.all()
    assert any((state.taps != base.taps).any() for state in states.values())
    assert_runpp_agrees(net, grid, states, run_control=True)


@pytest.mark.slow
def test_a_dispatch_with_free_taps_has_the_flows_of_pandapower(tmp_path):
    net = ring_net(0)
    result = scacopf.solve(net, tmp_path, scacopf.Options(workers=1, contingencies="none", controls="taps"))
    result.fill(net)
    assert net.trafo.tap_pos.all() and (net.trafo.tap_pos % 1 == 0).all()
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=100)
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(result.buses.v_pu.to_numpy(), abs=1e-5)


def ring_raw(seed, remote=False, control=0, mode=0):
    """Plants at buses 7 and 8 can hold bus 2, a tap changer bus 5, and a bank bus 6."""
    random = np.random.default_rng(seed)
    kinds = {1: 3, 7: 2, 8: 2}
    buses = [
        f"{n},'B{n}',{110 if n < 5 else 20},{kinds.get(n, 1)},1,1,1,1,0,1.2,0.8,1.2,0.8" for n in range(1, 9)
    ]
    loads = [
        f"{n},'1',1,1,1,{random.uniform(35, 55):.2f},{random.uniform(15, 30):.2f},0,0,0,0,1,1" for n in (5, 6)
    ]
    shares, limit = (60, 40), (90, random.uniform(6, 8))
    units = ["1,'1',60,0,900,-900,1.02,0,100,0,1,0,0,1,1,100,900,0,1,1"] + [
        f"{n},'1',10,0,{most:.2f},{-most:.2f},1.01,{2 * remote},100,0,1,0,0,1,1,{share},10,10,1,1"
        for n, share, most in zip((7, 8), shares, limit, strict=True)
    ]
    lines = [
        f"{i},{j},'1',0.03,{random.uniform(0.08, 0.2):.4f},0.01,200,200,200,0,0,0,0,1,1,0,1,1"
        for i, j in RING
    ]
    transformers = [
        f"{i},{j},0,'1',1,1,1,0,0,2,'',1,1,1\n0,0.15,100\n1,0,0,200,200,200,{code},{j},1.1,0.9,1.01,0.99,21,0,0,0,0\n1,0"
        for i, j, code in ((3, 5, control), (4, 6, 0), (2, 7, 0), (2, 8, 0))
    ]
    banks = [f"6,{mode},0,1,1.0,0.98,0,100,'',0,9,4"]
    sections = [buses, loads, [], units, lines, transformers, *[[]] * 10, banks, [], []]
    return "0,100,33,0,0,50\n\n\n" + "".join("\n".join([*rows, "0\n"]) for rows in sections) + "Q\n"


def powsybl_flow(network, lost=None, **switches):
    """The voltages by bus number, and the plants' reactive outputs."""
    lines = network.get_lines().index
    network.update_lines(
        id=lines, connected1=[each != lost for each in lines], connected2=[each != lost for each in lines]
    )
    provider = {
        "newtonRaphsonConvEpsPerEq": "1e-11",
        "maxOuterLoopIterations": "100",
        "slackBusPMaxMismatch": "1e-7",
        "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
        "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
        "incrementalTransformerRatioTapControlOuterLoopMaxTapShift": "1",
        "slackBusSelectionMode": "FIRST",
    }
    parameters = loadflow.Parameters(distributed_slack=False, provider_parameters=provider, **switches)
    assert loadflow.run_ac(network, parameters)[0].status.name == "CONVERGED"
    buses = network.get_bus_breaker_view_buses()
    v = (buses.v_mag / buses.voltage_level_id.map(network.get_voltage_levels().nominal_v))[
        [f"B{n}" for n in range(1, 9)]
    ]
    return v.to_numpy(), -network.get_generators().q.to_numpy()[1:] / 100


@pytest.mark.parametrize("seed", range(3))
def test_plants_share_a_remote_bus_as_in_powsybl(seed, tmp_path):
    (path := tmp_path / "ring.raw").write_text(ring_raw(seed, remote=True))
    _, base, states = true_states(path, tmp_path / "run")
    network = pypowsybl.network.load(path)
    plants = network.get_generators().index[1:]
    network.create_extensions("coordinatedReactiveControl", generator_id=plants, q_percent=[60.0, 40.0])
    del states[0]  # powsybl measures bus 2 at the end of that line, and stops regulating without it.
    for line, state in {None: base, **states}.items():
        v, q = powsybl_flow(network, None if line is None else network.get_lines().index[line])
        assert state.v == pytest.approx(v, abs=1e-6) and state.q[1:] == pytest.approx(q, abs=1e-5)
    ratios = [state.q[1] / state.q[2] for state in states.values()]
    assert min(ratios) == pytest.approx(1.5) and max(ratios) > 1.6


@pytest.mark.parametrize("seed", range(3))
def test_a_regulating_tap_ends_where_that_of_powsybl_does(seed, tmp_path):
    (path := tmp_path / "ring.raw").write_text(ring_raw(seed, control=1))
    _, base, states = true_states(path, tmp_path / "run", after_outage="automatic")
    network = pypowsybl.network.load(path)
    assert base.v == pytest.approx(powsybl_flow(network, transformer_voltage_control_on=True)[0], abs=1e-6)
    assert any(state.taps != base.taps for state in states.values())
    for line, state in states.items():
        network.update_ratio_tap_changers(
            id=network.get_ratio_tap_changers().index, tap=[int(base.taps[0]) - 1]
        )
        v, _ = powsybl_flow(network, network.get_lines().index[line], transformer_voltage_control_on=True)
        assert state.v == pytest.approx(v, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_bank_ends_at_the_first_block_that_powsybls_controller_accepts(seed, tmp_path):
    """Once that controller acts, it goes on to the middle of the band, where a real one stops at the edge."""
    (path := tmp_path / "ring.raw").write_text(ring_raw(seed, mode=1))
    _, base, states = true_states(path, tmp_path / "run", after_outage="automatic")
    network = pypowsybl.network.load(path)

    def voltages(line, b, acts=True):
        network.update_shunt_compensators(
            id=network.get_shunt_compensators().index, section_count=[round(b / 0.04) + 1]
        )
        return powsybl_flow(
            network, network.get_lines().index[line], shunt_compensator_voltage_control_on=acts
        )[0]

    assert any(state.b[5] > base.b[5] for state in states.values())
    for line, state in states.items():
        assert state.v == pytest.approx(voltages(line, state.b[5]), abs=1e-6)
        if state.b[5] > base.b[5]:
            assert (
                voltages(line, state.b[5] - 0.04)[5] > voltages(line, state.b[5] - 0.04, acts=False)[5] + 1e-3
            )
