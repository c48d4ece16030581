from dataclasses import replace

import numpy as np
import pytest

from scacopf.formats.case import load_case
from scacopf.physics.flows import TO_BUS_VARIABLES, ends_of

STEP = 1e-6


@pytest.fixture(params=range(3))
def sample(request, data):
    """Ends with taps, phase shifts and shunts; a point (v, θ); and a direction."""
    random = np.random.default_rng(request.param)
    grid = load_case(data / "ieee14").grid
    tap, shift, conductance, susceptance = random.uniform(-0.1, 0.1, (4, len(grid.branches)))
    shunt = conductance + 1j * susceptance
    branches = replace(grid.branches, tap=1 + tap, shift=shift, shunt_from=shunt, shunt_to=shunt[::-1])
    point = random.uniform(-0.2, 0.2, (2, len(grid.buses))) + [[1], [0]]
    return branches, point, random.normal(size=point.shape)


def seen_from(ends, direction):
    v, theta = direction
    return TO_BUS_VARIABLES.T @ [v[ends.near], v[ends.far], theta[ends.near], theta[ends.far]]


def difference(function, point, direction):
    return (function(*(point + STEP * direction)) - function(*(point - STEP * direction))) / (2 * STEP)


def test_gradient_matches_finite_differences(sample):
    branches, point, direction = sample
    ends = ends_of(branches)
    slope = (ends.gradient(*point) * seen_from(ends, direction)).sum(axis=0)
    assert slope == pytest.approx(difference(ends.power, point, direction), abs=1e-7)


def test_hessian_matches_finite_differences(sample):
    branches, point, direction = sample
    ends = ends_of(branches)
    real, reactive = (ends.hessian(*point, np.full(len(ends), weight)) for weight in (1.0, -1j))
    slope = ((real + 1j * reactive) * seen_from(ends, direction)).sum(axis=1)
    assert slope == pytest.approx(difference(ends.gradient, point, direction), abs=1e-7)


def test_a_branch_loses_what_its_elements_draw(sample):
    branches, (v, theta), _ = sample
    at_from, at_to = (v * np.exp(1j * theta))[[branches.from_bus, branches.to_bus]]
    inner = at_from / (branches.tap * np.exp(1j * branches.shift))
    drawn = (
        abs(inner - at_to) ** 2 / (branches.r - 1j * branches.x)
        - 0.5j * branches.charging * (abs(inner) ** 2 + abs(at_to) ** 2)
        + np.conj(branches.shunt_from) * abs(at_from) ** 2
        + np.conj(branches.shunt_to) * abs(at_to) ** 2
    )
    assert ends_of(branches).power(v, theta).reshape(2, -1).sum(axis=0) == pytest.approx(drawn)
