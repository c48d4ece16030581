"""Real positions for discrete devices: branch and bound, whose nodes are whole searches.

A node gives each device a range, within which it is continuous. A leaf has every discrete one at a real
position. The first leaf rounds the root. A large study ends there, and a small one goes on to the best
of all. A search finds a local optimum, so a node's score is a bound only in that sense.
"""

import heapq
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from scacopf import tuning
from scacopf.arrays import Flags, Floats
from scacopf.decomposition import endings
from scacopf.decomposition.context import Context
from scacopf.decomposition.descent import descend
from scacopf.decomposition.incumbent import Candidate
from scacopf.decomposition.restoration import restore
from scacopf.decomposition.search import search
from scacopf.decomposition.start import first_state, solve_without_outages
from scacopf.decomposition.state import Positions, Reason, SearchState
from scacopf.physics.devices import Devices
from scacopf.physics.rules import is_feasible
from scacopf.physics.score import base_score
from scacopf.physics.situation import Situation

WHOLE = 1e-3
"""Of a step. A device that is this near to a real position is at it."""


def has_positions(context: Context) -> bool:
    devices = context.intact.devices
    return devices is not None and bool(devices.is_control.any())


def at_node(context: Context, node: Floats) -> Context:
    intact = Situation.intact(replace(context.intact.grid, node=node))
    return replace(
        context,
        case=replace(context.case, grid=replace(context.case.grid, node=node)),
        intact=intact,
        load_range=context.load_range and replace(context.load_range, intact=intact),
    )


def at_root(context: Context) -> Context:
    devices = context.intact.devices
    return at_node(context, devices.base_range) if devices else context


def at_leaf(context: Context, state: SearchState) -> Context:
    """With the discrete devices held where the best dispatch has them."""
    if (devices := context.intact.devices) is None:
        return context
    settings = devices.of(state.best.dispatch.state)
    return at_node(context, np.where(devices.is_discrete, settings, devices.base_range))


@contextmanager
def _asking(context: Context) -> Iterator[Context]:
    """A response with continuous actions must not be written."""
    assert context.intact.devices is not None
    context.service.relaxed = relaxed = context.intact.devices.is_relaxed
    try:
        yield replace(context, drafts=None) if relaxed else context
    finally:
        context.service.relaxed = False


def search_with_positions(context: Context, state: SearchState) -> SearchState:
    """Only the root's progress is saved, and then the end."""
    if state.positions is not None:
        return state
    root = at_root(context)
    devices = root.intact.devices
    assert devices is not None
    if devices.is_relaxed and not _most_nodes(context):
        root = replace(root, tolerance_share=tuning.ROOT_ROUGHNESS * root.tolerance_share)
    with context.clock.keeping_back(tuning.ROUNDING_SHARE * devices.is_relaxed), _asking(root) as own:
        state = search(own, state)
    state = _Tree(replace(context, save=lambda *_, **__: None), devices, state).best()
    context.save(state)
    return state


