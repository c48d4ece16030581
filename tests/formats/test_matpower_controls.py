"""MATPOWER's bus types, set points, capability curves and DC lines, under both sets of rules."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import scacopf
from scacopf.errors import InputError
from scacopf.formats.case import load_case
from scacopf.formats.matpower.writer import write_matpower
from scacopf.recourse.power_flow import power_flow

TEXT = """function mpc = pair
mpc.baseMVA = 100;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
 2 1 100 30 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
 1 0 0 90 -90 1.04 100 1 300 0 0 0 0 0 0 0;
 2 100 10 50 -50 1.01 100 1 200 0 0 0 0 0 0 0;
];
mpc.branch = [1 2 0 0.1 0 20 0 0 0 0 1];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
LINK = (
    "mpc.dcline = [1 2 0 9 9 0 0 1 1 0 9 0 0 0 0 0 0; 1 2 1 40 0 3 4 1.04 1.02 10 60 -5 6 -70 80 1 0.05];\n"
)


@pytest.fixture
def read(tmp_path):
    def read(*pairs, more="", rules=None):
        text = TEXT + more
        for old, new in pairs:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "pair.m").write_text(text)
        return load_case(tmp_path / "pair.m", "none", rules=rules)

    return read


def test_a_unit_on_a_load_bus_regulates_no_voltage(read):
    case = read()
    assert (case.grid.units.fixed_q.tolist(), case.warnings) == ([False, True], ())
    # With no real flow, v·(1.04 − v) = x·q for the 20 Mvar that bus 2 lacks.
    assert power_flow(case.grid, case.start).v == approx([1.04, 0.52 + np.sqrt(0.52**2 - 0.02)])
    assert read(rules="competition").grid.units.fixed_q is None


def test_a_reference_unit_without_a_reactive_range_is_unlimited(read):
    case = read(("90 -90", "0 0"))
    assert power_flow(case.grid, case.start).v == approx([1.04, 0.52 + np.sqrt(0.52**2 - 0.02)])
    (warning,) = case.warnings
    assert "QMIN = QMAX = 0" in warning and "gen row 1" in warning
    assert read(("90 -90", "0 0"), rules="competition").grid.units.q_max[0] == 0
    assert read(("90 -90", "0 0"), (" 2 100 10", " 1 100 10")).grid.units.q_max[0] == 0


def test_the_last_of_two_set_points_is_held(read):
    case = read((" 2 100 10", " 1 100 10"))
    (warning,) = case.warnings
    assert case.start.v[0] == 1.01 and "differ" in warning and "gen row 1" in warning


def test_a_dispatchable_load_regulates_no_voltage(read):
    case = read((" 2 1 100", " 2 2 100"), ("100 10 50 -50 1.01 100 1 200 0", "-20 -5 0 -10 1 100 1 0 -40"))
    assert case.grid.units.fixed_q.tolist() == [False, True]
    assert "power factor" in case.warnings[0]


@pytest.mark.parametrize(
    ("curve", "limits", "warns"),
    [
        ("0 200 -70 70 -60 60", [-0.5, 0.5], False),
        ("0 200 -20 30 -20 30", [-0.2, 0.3], False),
        ("0 400 -60 40 -60 0", [-0.5, 0.4], True),
        ("0 200 0 0 0 0", [-0.5, 0.5], True),
    ],
)
def test_capability_curves(read, curve, limits, warns):
    edit = "200 0 0 0 0 0 0 0", f"200 0 {curve}"
    case = read(edit)
    assert [case.grid.units.q_min[1], case.grid.units.q_max[1]] == approx(limits)
    assert any("Capability curves" in warning for warning in case.warnings) == warns
    assert read(edit, rules="competition").grid.units.q_max[1] == 0.5


