"""The solvers for large programs, against dense algebra, PIQP and Ipopt."""

import numpy as np
import pytest
from scipy import sparse

from scacopf import load_case, timing
from scacopf.decomposition.base_case import IPOPT_OPTIONS, OBJECTIVE_SCALE, BaseCase, flat_start
from scacopf.decomposition.levels import hard_scope
from scacopf.optimize.barrier import FINISH, approach
from scacopf.optimize.ipopt import solve_with_ipopt
from scacopf.optimize.ldl import Ldl
from scacopf.optimize.program import Builder
from scacopf.optimize.qp import LARGE_ROWS, QuadraticProgram
from scacopf.physics.situation import Situation


def saddle_point_matrix(random, variables, rows):
    root = sparse.random_array((variables, variables), density=0.03, rng=random)
    jacobian = sparse.random_array((rows, variables), density=0.05, rng=random)
    return sparse.block_array([[root.T @ root, jacobian.T], [jacobian, None]], format="csc")


@pytest.mark.parametrize("seed", range(4))
def test_the_factors_solve_as_dense_algebra_does(seed):
    random = np.random.default_rng(seed)
    matrix, diagonal = saddle_point_matrix(random, 70, 40), np.repeat([0.5, -0.1], [70, 40])
    factors, inverse = Ldl(matrix, 70), np.linalg.inv(matrix.toarray() + np.diag(diagonal))
    assert factors.factor(diagonal) == 70
    right = random.normal(size=110)
    assert factors.solve(right) == pytest.approx(inverse @ right, abs=1e-9)
    some, rights = random.choice(110, 9, replace=False), random.normal(size=(9, 45))
    expected = inverse[np.ix_(some, some)] @ rights
    assert factors.solve_among(factors.ancestors(some), rights) == pytest.approx(expected, abs=1e-9)


def test_the_pivots_count_the_positive_eigenvalues():
    random = np.random.default_rng(5)
    matrix, diagonal = saddle_point_matrix(random, 70, 40), random.normal(size=110)
    expected = np.count_nonzero(np.linalg.eigvalsh(matrix.toarray() + np.diag(diagonal)) > 0)
    assert Ldl(matrix, None).factor(diagonal) == expected


def network_like_qp(seed, dense_rows):
    """A chain of equations with entries over four orders of magnitude, limits, and some dense rows."""
    random, size = np.random.default_rng(seed), 2 * LARGE_ROWS
    weights = 10 ** random.uniform(0, 4, size - 1)
    chain = sparse.diags_array([weights, -weights], offsets=[0, 1], shape=(size - 1, size), format="csr")
    matrix = sparse.vstack([chain[::2], chain[1::4], random.normal(size=(dense_rows, size))], format="csr")
    inside = matrix @ random.uniform(-0.5, 0.5, size)
    room = np.where(np.arange(len(inside)) < size // 2, 0.0, random.uniform(0.1, 1.0, len(inside)))
    hessian = sparse.diags_array(10 ** random.uniform(0, 3, size), format="csc")
    cost, bound = 1e3 * random.normal(size=size), np.ones(size)
    return QuadraticProgram(hessian, cost, matrix, inside - room, inside + room, -bound, bound, dense_rows)


@pytest.mark.parametrize(("seed", "dense_rows"), [(0, 0), (1, 5), (2, 40)])
def test_a_large_qp_has_the_optimum_that_piqp_finds(seed, dense_rows):
    qp = network_like_qp(seed, dense_rows)
    ours, theirs = qp.solve(gap=1e-2), qp.solve()
    assert ours.corrected is not None and theirs.corrected is None

    def objective(x):
        return qp.cost @ x + x @ qp.hessian @ x / 2

    assert objective(ours.x) == pytest.approx(objective(theirs.x), abs=5e-2)
    rows = qp.matrix @ ours.x
    assert (rows > qp.row_lower - 1e-4).all() and (rows < qp.row_upper + 1e-4).all()


def test_a_large_qp_without_a_solution_says_so():
    qp = network_like_qp(3, 5)
    qp.row_lower[0] = qp.row_upper[0] = 1e6
    assert qp.solve(gap=1e-2) is None


@pytest.mark.parametrize("name", ["ieee14", "ieee118"])
def test_the_barrier_method_ends_at_the_optimum_of_ipopt(data, name):
    intact = Situation.intact(load_case(data / name).grid)
    program = BaseCase(intact, flat_start(intact), hard_scope(intact)).program
    expected = solve_with_ipopt(program, IPOPT_OPTIONS)
    near = approach(program, OBJECTIVE_SCALE, timing.unlimited, lambda *_: None)
    assert program.objective(near.x) == pytest.approx(expected.objective, rel=1e-6)

    program.start, iterations = near.x, []
    finished = solve_with_ipopt(
        program, {**IPOPT_OPTIONS, **FINISH}, np.inf, lambda k, *_: iterations.append(k), near.multipliers
    )
    assert finished.solved and max(iterations) <= 10
    assert finished.objective == pytest.approx(expected.objective, rel=1e-7)


def test_the_barrier_method_gives_up_on_a_program_without_a_solution():
    builder = Builder()
    builder.linear(builder.rows(5.0, 5.0), builder.variables(0.0, 1.0, cost=1.0), 1.0)
    assert approach(builder.build(), 1.0, timing.unlimited, lambda *_: None) is None
