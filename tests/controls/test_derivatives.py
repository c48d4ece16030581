"""The derivatives of every device, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from scacopf.decomposition.base_case import Dispatch, solve_base_case
from scacopf.decomposition.joint import Copy, JointProgram
from scacopf.formulation.network import Scope, add_point
from scacopf.optimize.program import Builder
from scacopf.physics.choices import for_dispatch
from scacopf.physics.controls import with_controls
from scacopf.physics.coupling import Coupling
from scacopf.physics.score import soft_violations
from scacopf.physics.situation import Situation
from scacopf.physics.taps import logarithms
from scacopf.recourse.flow import Controls
from scacopf.recourse.screen import Screen
from scacopf.recourse.sensitivity import Sensitivity

pytestmark = pytest.mark.slow

ALL = ("taps", "banks", "loads", "remote", "interface", "change")


@pytest.fixture(scope="module")
def study(equipped):
    case = for_dispatch(with_controls(equipped(*ALL), ["taps", "shifters", "shunts"], "units", 2.0))
    intact = Situation.intact(case.grid)
    dispatch, converged = solve_base_case(intact, case.start, {}, np.inf)
    assert converged
    units, base = case.grid.units, dispatch.state
    # Away from all limits, so that no difference crosses a corner.
    units = replace(
        units, q_min=units.q_min - 1, q_max=units.q_max + 1, p_min=units.p_min - 1, p_max=units.p_max + 1
    )
    wide = np.ones(len(base.v))
    buses = replace(case.grid.buses, v_min_emergency=0.5 * wide, v_max_emergency=1.5 * wide)
    buses = replace(buses, v_change=0.2 + 0 * buses.v_change)
    case = replace(case, grid=replace(case.grid, units=units, buses=buses))
    return (
        case,
        Situation.intact(case.grid),
        replace(base, taps=0.9 * base.taps + 0.03, b=(buses.b_min + buses.b_max) / 2),
    )


def central(function, x, step=1e-6):
    moves = step * np.eye(len(x))
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in moves]).T


def test_the_spline_meets_its_knots_and_has_its_derivatives(study):
    taps = study[0].grid.taps
    whole = np.arange(-4.0, 5.0)
    assert logarithms(taps, np.zeros(9, int), whole)[0] == pytest.approx(
        np.array([taps.log_ratio[:9], taps.log_impedance[:9]])
    )
    own, at = np.zeros(8, int), whole[:-1] + 0.37
    differences = (logarithms(taps, own, at + 1e-4) - logarithms(taps, own, at - 1e-4)) / 2e-4
    assert differences[:2] == pytest.approx(logarithms(taps, own, at)[1:], abs=1e-9)


def test_a_program_states_the_physics_of_the_score(study):
    case, intact, base = study
    builder = Builder()
    point = add_point(builder, intact, base, 1.0, Scope.whole(case.grid))
    program = builder.build()
    x = program.start.copy()
    x[point.settings[:4]] += 0.01
    x[program.cost > 0] = 0.0
    soft = soft_violations(intact, point.state(x))
    rows = program.constraints(x) - program.row_upper
    assert rows[point.balances] == pytest.approx(
        -np.array([soft.imbalance.real, soft.imbalance.imag]), abs=1e-12
    )
    assert rows[point.interfaces].ravel() == pytest.approx(intact.interface_excess(soft.flows), abs=1e-12)


def test_a_joint_program_has_its_derivatives(study):
    case, intact, base = study
    copies = {k: Copy(intact.after(case.outages[k]).following(base), base, 0.1, False, True) for k in (1, 12)}
    scope = replace(Scope.whole(case.grid), tiered=False)
    program = JointProgram(intact, Dispatch.unpriced(case.grid, base), scope, copies).base.program
    random = np.random.default_rng(0)
    x = program.start + 0.003 * random.standard_normal(len(program.start))
    weights = random.standard_normal(len(program.row_lower))
    assert np.abs(program.jacobian(x).toarray() - central(program.constraints, x)).max() < 1e-5
    hessian = program.hessian_layout.matrix(program.hessian_entries(x, weights, 0.0)).toarray()
    assert np.abs(hessian - central(lambda at: weights @ program.jacobian(at), x)).max() < 1e-4
    assert np.linalg.eigvalsh(program.convex_hessian(x, weights).toarray()).min() > -1e-7


@pytest.mark.parametrize("k", [1, 8, 13])
def test_the_limits_after_an_outage_have_their_slopes_in_u(study, k):
    case, intact, base = study
    screen, coupling, devices = Screen(intact, 1e-4), Coupling(case.grid), intact.devices

    def sensitivity_at(u):
        p, v, q, settings = base.p.copy(), base.v.copy(), base.q.copy(), devices.size * devices.of(base)
        p[coupling.units], v[coupling.buses], q[coupling.fixed_q], settings[coupling.devices] = (
            coupling.split(u)
        )
        screen.move_to(devices.into(replace(base, p=p, v=v, q=q), settings / devices.size))
        return Sensitivity(screen, screen.solve(screen.equations(case.outages[k])))

    sensitivity = sensitivity_at(u := coupling.of(base))
    keys = np.flatnonzero(np.isfinite(sensitivity.excess[: sensitivity.first_shortfall]))
    keys = keys[np.append(sensitivity.situation.live_ends, np.ones(100, bool))[keys]]
    slopes = sensitivity.in_base_case(keys, sensitivity.adjoints(keys), coupling, 0.0)
    assert np.abs(coupling.split(slopes.T)[3]).max(axis=1).min() > 1e-3
    assert np.abs(slopes - central(lambda at: sensitivity_at(at).excess[keys], u, 1e-5)).max() < 2e-4


def test_the_linearisation_foresees_what_an_injection_does(study):
    case, intact, base = study
    screen = Screen(intact, 1e-4)
    screen.move_to(base)
    flow = screen.solve(equations := screen.equations(case.outages[8]))
    sensitivity, injected = (
        Sensitivity(screen, flow),
        1e-5 * np.random.default_rng(2).standard_normal((14, 2)),
    )
    keys = sensitivity.ends + np.flatnonzero(
        np.isfinite(sensitivity.excess[sensitivity.ends : sensitivity.first_shortfall])
    )
    foreseen = sensitivity.predicted_excess(injected)[keys]
    moved = screen.solve(equations, Controls(flow.controls.b, injected @ [1, 1j]), flow)
    assert foreseen == pytest.approx(Sensitivity(screen, moved).excess[keys], abs=1e-8)
