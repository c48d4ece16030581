"""Places for the buses of a grid that has no coordinates.

Distances on the page should be those along the branches. Pivot MDS (Brandes and Pich) finds the outline,
and majorisation of a sparse stress (Ortmann, Klimenta and Brandes) the detail: each bus keeps its distance
from the buses nearby, and from a few pivots that stand for all the others.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from scacopf.arrays import Complexes, Floats, Ints

ALL_PIVOTS_UP_TO = 160
PIVOTS = 40
STEPS = 80
MOMENTUM = 0.8
NEARBY_PAIRS = 150_000
ISLAND_GAP = 2.0
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def place_buses(count: int, from_bus: Ints, to_bus: Ints, length: Floats) -> Complexes:
    """x + iy of each bus, in the unit of `length`, wider than high. The ends of branches are positions."""
    if count < 3:
        return np.arange(count, dtype=np.complex128)
    graph = _join_islands(_graph(count, from_bus, to_bus, length))
    pivots, distance = _pivots(graph)
    # Buses with the same neighbours start at one point, and would never part.
    start = _pivot_mds(pivots, distance) + 0.3 * np.exp(1j * GOLDEN_ANGLE * np.arange(count))
    return _lay_flat(_reduce_stress(start, graph, pivots, distance))


def _graph(count: int, from_bus: Ints, to_bus: Ints, length: Floats) -> sparse.csr_array:
    """Symmetric, without loops, and with one of any parallel branches."""
    low, high = np.minimum(from_bus, to_bus), np.maximum(from_bus, to_bus)
    _, first = np.unique(low * count + high, return_index=True)
    kept = first[low[first] != high[first]]
    # Older SciPy's graph routines take only 32-bit indices.
    ends = low[kept].astype(np.int32), high[kept].astype(np.int32)
    upper = sparse.csr_array((length[kept], ends), shape=(count, count))
    return upper + upper.T


def _join_islands(graph: sparse.csr_array) -> sparse.csr_array:
    """Ties the islands into a lattice, each at an outlying bus, so that they lie side by side."""
    islands, island = connected_components(graph, directed=False)
    if islands == 1:
        return graph
    _, first = np.unique(island, return_index=True)
    outermost_first = np.argsort(-dijkstra(graph, indices=first, min_only=True), kind="stable")
    _, outermost = np.unique(island[outermost_first], return_index=True)
    anchor = outermost_first[outermost][np.argsort(-np.bincount(island), kind="stable")]
    side = math.ceil(math.sqrt(islands))
    beside, below = np.flatnonzero(np.arange(islands) % side), np.arange(side, islands)
    ends = anchor[np.r_[beside, below]], anchor[np.r_[beside - 1, below - side]]
    return graph + _graph(graph.shape[0], *ends, np.full(len(ends[0]), ISLAND_GAP))


def _pivots(graph: sparse.csr_array) -> tuple[Ints, Floats]:
    """Buses that are far from each other, and a row of distances from each."""
    count = graph.shape[0]
    if count <= ALL_PIVOTS_UP_TO:
        return np.arange(count), dijkstra(graph)
    pivots, distance = np.zeros(PIVOTS, dtype=np.int64), np.empty((PIVOTS, count))
    nearest = dijkstra(graph, indices=0)
    for k in range(PIVOTS):
        pivots[k] = np.argmax(nearest)
        distance[k] = dijkstra(graph, indices=pivots[k])
        nearest = np.minimum(nearest, distance[k]) if k else distance[k]
    return pivots, distance


def _pivot_mds(pivots: Ints, distance: Floats) -> Complexes:
    centred = distance**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(centred @ centred.T)
    y, x = (vectors[:, -2:].T @ centred) / np.maximum(values[-2:, None], 1e-9 * values[-1]) ** 0.25
    places = x + 1j * y
    return places * distance.sum() / np.abs(places - places[pivots, None]).sum()


def _nearby_pairs(graph: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Ordered pairs of buses up to three branches apart, as far as the budget goes, and their distance."""
    count = graph.shape[0]
    edges = graph.tocoo()
    bus, other, distance = edges.row.astype(np.int64), edges.col.astype(np.int64), edges.data
    for _ in range(2):
        degree = np.diff(graph.indptr)[other]
        if degree.sum() > 4 * NEARBY_PAIRS or len(bus) > NEARBY_PAIRS / 2:
            break
        onward = graph[other].tocoo()
        bus, other = np.r_[bus, bus[onward.row]], np.r_[other, onward.col]
        distance = np.r_[distance, distance[onward.row] + onward.data]
        order = np.argsort(bus * count + other, kind="stable")
        starts = np.flatnonzero(np.diff((bus * count + other)[order], prepend=-1))
        bus, other = bus[order[starts]], other[order[starts]]
        distance = np.minimum.reduceat(distance[order], starts)
        apart = bus != other
        bus, other, distance = bus[apart], other[apart], distance[apart]
    return bus, other, distance


def _reduce_stress(start: Complexes, graph: sparse.csr_array, pivots: Ints, distance: Floats) -> Complexes:
    """Lowers Σ w·(|zᵢ − zⱼ| − d)² with w = 1/d², times the number of buses that a pivot stands for."""
    count = len(start)
    region = np.bincount(distance.argmin(axis=0), minlength=len(pivots))[:, None]
    stands_for = np.clip(distance**2 / 8, 1, np.maximum(region / 4, 1))
    weight = np.divide(stands_for, distance**2, out=np.zeros_like(distance), where=distance > 0)
    bus, other, near = _nearby_pairs(graph)
    total = (weight.sum(axis=0) + np.bincount(bus, near**-2.0, count)).astype(np.float32)
    rows = np.flatnonzero(np.diff(bus, prepend=-1))
    far_terms = weight.astype(np.float32), distance.astype(np.float32)
    near_terms = (near**-2.0).astype(np.float32), near.astype(np.float32)

    places = start.astype(np.complex64)
    step = np.zeros_like(places)
    for _ in range(STEPS * (3 if count <= ALL_PIVOTS_UP_TO else 1)):
        force = _pull(places - places[pivots, None], *far_terms).sum(axis=0)
        force += np.add.reduceat(_pull(places[bus] - places[other], *near_terms), rows)
        step = MOMENTUM * step + force / total
        places += step
    return places.astype(np.complex128)


def _pull(offset: np.ndarray, weight: np.ndarray, distance: np.ndarray) -> np.ndarray:
    return offset * (weight * (distance / (np.abs(offset) + 1e-6) - 1))


def _lay_flat(places: Complexes) -> Complexes:
    """Turns the long axis level, and puts the first bus at the upper left, whatever sign LAPACK chose."""
    places = places - places.mean()
    places *= np.exp(-0.5j * np.angle(np.sum(places**2)))
    return -(places.real * np.copysign(1, places[0].real) + 1j * places.imag * np.copysign(1, places[0].imag))
