"""The control fields of a .raw file, under both sets of rules."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import scacopf
from scacopf.formats.case import load_case
from scacopf.formats.fitting import fit_to_competition
from scacopf.formats.matpower.writer import write_matpower
from scacopf.formats.psse.writer import write_case
from scacopf.recourse.power_flow import power_flow

UNIT, SHUNT = "-20.0,1.01,0,100,0,1,0,0,1,1,100,100.0,0.0", "7,2,0,1,1.05,0.95,0,"
OWNERS = ",1" * 8
# 100 MW arrive through 0.5 kA. The line loses 1 MW, and each converter 0.5 + 1·0.5 MW.
VSC = ("'LINK',1,4", "1,1,1,204,1.02,500,1,0,150,0,1,40,-30", "7,2,1,100,1.03,500,1,0,120,0,1,50,-20")


def flow(case):
    return power_flow(case.grid, case.start)


def warned(case, *words):
    return any(all(word in warning for word in words) for warning in case.warnings)


def test_a_file_that_agrees_with_the_competition_reads_alike(small, clean, assert_same):
    case = small.load("file")
    assert case.warnings == ()
    np.testing.assert_equal(case.grid.buses.shunt_band, [[np.nan, np.nan, 0.95], [np.nan, np.nan, 1.05]])
    buses = replace(case.grid.buses, shunt_band=None)
    assert_same(
        replace(case, grid=replace(case.grid, buses=buses, banks=None, rules="competition", pickup="area")),
        clean,
    )


SETTINGS = {
    "line ratings in MVA": ("33,0,1,", "33,0,0,"),
    "transformer ratings as currents": ("0,100.0,33,0,", "0,100.0,33,1,"),
    "regulate no voltage": ("'SOUTH',230.0,2", "'SOUTH',230.0,1"),
    "VS that differ": ("-40.0,1.02,", "-40.0,1.04,"),
    "remote regulation": ("-20.0,1.01,0,", "-20.0,0.99,7,"),
    "WMOD": ("100,100.0,0.0\n", f"100,100.0,0.0{OWNERS},3,0.9\n"),
    "locked": (SHUNT, "7,0,0,1,1.05,0.95,0,"),
    "not regulate their own bus": (SHUNT, "7,2,0,1,1.05,0.95,2,"),
    "beyond the voltage limits": (SHUNT, "7,2,0,1,1.05,0.8,0,"),
    "correction tables": ("170.0", "170.0,0,0,1.1,0.9,1.1,0.9,33,4"),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_competitions_rules_keep_the_grid_and_say_so(small, clean, assert_same, setting):
    case = small.edit("raw", *SETTINGS[setting]).load()
    assert_same(case, clean, tolerance=0)
    (warning,) = case.warnings
    assert setting in warning and "--rules file" in warning


def test_several_settings_share_one_warning(small):
    names = ("line ratings in MVA", "VS that differ", "locked")
    for name in names:
        small.edit("raw", *SETTINGS[name])
    (warning,) = small.load().warnings
    assert all(name in warning for name in names)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("-40.0,1.02,", "-40.0,high,", "VS is 'high'"),
        (UNIT, f"{UNIT}{OWNERS},9", "WMOD is 9"),
        (UNIT, f"{UNIT}{OWNERS},3,0", "WPF is 0"),
        (SHUNT, "7,8,0,1,1.05,0.95,0,", "MODSW is 8"),
        (SHUNT, "7,2,0,1,0.95,1.05,0,", "VSWLO = 1.05 is above"),
    ],
)
def test_a_bad_control_field_is_refused_only_where_it_is_used(small, clean, assert_same, old, new, cause):
    assert_same(small.edit("raw", old, new).load(), clean, tolerance=0)
    (fault,) = small.refusal("file").faults
    assert cause in fault.cause and fault.line and fault.remedy


def test_the_header_says_what_ratings_limit(small):
    branches = small.edit("raw", "33,0,1,", "33,1,0,").load("file").grid.branches
    assert branches.limits_current.tolist() == [False, False, True]


def test_the_second_rating_stands_in_for_the_third(small):
    small.edit("raw", "110.0,120.0", "110.0,0")
    assert [small.load(rules).grid.branches.rating_emergency[0] for rules in ("file", None)] == [1.1, 1]


def test_a_unit_holds_its_set_point(small):
    assert flow(small.edit("raw", "-40.0,1.02,", "-40.0,1.025,").load("file")).v[0] == approx(1.025)


@pytest.mark.parametrize(("status", "held"), [(0, 1.02), (1, 1.03)])
def test_the_last_set_point_in_service_at_a_bus_is_held(small, status, held):
    del small.texts["rop"]
    case = small.add("generator", f"1,'2',0,0,9,-9,1.03,0,100,0,1,0,0,1,{status}").load()
    assert case.start.v[0] == held
    assert warned(case, "set points at one bus differ", "unit '2' at bus 1") == status


def test_a_unit_on_a_load_bus_keeps_its_reactive_output(small):
    case = small.edit("raw", *SETTINGS["regulate no voltage"]).load("file")
    assert case.grid.units.fixed_q.tolist() == [False, True]
    assert flow(case).q[1] == approx(0.05)


def test_remote_regulation_starts_with_the_files_voltage_drop(small):
    case = small.edit("raw", "-20.0,1.01,0,", "-20.0,1.0,7,").load("file")
    assert case.start.v[1:] == approx([1.02, 1.0]) and not case.warnings


@pytest.mark.parametrize("revision", [33, 35])
@pytest.mark.parametrize(
    ("mode", "limits"),
    [
        ("1,0.8", [-20, 30]),
        ("2,0.8", [-26.25, 26.25]),
        ("3,-0.8", [-26.25] * 2),
        ("3", [0, 0]),
        ("4", [5, 5]),
    ],
)
def test_reactive_power_by_the_power_factor(tmp_path, revision, mode, limits):
    node, flag = (",0", ",0") if revision == 35 else ("", "")
    unit = f"1,'1',35,5,30,-20,1.01,0{node},100,0,1,0,0,1,1,100,100,0{flag}{OWNERS},{mode}"
    (tmp_path / "a.raw").write_text("\n".join([f"0,100,{revision}", "", "", "1,'A',20,2", *"000", unit, "Q"]))
    case = load_case(tmp_path, "none")
    units = case.grid.units
    assert [100 * units.q_min[0], 100 * units.q_max[0]] == approx(limits)
    assert units.regulating[0] == (limits[0] < limits[1])
    assert units.q_min[0] <= case.start.q[0] <= units.q_max[0]
    assert warned(case, "WPF") == (abs(limits[0]) == 26.25)


def test_a_reference_unit_without_a_reactive_range_is_unlimited(small):
    case = small.edit("raw", "50.0,-40.0", "0,0").edit("raw", "30.0,-20.0", "0,0").load("file")
    assert (flow(case).v[0], flow(case).q[1]) == approx((1.02, 0))
    assert warned(case, "QT = QB = 0", "unit '1' at bus 1") and not warned(case, "unit 'G'")


@pytest.mark.parametrize(
    ("control", "warns"), [("0,0,1,1.05,0.95,0", 0), ("1,0,1,1.05,0.95,2", 1), ("3,0,1,1,0,2", 1)]
)
def test_a_shunt_that_does_not_regulate_its_bus_stays(small, control, warns):
    case = small.edit("raw", SHUNT, f"7,{control},").load("file")
    buses = case.grid.buses
    assert [buses.b_min[2], buses.b_max[2], case.start.b[2], buses.shunt_band] == [0.04, 0.04, 0.04, None]
    assert len(case.warnings) == warns


def test_stepped_shunts_and_facts_devices_get_a_band(small):
    case = small.edit("raw", SHUNT, "7,1,1,1,1.04,0.98,7,").add("FACTS", "'S',2,0,1,0,0,1.01,25").load("file")
    assert case.grid.buses.shunt_band[:, 1:].tolist() == [[1.01, 0.98], [1.01, 1.04]]
    assert warned(case, "steps", "bus 7")


def test_the_second_winding_scales_the_impedance(small):
    case = small.edit("raw", "\n1.0,0.0\n", "\n1.1,0.0\n").load("file")
    assert case.grid.branches.x[2] == approx(0.08 * 1.21)
    assert warned(small.load(), "WINDV2")


@pytest.mark.parametrize(
    ("control", "table", "factor"),
    [
        (0, "0.9,0.8,1.1,1.2", 1.1),
        (0, "0.9,0.8,1,1.3,0,0", 1.3),
        (-3, "-6,2,0,1,6,2", 1.5),
        (1, "1,1,1.1,3", 2),
    ],
)
def test_correction_tables_and_tap_controls(small, control, table, factor):
    small.edit("raw", "170.0", f"170.0,{control},0,1.1,0.9,1.1,0.9,33,4").add("correction", f"4,{table}")
    case = small.load("file")
    assert [case.grid.branches.r[2], case.grid.branches.x[2]] == approx([0.005 * factor, 0.08 * factor])
    assert (case.grid.taps is not None) == (control == 1)


def test_a_correction_table_of_complex_factors_runs_over_lines(tmp_path):
    winding = "1.05,0,0" + ",0" * 12 + ",0,0,1.1,0.9,1.1,0.9,33,1"
    table = "1," + ",".join(f"{ratio},1,0" for ratio in (0.75, 0.8, 0.85, 0.9, 0.95, 1)), "1.1,3,1,0,0,0"
    lines = ["0,100,34", "", "", "1", "2", *"000000", "1,2", "0,0.1", winding, "1", *"0000", *table, "Q"]
    (tmp_path / "a.raw").write_text("\n".join(lines))
    branches = load_case(tmp_path, "none").grid.branches
    assert complex(branches.r[0], branches.x[0]) == approx(0.1j * (2 + 0.5j))


def test_a_star_leg_of_zero_impedance_costs_no_accuracy(small, tmp_path):
    """With nothing on the third winding, the transformer equals one of two windings."""
    small.add("bus", "8,'MV',20,1,2,1,1,0.97,-9", "9,'TERTIARY',10,1,2,1,1,0.97,-9").add(
        "load", "8,'1',1,2,1,20,8"
    )
    text = small.texts["raw"]
    small.add("transformer", "7,8,9,'1'", "0.005,0.12,100,0.005,0.08,100,0.01,0.2,100", "1", "1.02", "1")
    three = small.load("file")
    small.texts["raw"] = text
    two = (
        small.add("transformer", "7,8,0,'1'", "0.005,0.12", "1", "1.02")
        .add("branch", "8,9,'1',0,1")
        .load("file")
    )
    assert flow(three).v[:4] == approx(flow(two).v[:4], abs=2e-7)
    options = scacopf.Options(workers=1, contingencies="none")
    runs = [scacopf.solve(case, tmp_path / name, options) for name, case in (("two", two), ("three", three))]
    assert runs[1].feasible and runs[1].score == approx(runs[0].score, rel=1e-5)


def test_line_commutated_converters_draw_reactive_power(small):
    """Against the exact formula for a bridge with the overlap angle μ."""
    bridges, ohms, kiloamps, angle = 2, 10, 0.5, math.radians(15)
    small.add("two-terminal", "'LINK',2,10,500,195", *(f"{bus},{bridges},30,15,0,{ohms}" for bus in (1, 2)))
    buses = small.load("file").grid.buses
    for bus, kilovolts in enumerate((200, 195)):
        drop = 3 * bridges * ohms * kiloamps / math.pi
        end = math.acos(math.cos(angle) * (kilovolts - drop) / (kilovolts + drop))
        share = (2 * (end - angle) + math.sin(2 * angle) - math.sin(2 * end)) / (
            math.cos(2 * angle) - math.cos(2 * end)
        )
        assert buses.q_load[bus] == approx(share * abs(buses.p_load[bus]), rel=0.03)
    assert not small.load().grid.buses.q_load[:2].any()


def test_a_vsc_line_is_a_link(small):
    small.add("VSC", *VSC).edit("con", "UNIT G FROM BUS 2", "UNIT DC1 FROM BUS 7")
    case = small.load("file")
    units, links = case.grid.units, case.grid.links
    assert (units.id[2:], units.name[2:], units.bus[2:].tolist()) == (("DC1",) * 2, ("LINK",) * 2, [0, 2])
    assert (links.sending.tolist(), links.receiving.tolist(), case.outages[1].units) == ([2], [3], (3,))
    assert case.start.p[2:] == approx([-1.03, 1])
    assert links.fixed_loss[0] == approx(0.01)
    assert links.efficiency[0] * 1.03 - links.fixed_loss[0] == approx(1)
    assert [units.p_min[2], units.p_max[2], units.q_min[3], units.q_max[3]] == approx([-1.2, 0, -0.2, 0.5])
    assert (case.start.v[2], units.participation[2:].any()) == (1.03, False)
    assert not case.grid.buses.p_load[0] and len(case.warnings) == 1


@pytest.mark.parametrize("ratings", [("150", "120"), ("0", "0")], ids=["dispatched", "fixed"])
def test_a_case_with_a_vsc_line_is_solved(small, tmp_path, ratings):
    small.add("VSC", VSC[0], VSC[1].replace("150", ratings[0]), VSC[2].replace("120", ratings[1]))
    case = small.load("file")
    result = scacopf.solve(case, tmp_path / "run", scacopf.Options(workers=1, contingencies="none"))
    assert result.feasible and result.score == approx(result.cost, abs=0.01)
    scacopf.export(None, result, tmp_path / "solved.m")
    sent, received = load_case(tmp_path / "solved.m", "none").start.p[2:]
    assert (sent == approx(-1.03)) == (ratings[0] == "0")
    assert received == approx(-sent * case.grid.links.efficiency[0] - 0.01)


def test_load_on_an_isolated_bus_counts_as_unsupplied(small):
    small.add("bus", "9,'OFF',115,4").add("load", "9,'1',1,1,1,50,5,2", "9,'2',0,1,1,7")
    assert small.load().unsupplied_mw == small.load("file").unsupplied_mw == 52


@pytest.mark.parametrize("target", ["raw", "fitted", "m"])
def test_an_export_keeps_the_flows_before_and_after_an_outage(small, tmp_path, target):
    for name in ("line ratings in MVA", "regulate no voltage", "locked"):
        small.edit("raw", *SETTINGS[name])
    case = small.add("VSC", *VSC).edit("con", "UNIT G FROM BUS 2", "UNIT DC1 FROM BUS 7").load("file")
    case = replace(case, start=replace(flow(case), delta=0.0))
    path = tmp_path / f"out.{target}"
    if target == "m":
        write_matpower(case, case.start, path)
    elif target == "raw":
        write_case(case, path)
        assert not load_case(path, rules="file").grid.branches.limits_current.any()
    else:
        fitted, notes = fit_to_competition(case)
        assert all(subject in " ".join(notes) for subject in ("DC links", "Locked", "regulate no voltage"))
        write_case(fitted, path)
    back = load_case(path)
    if target != "m":
        assert sorted(back.outages[1].units) == [2, 3]
    for live in ([True, True, True], [True, False, True]):
        one, other = (
            power_flow(
                replace(each.grid, branches=replace(each.grid.branches, in_service=np.array(live))),
                each.start,
            )
            for each in (case, back)
        )
        assert [*other.v, *other.q] == approx([*one.v, *one.q], abs=1e-7)
