"""The barrier method for programs with complementarity, and its factors."""

import numpy as np
import pytest

from scacopf.formulation.blocks import Bilinear
from scacopf.optimize.homotopy import Path, follow
from scacopf.optimize.paired_ldl import PairedLdl
from scacopf.optimize.program import Builder


@pytest.mark.parametrize("seed", range(5))
def test_paired_pivots_solve_a_system_without_a_diagonal_and_give_its_inertia(seed):
    random, size = np.random.default_rng(seed), 21
    matrix = np.triu(random.normal(size=(size, size)) * (random.random((size, size)) < 0.2), 1)
    pairs = random.permutation(size)[:16].reshape(2, -1)
    partner = np.arange(size)
    partner[pairs] = pairs[::-1]
    matrix[pairs.min(axis=0), pairs.max(axis=0)] = 5.0
    diagonal = np.where(partner == np.arange(size), random.choice([-4.0, 4.0], size), 0.0)
    rows, columns = matrix.nonzero()
    factors = PairedLdl(rows, columns, partner, np.minimum(partner, np.arange(size)) < 4)
    factors.refill(matrix[rows, columns])

    whole, right = matrix + matrix.T + np.diag(diagonal), random.normal(size=size)
    assert factors.factor(diagonal).sum() == (np.linalg.eigvalsh(whole) < 0).sum()
    assert factors.solve(right) == pytest.approx(np.linalg.solve(whole, right), abs=1e-9)


def nearest_corner(target, change=lambda program: None):
    """1 + the squared distance to `target`, over a, b ≥ 0 with a·b = 0."""
    builder = Builder()
    x = builder.variables(0.0, 10.0, [1.0, 1.0])
    builder.polynomial(x, np.array([[0.0], [0.0], [1.0]]), centre=target)
    builder.offset = 1.0
    row = builder.rows(-np.inf, [0.0])
    builder.blocks.append(Bilinear(row, np.ones(1), x[:1], np.zeros(1), x[1:]))
    program, parts = builder.build(), (np.zeros(1, dtype=int), np.zeros(2, dtype=int))
    change(program)
    return follow(program, row, parts, Path(1.0, 1.0, tolerance=1e-8), np.zeros(1), 1.0, lambda _point: False)


@pytest.mark.parametrize(
    ("target", "optimum"), [((2, 1), (2, 0)), ((0.5, 3), (0, 3)), ((-1, -1), (0, 0)), ((4, -1), (4, 0))]
)
def test_it_ends_on_the_better_side_of_a_corner(target, optimum):
    point = nearest_corner(target)
    assert point.converged and point.residual < 1e-8
    assert point.x == pytest.approx(optimum, abs=1e-5)


def test_a_huge_curvature_gives_short_steps_but_no_convergence():
    def stiffen(program):
        exact = program.hessian_entries
        program.hessian_entries = lambda *arguments: 1e12 * exact(*arguments)

    assert not nearest_corner((2, 1), stiffen).converged


def test_a_variable_travels_far_on_a_tiny_slope():
    """As the pick-up of units does whose participation is a millionth of a saturated slack's."""
    builder = Builder()
    output, pick_up = builder.variables(0.0, [10.0, 1e8], [0.001, 1e3])
    builder.polynomial(np.array([output]), np.array([[0.0], [0.0], [1.0]]), centre=[5.0])
    builder.offset = 1.0
    for follower in ([output], builder.variables(-np.inf, np.inf, [0.001])):
        row = builder.rows(np.zeros(1), 0.0)
        builder.linear(row, follower, 1.0)
        builder.linear(row, [pick_up], -1e-6)
    parts = (np.zeros(2, dtype=int), np.zeros(3, dtype=int))
    none = np.empty(0, dtype=int)
    point = follow(
        builder.build(), none, parts, Path(1.0, tolerance=1e-6), np.zeros(2), 1e-4, lambda _: False
    )
    assert point.converged and point.iterations < 50
    assert point.x[pick_up] == pytest.approx(5e6, rel=1e-3)
