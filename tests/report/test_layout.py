import networkx as nx
import numpy as np
import pytest
from scipy.spatial import KDTree, procrustes
from scipy.spatial.distance import pdist, squareform

import scacopf
from scacopf.report.layout import place_buses


def place(count, pairs, length=None):
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    places = place_buses(count, *ends.T, np.ones(len(ends)) if length is None else np.array(length))
    return np.c_[places.real, places.imag]


def lattice(columns, rows):
    bus = np.arange(columns * rows).reshape(rows, columns)
    pairs = np.r_[np.c_[bus[:, :-1].ravel(), bus[:, 1:].ravel()], np.c_[bus[:-1].ravel(), bus[1:].ravel()]]
    return pairs, np.c_[bus.ravel() % columns, bus.ravel() // columns]


def closest(points):
    return KDTree(points).query(points, 2)[0][:, 1].min()


@pytest.mark.parametrize(("columns", "rows"), [(8, 5), (50, 30)])
def test_a_lattice_gets_its_own_shape_and_lies_flat(columns, rows):
    pairs, true_points = lattice(columns, rows)
    points = place(columns * rows, pairs)
    assert procrustes(true_points, points)[2] < 0.01
    assert np.ptp(points[:, 0]) > np.ptp(points[:, 1])


def test_a_real_grid_is_drawn_as_truly_as_by_kamada_and_kawai(data):
    branches = scacopf.load_case(data / "ieee118", "none").grid.branches
    pairs = np.c_[branches.from_bus, branches.to_bus]
    graph = nx.Graph(pairs.tolist())
    hops = squareform(nx.floyd_warshall_numpy(graph, range(118)))

    def stress(points):
        """At the best scale."""
        ratio = pdist(points) / hops
        return 1 - ratio.mean() ** 2 / np.mean(ratio**2)

    reference = nx.kamada_kawai_layout(graph)
    points = place(118, pairs)
    assert stress(points) < 1.1 * stress([reference[bus] for bus in range(118)])
    assert closest(points) > 0.1
    assert np.array_equal(points, place(118, pairs))


def test_branches_get_their_lengths_whether_parallel_or_not():
    points = place(3, [(0, 1), (1, 0), (1, 1), (1, 2)], [1.0, 1.0, 1.0, 3.0])
    assert np.linalg.norm(np.diff(points, axis=0), axis=1) == pytest.approx([1, 3], rel=0.02)


def test_islands_lie_apart():
    pairs, _ = lattice(5, 5)
    points = place(53, np.r_[pairs, pairs + 25])
    assert KDTree(points[:25]).query(points[25:])[0].min() > 1
    assert closest(points) > 0.5


@pytest.mark.parametrize("count", [0, 1, 2, 3, 400])
@pytest.mark.parametrize("shape", ["no branches", "star", "chain"])
def test_every_bus_has_a_place_of_its_own(count, shape):
    pairs = [] if shape == "no branches" else [(0 if shape == "star" else k - 1, k) for k in range(1, count)]
    points = place(count, pairs)
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(3), axis=0)) == count
