"""Outage lists made from the grid, against a search of the grid that is left."""

from itertools import combinations

import pytest

from scacopf.errors import InputError
from scacopf.formats.case import load_case
from scacopf.formats.findings import Findings
from scacopf.formats.outages.selection import sample_pairs
from scacopf.formats.psse.writer import con_lines


def is_whole(grid, lost):
    branches = grid.branches
    links = [{branches.from_bus[i], branches.to_bus[i]} for i in range(len(branches)) if i not in lost]
    reached = {0}
    while new := [link for link in links if len(link & reached) == 1]:
        reached.update(*new)
    return len(reached) == len(grid.buses)


def labels(small, keyword):
    """The labels of a keyword's list, which must read back from its .con."""
    case = load_case(small.write(), keyword)
    small.texts["con"] = "\n".join(con_lines(case.grid, case.outages))
    assert small.load().outages == case.outages
    return [outage.label for outage in case.outages]


def three_windings(small, third, status=1):
    header = f"1,2,{third},'T',1,1,1,0,0,2,'AUTO',{status}"
    return small.add("transformer", header, "0,0.3,100,0,0.5,100,0,0.4,100", "1", "1", "1")


def test_keywords(small):
    units, branches = ["UNIT-1-1", "UNIT-2-G"], ["LINE-1-2-1", "LINE-1-2-B"]
    assert labels(small, "n-1") == units + branches
    assert labels(small, "generators") == units
    assert labels(small, "branches") == branches
    assert labels(small, "none") == []
    (warning,) = load_case(small.write(), "n-1").warnings
    assert "1 outage that splits the grid is left out: TRANSFORMER-2-7-1" in warning


def test_elements_out_of_service_and_the_last_unit_are_left_out(small):
    small.edit("raw", "1,1,100,100.0,0.0", "1,0,100,100.0,0.0").add("branch", "1,2,'C',0,1,0,0,0,0,0,0,0,0,0")
    assert labels(small, "n-1") == ["LINE-1-2-1", "LINE-1-2-B"]
    assert "only unit is left out: UNIT-1-1" in load_case(small.write(), "n-1").warnings[0]


def test_namesakes_and_odd_circuits_stay_apart(small):
    small.add("branch", "2,7,'1',0,0.1", "7,2,'1',0,0.1", "1,2,'/1',0,0.1", "1,2,'#1',0,0.1")
    assert len(set(labels(small, "branches"))) == 7


@pytest.mark.parametrize(("status", "windings"), [(1, (3, 4, 5)), (2, (3, 5))])
def test_three_windings_are_one_outage(small, status, windings):
    assert labels(three_windings(small, 7, status), "branches")[2:] == [
        "TRANSFORMER-2-7-1",
        "TRANSFORMER-1-2-7-T",
    ]
    assert small.load().outages[-1].branches == windings


def test_a_tertiary_splits_the_grid_only_if_something_stands_on_it(small):
    three_windings(small.add("bus", "5,'TERTIARY',13.8"), 5)
    assert "TRANSFORMER-1-2-5-T" in labels(small, "branches")
    assert "TRANSFORMER-1-2-5-T" not in labels(small.add("load", "5,'1',1,1,1,3,1"), "branches")


def test_exactly_the_outages_that_leave_the_grid_whole(data):
    case = load_case(data / "ieee118", "branches")
    whole = [(branch,) for branch in range(len(case.grid.branches)) if is_whole(case.grid, {branch})]
    assert [outage.branches for outage in case.outages] == whole


def test_asking_for_too_many_pairs_gives_all_that_there_are(data):
    case, findings = load_case(data / "ieee14", "branches"), Findings()
    pairs = sample_pairs(case.grid, case.outages, 1000, 0, "case", findings)
    candidates = [first.branches + second.branches for first, second in combinations(case.outages, 2)]
    whole = [lost for lost in candidates if is_whole(case.grid, lost)]
    assert sorted(pair.branches for pair in pairs) == whole != candidates
    assert f"Only {len(whole)} pairs" in findings.warnings[0]


def test_a_pair_never_takes_the_last_unit(small):
    case = load_case(small.write(), "generators")
    assert sample_pairs(case.grid, case.outages, 1, 0, "case", Findings()) == ()
    with pytest.raises(InputError, match="outages, the limit"):
        sample_pairs(case.grid, case.outages, 10**9, 0, "case", Findings())