def _most_nodes(context: Context) -> int:
    size = context.buses * (context.periods + len(context.case.outages))
    return min(tuning.NODE_WORK // size, tuning.MOST_NODES)


@dataclass(frozen=True, eq=False)
class _Node:
    ranges: Floats
    state: SearchState
    is_feasible: bool
    violated: int
    """Outages, in a search for a secure dispatch."""
    score: float
    objective: float
    """With the cost of steps."""

    @property
    def rank(self) -> tuple[bool, int, float]:
        return not self.is_feasible, self.violated, self.objective


class _Tree:
    def __init__(self, context: Context, devices: Devices, root: SearchState) -> None:
        self._context, self._devices = context, devices
        self._discrete: Flags = devices.is_control & devices.is_discrete
        self._root, self._nodes = self._node(at_root(context).intact, root), 0
        self._leaves: dict[bytes, _Node] = {}
        self._most_nodes = _most_nodes(context)
        self._tolerance = context.tolerance(root.best.dispatch.state)

    def best(self) -> SearchState:
        root, devices = self._root, self._devices
        # On a large grid the barrier method anchors the taps before they have stopped creeping.
        is_anchored = (
            devices.is_control & devices.is_tap
        ).any() and self._context.buses >= tuning.BARRIER_BUSES
        is_complete = not is_anchored
        if not self._discrete.any():
            self._leaves[root.ranges.tobytes()] = root
        elif not self._is_as_good(self._leaf(root, self._settings(root))) and root.is_feasible:
            self._dive()
        unmoved = self._unmoved()
        if self._discrete.any() and root.is_feasible:
            is_complete &= self._branch()
        best = self._best_leaf()
        state = best.state
        if not best.is_feasible:
            if root.is_feasible and state.reason != Reason.TIME_LIMIT:
                state = replace(state, obstacles={}).ended(endings.NO_POSITIONS)
            elif not root.is_feasible and root.state.ending:
                state = replace(state, obstacles=root.state.obstacles).ended(root.state.ending)
        elif state.reason == Reason.CONVERGED and root.state.reason == Reason.TIME_LIMIT:
            state = state.ended(endings.OUT_OF_TIME)
        elif (
            best is not root
            and root.state.rounds
            and state.incumbent is None
            and state.reason == Reason.TIME_LIMIT
        ):
            state = state.ended(endings.OUT_OF_TIME_AFTER_ROUNDING)
        relaxed = root.score if devices.is_relaxed and root.state.reason == Reason.CONVERGED else None
        return replace(state, positions=Positions(relaxed, *unmoved, self._nodes, is_complete))

    def _best_leaf(self) -> _Node:
        return min(self._leaves.values(), key=lambda leaf: leaf.rank)

    def _is_as_good(self, node: _Node) -> bool:
        """As the root, but for its cost."""
        return node.rank[:2] <= self._root.rank[:2]

    def _settings(self, node: _Node) -> Floats:
        return np.clip(self._devices.of(_furthest(node.state).dispatch.state), *node.ranges)

    def _fractions(self, node: _Node) -> Floats:
        """How far each device that is still free is from a real position, in steps; −1 for the others."""
        settings = self._settings(node)
        distance = np.abs(settings - self._devices.nearest(settings)) / self._devices.step
        return np.where(self._discrete & np.less(*node.ranges), distance, -1.0)

    def _leaf(self, parent: _Node, settings: Floats) -> _Node:
        return self._solved(parent, np.where(self._discrete, self._devices.nearest(settings), parent.ranges))

    def _dive(self) -> None:
        """Fix the half of the devices that is nearest to real positions, and let the others make up for it.

        If that fails, fix fewer; and a single one on its other side.
        """
        node, share = self._root, 0.5
        for _ in range(tuning.DIVE_NODES):
            fractions, settings = self._fractions(node), self._settings(node)
            free = np.flatnonzero(fractions >= 0)
            if not len(free) or self._context.clock.spare() <= 0:
                return
            many = max(int(share * len(free)), int((fractions[free] < WHOLE).sum()) + 1)
            chosen = free[np.argsort(fractions[free], kind="stable")[:many]]
            ranges, nearest = node.ranges.copy(), self._devices.nearest(settings)
            ranges[:, chosen] = nearest[chosen]
            if not self._is_as_good(child := self._solved(node, ranges)):
                if (fractions[chosen] >= WHOLE).sum() > 1:
                    share /= 4
                    continue
                ranges = ranges.copy()
                ranges[:, chosen[-1]] = (self._devices.around(settings).sum(axis=0) - nearest)[chosen[-1]]
                if not self._is_as_good(child := self._solved(node, ranges)):
                    return
            node = child
            if self._is_as_good(self._leaf(node, self._settings(node))):
                return

    def _unmoved(self) -> tuple[float | None, bool]:
        """The score with the file's positions, and whether it is that of the whole study.

        They are a leaf too if they are real, and are tried as one unless that would take long for nothing.
        """
        devices, context = self._devices, self._context
        ranges = np.array([devices.initial, devices.initial])
        if not self._root.is_feasible or context.clock.spare() <= 0:
            return None, False
        if self._most_nodes or not self._is_as_good(self._best_leaf()):
            is_real = (np.abs(devices.initial - devices.nearest(devices.initial)) < 1e-7)[
                devices.is_control
            ].all()
            node = self._solved(self._root, ranges, bool(is_real))
            return (
                node.score if node.is_feasible and node.violated <= self._best_leaf().violated else None,
                True,
            )
        held = at_node(context, ranges)
        dispatch, converged = solve_without_outages(held, lambda _base: None)
        is_found = converged and is_feasible(held.intact, dispatch.state)
        return base_score(held.intact, dispatch.state) if is_found else None, not context.case.outages

    def _branch(self) -> bool:
        """Best first. Returns whether no node is left that could gain."""
        order = count()
        waiting = [(self._root.rank, next(order), self._root)]
        while waiting:
            (_, violated, objective), _, node = heapq.heappop(waiting)
            if self._best_leaf().rank <= (False, violated, objective + self._tolerance):
                return True
            if self._nodes >= self._most_nodes or self._context.clock.spare() <= 0:
                return False
            fractions, settings = self._fractions(node), self._settings(node)
            if fractions.max() < WHOLE and self._leaf(node, settings).rank <= (
                False,
                violated,
                objective + self._tolerance,
            ):
                continue
            for ranges in self._halves(node, int(fractions.argmax())):
                child = self._solved(node, ranges)
                if child.is_feasible and self._fractions(child).max() >= 0:
                    heapq.heappush(waiting, (child.rank, next(order), child))
        return True

    def _halves(self, node: _Node, device: int) -> Iterator[Floats]:
        devices, settings = self._devices, self._settings(node)
        below = devices.around(settings)[0]
        if below[device] >= node.ranges[1, device]:
            below = devices.stepped(below, -np.ones(len(below)))
        for side, limit in ((1, below), (0, devices.stepped(below, np.ones(len(below))))):
            ranges = node.ranges.copy()
            ranges[side, device] = limit[device]
            yield ranges

    def _solved(self, parent: _Node, ranges: Floats, may_be_leaf: bool = True) -> _Node:
        if (key := ranges.tobytes()) in self._leaves:
            return self._leaves[key]
        self._nodes += 1
        with _asking(at_node(self._context, ranges)) as context:
            state = _first_state(context, parent.state)
            if is_feasible(context.intact, state.iterate.dispatch.state):
                state = search(context, state)
            else:
                state = state.ended(endings.INFEASIBLE if context.clock.spare() > 0 else endings.OUT_OF_TIME)
        node = self._node(context.intact, state)
        free = int((self._fractions(node) >= 0).sum())
        if may_be_leaf and not free:
            self._leaves[key] = node
        event = f"{free:,} devices continuous" + ", not feasible" * (not node.is_feasible)
        context.log.record("positions", node.objective, len(context.case.outages), event=event)
        return node

    def _node(self, intact: Situation, state: SearchState) -> _Node:
        ranges, base = intact.grid.node, state.best.dispatch.state
        assert ranges is not None
        if state.incumbent:
            score = state.incumbent.score
        else:
            score = base_score(intact, base) + float(state.best.penalties.sum())
        objective = score + self._devices.move_cost(base)
        if state.incumbent and not self._context.secure:
            objective = state.incumbent.objective
        return _Node(ranges, state, is_feasible(intact, base), len(state.best.violations), score, objective)


def _furthest(state: SearchState) -> Candidate:
    """Where time has cut a sweep short, the iterate is mostly far better than the incumbent."""
    return state.iterate if state.reason == Reason.TIME_LIMIT else state.best


def _first_state(context: Context, parent: SearchState) -> SearchState:
    """Near the parent's dispatch, with all that it has learnt of the outages; unless they did not bind."""
    if not parent.rounds or not context.case.outages:
        return first_state(context, None, lambda _base: None)
    known = _furthest(parent)
    dispatch, converged = solve_without_outages(context, lambda _base: None, known.dispatch.state)
    kept = {
        name: getattr(parent, name) for name in ("severity", "factors", "baseline", "stages", "obstacles")
    }
    state = replace(
        SearchState.at(dispatch, len(context.case.outages)),
        iterate=Candidate(dispatch, known.penalties, known.warm_starts, held=known.held),
        base_converged=converged,
        rounds=1,
        escapes=parent.escapes,
        **kept,
    )
    if (
        context.holds_outages
        or context.method != "default"
        or not is_feasible(context.intact, dispatch.state)
    ):
        return state
    # A sweep would only find what the rounding has done to the outages that are known to bind.
    moved = descend(context, replace(state, objective=np.inf))
    has_moved = moved.objective is None
    if not has_moved or (moved := restore(context, moved)).has_ended:
        return state
    return moved
