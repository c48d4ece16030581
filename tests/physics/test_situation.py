from dataclasses import replace

import numpy as np
import pytest

from scacopf.formats.case import load_case
from scacopf.grid import Outage
from scacopf.physics.situation import Situation


@pytest.fixture(scope="module")
def grid(data):
    return load_case(data / "ieee14").grid


def count_islands(buses, links):
    label = np.arange(buses)
    for one, other in links:
        label[label == label[one]] = label[other]
    return len(set(label))


@pytest.mark.parametrize("seed", range(20))
def test_bridges_and_cuts_match_brute_force(grid, seed):
    """On random graphs, with parallel branches, islands and lone buses."""
    random, buses, count = np.random.default_rng(seed), len(grid.buses), len(grid.branches)
    first = random.integers(buses, size=count)
    second = (first + random.integers(1, 2 + seed % 10, size=count)) % buses
    live = random.random(count) < random.uniform(0.4, 1.0)
    branches = replace(grid.branches, from_bus=first, to_bus=second, in_service=live)
    situation = Situation.intact(replace(grid, branches=branches))

    links = np.column_stack([first, second])
    islands = count_islands(buses, links[live])
    splits = [
        count_islands(buses, links[live & (np.arange(count) != lost)]) > islands for lost in range(count)
    ]
    assert situation.bridges.tolist() == splits
    for _ in range(40):
        lost = random.integers(count, size=random.integers(2, 6)).tolist()
        left = links[live & ~np.isin(np.arange(count), lost)]
        assert situation.may_split(lost) == (count_islands(buses, left) > islands)
    assert situation.island[situation.references].tolist() == list(range(islands))


def test_units_respond_only_in_the_areas_that_an_outage_touches(grid):
    areas = np.where(np.arange(len(grid.buses)) < 5, 1, 2)
    intact = Situation.intact(replace(grid, buses=replace(grid.buses, area=areas)))
    tie = np.flatnonzero(areas[grid.branches.from_bus] != areas[grid.branches.to_bus])[0]
    assert intact.after(Outage("unit", units=(1,))).responding.tolist() == [True, False, True, False, False]
    assert intact.after(Outage("tie", branches=(tie,))).responding.all()
