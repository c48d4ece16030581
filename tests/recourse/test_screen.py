"""The screen against pandapower's power flow, with distributed slack and reactive limits."""

from dataclasses import replace

import numpy as np
import pytest

from scacopf.grid import Outage
from scacopf.physics.score import hard_violations, soft_violations
from scacopf.physics.situation import Situation
from scacopf.recourse.screen import Screen

KILOVOLTS = 100.0


def pandapower_flow(grid, base, outage):
    pandapower = pytest.importorskip("pandapower")
    mva, buses, units, branches = grid.base_mva, grid.buses, grid.units, grid.branches
    net, ohms = pandapower.create_empty_network(sn_mva=mva, f_hz=50), KILOVOLTS**2 / mva
    every = pandapower.create_buses(net, len(buses), KILOVOLTS)
    pandapower.create_loads(net, every, buses.p_load * mva, buses.q_load * mva)
    pandapower.create_shunts(net, every, -(buses.b_shunt + base.b) * mva)
    for k in np.setdiff1d(np.arange(len(branches)), outage.branches):
        ends, r, x = (branches.from_bus[k], branches.to_bus[k]), branches.r[k], branches.x[k]
        if branches.is_transformer[k]:
            pandapower.create_transformer_from_parameters(
                net, *ends, mva, KILOVOLTS * branches.tap[k], KILOVOLTS, 100 * r, 100 * np.hypot(r, x), 0, 0
            )
        else:
            nanofarads = 1e9 * branches.charging[k] / ohms / (2 * np.pi * net.f_hz)
            pandapower.create_line_from_parameters(net, *ends, 1, r * ohms, x * ohms, nanofarads, 1)
    for k in range(len(units)):
        pandapower.create_gen(
            net,
            units.bus[k],
            base.p[k] * mva,
            base.v[units.bus[k]],
            min_q_mvar=units.q_min[k] * mva,
            max_q_mvar=units.q_max[k] * mva,
            slack=k == 0,
            slack_weight=units.participation[k],
            in_service=k not in outage.units,
        )
    pandapower.runpp(
        net,
        distributed_slack=True,
        enforce_q_lims=True,
        numba=False,
        lightsim2grid=False,
        tolerance_mva=1e-10,
    )
    return net


def screened(grid, base, outage):
    screen = Screen(Situation.intact(grid))
    screen.move_to(base)
    return screen.solve(screen.equations(outage))


@pytest.mark.parametrize(
    "outage", [Outage("line", branches=(2,)), Outage("unit", units=(2,))], ids=["line", "unit"]
)
def test_matches_pandapower(case, outage):
    """The shunts are frozen, as pandapower's are, and one unit is left little reactive room."""
    base, grid = case.start, case.grid
    q_max = grid.units.q_max.copy()
    q_max[1] = base.q[1] + 0.01
    buses = replace(grid.buses, b_min=base.b, b_max=base.b)
    grid = replace(grid, buses=buses, units=replace(grid.units, q_max=q_max, q_min=grid.units.q_min - 1))
    state, net = screened(grid, base, outage).state(), pandapower_flow(grid, base, outage)

    assert np.isclose(state.q, q_max).any(), "no reactive limit binds"
    assert state.v == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert state.theta - state.theta[0] == pytest.approx(
        np.radians(net.res_bus.va_degree.to_numpy()), abs=1e-7
    )
    assert state.p == pytest.approx(net.res_gen.p_mw.to_numpy() / grid.base_mva, abs=1e-7)
    assert state.q == pytest.approx(net.res_gen.q_mvar.to_numpy() / grid.base_mva, abs=1e-7)


def test_every_single_outage_gives_a_legal_state_at_the_penalty_claimed(case, insecure):
    grid = case.grid
    outages = [Outage(f"branch {k}", branches=(k,)) for k in range(len(grid.branches))]
    outages += [Outage(f"unit {k}", units=(k,)) for k in range(len(grid.units))]
    for outage in outages:
        flow, situation = screened(grid, insecure, outage), Situation.intact(grid).after(outage)
        state = flow.state()
        assert max(part.max() for part in hard_violations(situation, state, insecure).values()) < 1e-9, outage
        penalty = soft_violations(situation, state).penalty(grid)
        assert flow.penalty == pytest.approx(penalty, rel=1e-6, abs=1e-2), outage
