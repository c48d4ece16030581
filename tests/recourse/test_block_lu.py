import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from scacopf.recourse.block_lu import MINIMUM_FILL_ROWS, BlockLU

ROWS = 60


def random_system(seed):
    """A pattern with several components and some lone rows, and dominant blocks on it."""
    random = np.random.default_rng(seed)
    links = sparse.coo_array((np.ones(70), random.integers(ROWS, size=(2, 70))), shape=(ROWS, ROWS))
    pattern = sparse.csr_array(links + links.T + sparse.eye_array(ROWS))
    row = np.repeat(np.arange(ROWS), np.diff(pattern.indptr))
    entries = random.normal(size=(pattern.nnz, 4)) + np.outer(row == pattern.indices, [0, 9, -9, 0])
    return pattern, row, entries, BlockLU(pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32))


def dense(pattern, entries):
    return sparse.bsr_array((entries.reshape(-1, 2, 2), pattern.indices, pattern.indptr)).toarray()


@pytest.mark.parametrize("seed", range(5))
def test_solves_agree_with_dense_ones_after_a_partial_update(seed):
    pattern, row, entries, lu = random_system(seed)
    assert lu.factor(entries, lu.affected(np.ones(ROWS, dtype=bool)))
    changed = np.isin(np.arange(ROWS), [3, 41])
    entries[changed[row]] *= 1.7
    rows = lu.affected(changed)
    assert len(rows) < ROWS / 2
    assert lu.factor(np.where(np.isin(row, rows)[:, None], entries, np.nan), rows)

    right = np.random.default_rng(seed).normal(size=(ROWS, 2))
    plain, transposed = right.copy(), right.copy()[None]
    lu.solve(plain)
    lu.solve_transposed(transposed)
    matrix = dense(pattern, entries)
    assert plain.ravel() == pytest.approx(np.linalg.solve(matrix, right.ravel()), abs=1e-10)
    assert transposed.ravel() == pytest.approx(np.linalg.solve(matrix.T, right.ravel()), abs=1e-10)


def test_a_singular_matrix_is_reported_and_leaves_no_trace():
    pattern, row, entries, lu = random_system(0)
    every = lu.affected(np.ones(ROWS, dtype=bool))
    assert lu.factor(entries, every)
    first = lu.blocks.copy()
    assert not lu.factor(entries * (row != 7)[:, None], every)
    assert lu.factor(entries, every)
    assert np.array_equal(lu.blocks, first)


@pytest.mark.slow
def test_the_minimum_fill_order_of_a_mesh_solves_as_a_general_solver_does():
    side = int(MINIMUM_FILL_ROWS**0.5) + 1
    line = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(side, side))
    pattern = sparse.csr_array(sparse.kronsum(line, line))
    random, row = np.random.default_rng(0), np.repeat(np.arange(side**2), np.diff(pattern.indptr))
    entries = random.normal(size=(pattern.nnz, 4)) + np.outer(row == pattern.indices, [0, 15, -15, 0])
    lu = BlockLU(pattern.indptr.astype(np.uint32), pattern.indices.astype(np.uint32))
    assert lu.factor(entries, lu.affected(np.ones(side**2, dtype=bool)))
    assert len(lu.blocks) < 0.4 * 2 * side**3  # The natural order fills the whole band.
    right = random.normal(size=(side**2, 2))
    matrix = sparse.bsr_array((entries.reshape(-1, 2, 2), pattern.indices, pattern.indptr)).tocsc()
    expected = spsolve(matrix, right.ravel())
    lu.solve(right)
    assert right.ravel() == pytest.approx(expected, abs=1e-10)
    rights = random.normal(size=(11, side**2, 2))  # More than one set of lanes, and the last one not full.
    expected = spsolve(matrix.T.tocsc(), rights.reshape(11, -1).T).T
    lu.solve_transposed(rights)
    assert rights.reshape(11, -1) == pytest.approx(expected, abs=1e-10)