def test_a_dc_line_is_a_link(read):
    case = read(more=LINK)
    units, links = case.grid.units, case.grid.links
    assert (units.id, units.bus.tolist(), case.warnings) == (("1", "1", "DC1", "DC1"), [0, 1, 0, 1], ())
    assert [links.sending, links.receiving, links.efficiency, links.fixed_loss] == [2, 3, 0.95, 0.01]
    limits = np.array([units.p_min, units.p_max, units.q_min, units.q_max, units.participation]).T
    assert 100 * limits[2:] == approx(np.array([[-60, -10, -5, 6, 0], [8.5, 56, -70, 80, 0]]))
    assert case.start.p[2:] == approx([-0.4, 0.37])
    assert power_flow(case.grid, case.start).v == approx([1.04, 1.02])


def test_what_a_dc_line_does_oddly_is_said(read):
    case = read(("1.04 1.02 10", "1.05 1.02 -20"), more=LINK)
    assert (case.grid.units.p_min[3], case.start.v[0]) == approx((-0.2, 1.05))
    assert "reverses" in case.warnings[0] and "differ" in case.warnings[1]


@pytest.mark.parametrize(
    ("costs", "cost"),
    [
        ("", 10 * 60 + 50 * 44),
        ("2 0 0 1 0; 2 0 0 2 3 7", 13 * 60 + 7 + 50 * 44),
        ("2 0 0 1 0; 1 0 0 3 0 0 30 30 60 3000", 11 * 30 + 50 * 72.5),
    ],
)
def test_a_link_is_dispatched_at_its_cost(read, tmp_path, costs, cost):
    """The link is the only tie between two islands."""
    more = f"{LINK}mpc.dclinecost = [{costs}];"
    case = read(("20 0 0 0 0 1]", "20 0 0 0 0 0]"), more=more)
    result = scacopf.solve(case, tmp_path / "run", scacopf.Options(workers=1))
    assert result.feasible and result.cost == approx(cost, rel=1e-5)
    old = read(more=more, rules="competition")
    assert old.grid.links is None and ("not used: dclinecost" in old.warnings[0]) == bool(costs)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("1 0.05]", "1 1]"), "LOSS1 is 1 or more"),
        ((" 10 60 ", " 70 60 "), "dcline row 2, 1-2: no output lies between PMIN and PMAX"),
        (("; 1 2 1 40", "; 2 2 1 40"), "both ends"),
        (("; 1 2 1 40", "; 1 8 1 40"), "bus 8 is not"),
        (("mpc.dcline", "mpc.dclinecost = [2 0 0 1 0];\nmpc.dcline"), "1 rows for 2 DC lines"),
    ],
)
def test_bad_dc_lines_are_refused(read, edit, message):
    with pytest.raises(InputError, match=message):
        read(edit, more=LINK)


def test_load_on_an_isolated_bus_counts_as_unsupplied(read):
    assert [
        read((" 2 1 100", " 2 4 100"), rules=rules).unsupplied_mw for rules in ("file", "competition")
    ] == [100] * 2


@pytest.mark.parametrize("suffix", [".m", ".mat"])
@pytest.mark.parametrize("cost", ["2 0 0 3 0.1 3 7", "1 0 0 3 0 0 30 30 60 3000"])
def test_links_and_bus_types_are_written_as_they_were_read(read, tmp_path, assert_same, suffix, cost):
    case = read((" 10 60 ", " -10 60 "), more=f"{LINK}mpc.dclinecost = [2 0 0 1 0; {cost}];")
    (note,) = write_matpower(case, case.start, tmp_path / f"out{suffix}")
    assert "toggle_dcline" in note
    assert_same(load_case(tmp_path / f"out{suffix}", "none"), case)


def test_a_unit_that_shares_a_regulated_bus_is_written_with_its_output_as_limits(read, tmp_path):
    case = read((" 2 100 10", " 1 100 10"))
    units = replace(case.grid.units, fixed_q=np.array([False, True]))
    (note,) = write_matpower(
        replace(case, grid=replace(case.grid, units=units)), case.start, tmp_path / "out.m"
    )
    back = load_case(tmp_path / "out.m", "none").grid.units
    assert "regulate no voltage" in note and [back.q_min[1], back.q_max[1]] == [0.1, 0.1]
