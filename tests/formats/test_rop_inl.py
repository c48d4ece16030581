"""Costs and participation factors."""

import pytest
from pytest import approx


def test_costs_are_of_the_output_in_per_unit(clean):
    costs = clean.grid.costs
    assert costs.tables[0].tolist() == [[0, 0], [1, 1000], [2, 2500]]
    assert costs.tables[1].shape == (0, 2)
    assert costs.polynomial.ravel() == approx([0, 0, 0, 150, 2000, 1000])


def test_points_that_repeat_an_output_are_dropped(small, clean, assert_same):
    small.edit("rop", "LINEAR 5,3", "LINEAR 5,4").edit(
        "rop", "100.0,1000.0\n", "100.0,1000.0\n100.0,1100.0\n"
    )
    assert_same(small.load(), clean)


def test_one_point_is_a_constant_cost(small):
    costs = small.edit("rop", "3\n0,0\n100.0,1000.0\n", "1\n").load().grid.costs
    assert (costs.polynomial[0].tolist(), len(costs.tables[0])) == ([2500, 0, 0], 0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2500.0", "1500.0", "not convex may lead to a dispatch that is not the cheapest: unit '1' at bus 1"),
        ("20.0,0.1", "20.0,-0.1", "not convex"),
        ("1,999,0,1.0", "1,999,0,2.5", "FUELCOST = 2.5"),
        ("0 / end of reserve", "1,'1',5,10\n0", "ignored: generation reserve (line 12)"),
    ],
)
def test_cost_warnings(small, old, new, message):
    (warning,) = small.edit("rop", old, new).load().warnings
    assert message in warning


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("rop", "2,'G',1.0,2\n", "", "no cost for unit 'G' at bus 2"),
        ("rop", "2,'G'", "3,'G'", "nearest is unit 'G' at bus 2"),
        ("rop", "2,'G'", "1,'1'", "already has a cost on line 6"),
        ("rop", "'G',1.0,2", "'G',1.0,9", "dispatch table 9 does not exist"),
        ("rop", "2,1,5", "2,1,6", "cost table 6 does not exist"),
        ("rop", "2,1,5", "3,1,5", "CTYP 3"),
        ("rop", "2,999", "1,999", "same number"),
        ("rop", "200.0,2500", "50.0,2500", "50 MW follows 100 MW"),
        ("rop", "100.0,1000.0", "100,0,1000,0", "more than two fields"),
        ("rop", "0.1,0,0", "0.1,2,1", "exponential"),
        ("inl", "2,G", "2,H", "nearest is unit 'G' at bus 2"),
        ("inl", "2,G", "1,1", "already listed on line 1"),
        ("inl", "4.0,200", "4,0,200", "more than seven fields"),
    ],
)
def test_refusals(small, suffix, old, new, message):
    assert message in str(small.edit(suffix, old, new).refusal())


def test_a_unit_out_of_service_needs_no_cost(small):
    case = small.add("generator", "7,'1',0,0,0,0,1,0,100,0,1,0,0,1,0").load()
    assert case.grid.costs.polynomial[2].tolist() == [0, 0, 0]
    assert case.warnings == ()


def test_an_empty_rop_gives_no_costs(small):
    small.texts["rop"] = "\n"
    case = small.load()
    assert case.grid.costs is None
    assert "no costs" in case.warnings[0]


def test_participation_is_r_as_written(clean):
    assert clean.grid.units.participation.tolist() == [5, 3]


@pytest.mark.parametrize("text", ["", "0 / no data\n", "Q"])
def test_an_empty_inl_shares_by_capacity(small, text):
    small.texts["inl"] = text
    case = small.load()
    assert case.grid.units.participation.tolist() == [2, 1]
    assert "in proportion to their capacity" in case.warnings[0]


def test_a_unit_that_is_not_listed_does_not_respond(small):
    case = small.edit("inl", "2,G,4.0,100,0,3.0,0\n", "").load()
    assert case.grid.units.participation.tolist() == [5, 0]
    assert "unit 'G' at bus 2" in case.warnings[0]


def test_the_closing_zero_may_have_a_point(small, clean, assert_same):
    assert_same(small.edit("inl", "\n0\n", "\n0.0,,,,,,\n").load(), clean)
