"""Whole programs: their derivatives against finite differences, and their values against the score."""

from dataclasses import replace

import numpy as np
import pytest
from extensive.form import ExtensiveForm
from extensive.smoothing import SmoothClip

from scacopf.decomposition.base_case import BaseCase, flat_start
from scacopf.formats.case import load_case
from scacopf.formulation.network import Scope
from scacopf.physics.score import base_score
from scacopf.physics.situation import Situation

STEP = 1e-6


@pytest.fixture(scope="module")
def case(data):
    """With fixed shunts, phase shifts and cubic costs added, so that no term is zero."""
    case, random = load_case(data / "ieee14"), np.random.default_rng(0)
    grid = case.grid
    g_shunt, b_shunt = random.uniform(-0.1, 0.1, (2, len(grid.buses)))
    grid = replace(
        grid,
        buses=replace(grid.buses, g_shunt=g_shunt, b_shunt=b_shunt),
        branches=replace(grid.branches, shift=random.uniform(-0.1, 0.1, len(grid.branches))),
        costs=replace(grid.costs, polynomial=random.uniform(-50, 50, (len(grid.units), 4))),
    )
    return replace(case, grid=grid)


@pytest.fixture(scope="module", params=["base case", "extensive form"])
def program(request, case):
    intact = Situation.intact(case.grid)
    if request.param == "base case":
        return BaseCase(intact, case.start, Scope.whole(case.grid)).program
    return ExtensiveForm(intact, case.outages[1:3], case.start).program


@pytest.fixture(params=range(3))
def sample(request, program):
    random = np.random.default_rng(request.param)
    shift, direction = random.normal(size=(2, len(program.start)))
    return program.start + 0.05 * shift, direction, random.normal(size=len(program.row_lower))


def difference(function, x, direction):
    return (function(x + STEP * direction) - function(x - STEP * direction)) / (2 * STEP)


def test_gradient(program, sample):
    x, direction, _ = sample
    direction = direction / (1 + np.abs(program.cost))  # Or the penalties would drown the costs.
    x = np.where(program.cost > 1e4, 0.0, x)
    assert program.gradient(x) @ direction == pytest.approx(
        difference(program.objective, x, direction), rel=1e-5
    )


def test_jacobian(program, sample):
    x, direction, _ = sample
    expected = difference(program.constraints, x, direction)
    assert program.jacobian(x) @ direction == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_hessian_of_the_lagrangian(program, sample):
    x, direction, multipliers = sample
    weight = 0.01
    hessian = program.hessian_layout.matrix(program.hessian_entries(x, multipliers, weight))
    expected = difference(
        lambda x: weight * (program.gradient(x) - program.cost) + program.jacobian(x).T @ multipliers,
        x,
        direction,
    )
    assert hessian @ direction == pytest.approx(expected, rel=1e-6, abs=1e-5)


@pytest.mark.slow
def test_convex_hessian_is_symmetric_and_positive_semidefinite(program, sample):
    x, _, multipliers = sample
    hessian = program.convex_hessian(x, multipliers).toarray()
    assert np.allclose(hessian, hessian.T)
    assert np.linalg.eigvalsh(hessian).min() > -1e-9 * np.abs(hessian).max()


@pytest.mark.parametrize("flat", [False, True])
def test_any_state_is_feasible_at_its_score(case, flat):
    intact = Situation.intact(case.grid)
    state = flat_start(intact) if flat else case.start
    base = BaseCase(intact, state, Scope.whole(case.grid))
    program, rows = base.program, base.program.constraints(base.program.start)
    assert (program.row_lower - 1e-9 <= rows).all() and (rows <= program.row_upper + 1e-9).all()
    assert program.objective(program.start) == pytest.approx(base_score(intact, state), rel=1e-9)


@pytest.mark.parametrize("epsilon", [3e-2, 3e-5])
def test_smoothing_moves_a_clip_by_at_most_half_of_epsilon(epsilon):
    wanted, places = np.linspace(-2, 2, 41), np.arange(41)
    clip = SmoothClip(places, places, np.full(41, -0.5), np.full(41, 1.0), epsilon)
    assert clip.values(wanted) == pytest.approx(np.clip(wanted, -0.5, 1.0), abs=epsilon / 2)
