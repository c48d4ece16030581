"""Reading MATPOWER cases."""

import math
import shutil

import numpy as np
import pytest
from scipy.io import savemat

from scacopf.errors import InputError
from scacopf.formats.case import load_case
from scacopf.formats.findings import Findings
from scacopf.formats.matpower.reader import read_matpower
from scacopf.physics.score import unit_costs

TEXT = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
 1 3 0 0 0 0 1 1.0 0 230 1 1.1 0.9;
 20 2 30 10 1 5 1 1.0 -2 230 1 1.1 0.9;
 300 1 40 15 0 0 2 0.98 -3 115 1 1.05 0.95;
];
mpc.gen = [
 1 50 5 40 -40 1.02 100 1 100 10;
 20 15 4 30 -30 1.01 100 1 50 0;
 20 5 1 20 -20 1.01 100 1 25 0;
];
mpc.branch = [
 1 20 0.01 0.1 0.02 100 110 120 0 0 1 -30 30;
 20 1 0.02 0.2 0.04 100 110 0 0 0 1 0 0;
 20 300 0.001 0.05 0 60 0 0 0.97 3 1 -360 360;
 1 300 0.002 0.06 0 0 0 0 1 0 1 0 45;
];
mpc.gencost = [
 2 0 0 3 0.02 12 100 0 0 0;
 1 0 0 3 0 0 20 300 50 900;
 2 0 0 2 30 7 99 99 99 99;
];
mpc.bus_name = {
 'Zürich';
 'O''Hare; 50% ]...';
 "a = {b}";
};
"""
LAST_COST = " 2 0 0 2 30 7 99 99 99 99;"


def edited(*pairs):
    text = TEXT
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.fixture
def read(tmp_path):
    def read(text=TEXT, contingencies="none", rules=None):
        path = tmp_path / "triangle.m"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_case(path, contingencies, rules=rules)

    return read


def test_values_are_in_per_unit_with_matpowers_meaning_of_limits(read):
    case = read()
    grid, buses, units, branches = case.grid, case.grid.buses, case.grid.units, case.grid.branches
    assert grid.hard_limits and not case.warnings
    assert buses.number.tolist() == [1, 20, 300]
    assert buses.name == ("Zürich", "O'Hare; 50% ]...", "a = {b}")
    assert (buses.p_load[1], buses.q_load[1], buses.g_shunt[1], buses.b_shunt[1]) == (0.6, 0.2, 0.02, 0.1)
    assert (buses.v_min[2], buses.v_max_emergency[2]) == (0.95, 1.05)
    assert (units.id, branches.circuit) == (("1", "1", "2"), ("1", "2", "1", "1"))
    assert units.participation.tolist() == units.p_max.tolist() == [2, 1, 0.5]
    assert np.isnan(units.ramp).all()
    assert branches.rating.tolist() == [2, 2, 1.2, math.inf]
    assert branches.rating_emergency.tolist() == [2.4, 2.2, 1.2, math.inf]
    assert not branches.limits_current.any()
    assert branches.is_transformer.tolist() == [False, False, True, True]
    assert (branches.tap.tolist(), branches.shift[2]) == ([1, 1, 0.97, 1], math.radians(3))
    limits = [[-30, -math.inf, -math.inf, 0], [30, math.inf, math.inf, 45]]
    np.testing.assert_allclose(np.degrees(branches.angle_limits), limits)
    assert (case.start.v.tolist(), case.start.p.tolist()) == ([1.02, 1.01, 0.98], [1, 0.3, 0.1])


def test_zones_are_kept_for_subsystems(tmp_path):
    (tmp_path / "zones.m").write_text(TEXT + "mpc.bus(:, 11) = [4 NaN 6];")
    assert read_matpower(tmp_path / "zones.m", Findings(), "file")[2].zones == {1: 4, 300: 6}


def test_costs_are_exact_and_read_by_ncost(read):
    p = np.array([37.0, 30.0, 11.0]) / 50
    assert unit_costs(read().grid, p) == pytest.approx([0.02 * 37**2 + 12 * 37 + 100, 500, 337])
    quartic = read(edited((LAST_COST, " 2 0 0 6 0 1e-3 0 0 30 7;")))
    assert unit_costs(quartic.grid, p)[2] == pytest.approx(337 + 1e-3 * 11**4)


TWINS = {
    "crlf": TEXT.replace("\n", "\r\n"),
    "bom": TEXT.encode("utf-8-sig"),
    "utf16": TEXT.encode("utf-16"),
    "tabs": edited((" 0 ", "\t0\t")),
    "trailing blanks": TEXT.replace("\n", "  \n"),
    "no final newline": TEXT.rstrip(),
    "no semicolons": edited((";\n", "\n")),
    "one line": edited((";\n", "; ")),
    "commas": edited((" 0 ", ", 0,")),
    "comments": edited(("0.9;\n", "0.9; % it's ]; 1 2\n% 9 9\n# 9\n")),
    "block comment": edited(("mpc.gen =", "%{\nmpc.bus = [];\n%{\n%}\nx(1)\n%}\nmpc.gen =")),
    "continued": edited((" 230 ", " ... kV's next\n 230 "), ("mpc.gen = ", "mpc.gen = ...\n")),
    "exponents": edited((" 230 ", " 2.3E+2 "), (" 115 ", " 1.15d2 ")),
    "extra columns": edited(("0.9;", "0.9 7 NaN;"), ("0.95;", "0.95 7 0;")),
    "infinite rating": edited(("0.06 0 0 0 0", "0.06 0 Inf 0 inf")),
    "leading zero terms": edited((LAST_COST, " 2 0 0 6 0 0 0 0 30 7;")),
    "unpadded costs": edited((" 99 99 99 99", ""), ("100 0 0 0;", "100;")),
    "zero reactive costs": edited((LAST_COST, LAST_COST + " 2 0 0 1 0;" * 3)),
    "name tables": TEXT + "mpc.genfuel = {'coal'; 'ng'; 'wind'};\nmpc.areas = [1 1];\n",
    "another struct": edited(("mpc", "grid")),
    "script": edited(("function mpc = triangle", "define_constants;")),
    "version 1": edited(("function mpc", "function [baseMVA, bus, gen, branch]"), ("mpc.", "")),
    "after return": TEXT + "return;\nmpc.bus(:, 3) = 0;\n",
    "local function": TEXT + "end\nfunction mpc = other\nmpc.baseMVA = 1;\nend\n",
    "names as characters": edited(("= {\n", "= [\n"), ("\n};", "\n];")),
    "unused formulas": TEXT + "mpc.areas = [1 $; what(2)];\nnote = [1 2; 3];\n[A, B] = idx_other;\n",
    "formulas in matrices": edited(
        ("= 50;", "= 150/3;"), (" 115 ", " 230/sqrt(4) "), (" 30 10 ", " 40 - 10 +10 ")
    ),
    "kilowatts": edited((" 30 10 ", " 30e3 10e3 "), (" 40 15 ", " 40e3 15e3 "))
    + "[~, ~, ~, ~, ~, ~, P, ...\n Q] = idx_bus;\nmpc.bus(:, [P, Q]) = mpc.bus(:, [P Q]) / 1e3;",
    "built in steps": edited((" 20 5 1 20 -20 1.01 100 1 25 0;\n", ""))
    + "mpc.gen(end + 1, 1:9) = [20 5 1 20 -20 1.01 100 1 25];",
    "a switch": edited(("= 50;", "= 7; big = 0;\nif big, mpc.baseMVA = 500; else, mpc.baseMVA = 50; end")),
}


@pytest.mark.parametrize("name", TWINS)
def test_an_ordinary_file_equals_its_clean_twin(read, assert_same, name):
    twin = read(TWINS[name])
    assert_same(twin, read())
    assert not twin.warnings


def test_another_code_page_gives_a_warning(read, assert_same):
    assert_same(read(TEXT.encode("latin-1")), read())
    for encoding in ("latin-1", "gbk"):
        (warning,) = read(TEXT.encode(encoding)).warnings
        assert "Windows-1252" in warning and "line 26" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "for k = 1:3\nmpc.bus(k, 3) = 0;\nend", r":30: 'for k = 1:3' .*nothing is run.*savecase"),
        (TEXT + "mpc = scale_load(2, mpc);", ":30: .*savecase"),
        (TEXT + "if nargin\nmpc.dcline = [];\nend", ":30: .*nargin.*savecase"),
        (edited(("];\nmpc.gen =", "] / 1e3;\nmpc.gen =")), ":7: bus 0.3: BUS_I is not a whole number"),
        (edited(("];\nmpc.gen =", "]';\nmpc.gen =")), ":4: bus has only 3 columns"),
        (edited(("= 50;", "= '50';")), ":3: mpc.baseMVA is not a matrix of numbers"),
        (edited((" 115 ", " 200/cbrt(3) ")), ":7: bus: cbrt is neither.*savecase"),
        (edited((" 115 ", " 1_15 ")) + "mpc.bus(:, 3) = 0;", ":7: .*not a number"),
        (TEXT + "mpc.bus = mpc.bus([3 1 2], :);\nmpc.bus(1, 13) = 2;", ":7: bus 300: VMIN is above"),
        (TEXT + "mpc.gen = [mpc.gen\n7 0 0 1 0 1 1 1 1 0];", ":31: gen row 4, at bus 7"),
        (TEXT + "mpc.gen(1, :) = [];\nmpc.gen(1, 10) = 99;", ":11: gen row 1, at bus 20: no output"),
        (edited((" 115 ", " 1_15 ")), ":7: .*not a number"),
        (TEXT[: TEXT.index("0.97")], ":14: mpc.branch has no closing bracket"),
        (TEXT[: TEXT.index("mpc.branch")], "has no branch"),
        ("", "has no baseMVA, bus, gen, branch"),
        (TEXT + "mpc.baseMVA = 100;", ":30: .*already assigned on line 3"),
        (edited(("= 50;", "= 0;")), ":3: baseMVA"),
        (edited((" 0.98 ", " 0,98 ")), ":7: bus row 3 has 14 values"),
        (edited((" 1.1 0.9;", ";"), (" 1.05 0.95;", ";")), "bus has only 11 columns"),
        (edited((" 300 1 40", " 20 1 40")), ":7: bus 20: it is already defined"),
        (edited((LAST_COST, "")), "2 rows for 3 units"),
        (edited((LAST_COST, " 2 0 0 3 30 7;")), ":23: gencost row 3: NCOST is 3"),
        (edited(("20 300 50 900", "60 300 50 900")), ":22: .*rising MW"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_what_cannot_be_read_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_all_faults_are_listed_at_once(read):
    text = edited(
        (" 30 10 ", " NaN ...\n10 "), ("1.05 0.95", "0.9 1"), ("100 10;", "5 10;"), (" 1 300", " 1 7")
    )
    with pytest.raises(InputError) as caught:
        read(text, "n-1")
    assert [(fault.line, fault.cause) for fault in caught.value.faults] == [
        (6, "bus 20: PD is NaN"),
        (8, "bus 300: VMIN is above VMAX"),
        (11, "gen row 1, at bus 1: no output lies between PMIN and PMAX"),
        (19, "branch row 4, 1-7: bus 7 is not in the bus data"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited((LAST_COST, LAST_COST + " 2 0 0 2 1 0;" * 3)), "reactive power are not applied"),
        (edited(("0.02 12", "-0.02 12")), "not convex"),
        (edited(("0.001 0.05", "0 0")), "reactance of 0.0001 p.u.: branch row 3, 20-300 (line 17)"),
        (edited(("0 45;", "0 45; 1 7 0 1 0 0 0 0 0 0 0 0 0;")), "missing bus are left out: branch row 5"),
        (edited(("1 25 0;", "1 0 -25;")), "power factor"),
        (edited(("110 120", "110 90")), "below RATE_A"),
        (edited(("mpc.gencost", "mpc.reserves.cost")), "no gencost"),
        (TEXT + "end\nmpc.bus(:, 3) = 0;", "end of the function is not read: line 30"),
        (TEXT + "mpc.reserves.req = 150;", "not used: reserves"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_what_is_approximated_is_said(read, text, message):
    assert message in "\n".join(read(text).warnings)


def test_infinite_limits_of_units_become_finite(read):
    units = read(edited(("40 -40 1.02 100 1 100", "Inf -Inf 1.02 100 1 Inf"))).grid.units
    large = 10 * (math.hypot(30, 10) + math.hypot(40, 15)) / 50
    assert [units.p_max[0], units.q_max[0], -units.q_min[0]] == pytest.approx([large] * 3)


def test_ramps_and_participation_come_from_their_columns(read):
    ends = {"1 100 10": "5 20 0 0.75", "1 50 0": "0 10 0 0.25", "1 25 0": "0 0 0 0"}
    units = read(edited(*((f"{old};", f"{old}{' 0' * 7} {new};") for old, new in ends.items()))).grid.units
    np.testing.assert_equal(units.ramp, [0.1, 0.2, math.nan])
    assert units.participation.tolist() == [0.75, 0.25, 0]


def test_an_isolated_bus_takes_its_equipment_out(read):
    case = read(edited((" 20 2 30", " 20 4 30")))
    assert case.grid.units.in_service.tolist() == [True, False, False]
    assert case.grid.branches.in_service.tolist() == [False, False, False, True]
    assert (case.grid.buses.p_load[1], case.grid.buses.b_shunt[1], case.start.p[1]) == (0, 0, 0)
    assert "type 4" in case.warnings[0]


def test_the_competitions_rules_make_a_dc_line_a_pair_of_injections(read):
    rest = "20 0 3 -4 1 1 0 50 -9 9 -9 9 1 0.05"
    case = read(TEXT + f"mpc.dcline = [1 300 1 {rest}; 1 20 0 {rest}];", rules="competition")
    assert case.grid.buses.p_load * 50 == pytest.approx([20, 30, 40 - 18])
    assert case.grid.buses.q_load * 50 == pytest.approx([-3, 10, 15 + 4])
    assert "DC lines" in case.warnings[0]


def test_a_list_of_the_same_stem_is_the_cases_own(read, tmp_path):
    (tmp_path / "other.con").write_text("not read")
    assert len(read(contingencies=None).outages) == 3 + 4
    (tmp_path / "triangle.m").rename(tmp_path / "TRIANGLE.M")
    (tmp_path / "triangle.cont").write_text("1,2,0,1,20,'2',0,1\n1,1,20,0,0,'2',0,1\n1,4,300,0,0,'1',0,1\n")
    for name in ("", "TRIANGLE.M", "triangle.cont"):
        (outage,) = load_case(tmp_path / name).outages
        assert (outage.branches, outage.units, outage.loads) == ((1,), (2,), ((2, 0.8, 0.3),))
    assert len(load_case(tmp_path, "generators").outages) == 3
    shutil.copy(tmp_path / "TRIANGLE.M", tmp_path / "winter.mat")
    with pytest.raises(InputError, match="TRIANGLE.M and winter.mat"):
        load_case(tmp_path)


def test_a_mat_file_holds_one_struct_or_plain_matrices(tmp_path):
    fields = {
        "baseMVA": 100,
        "bus": [[bus, 3, 20, 0, 0, 0, 1, 1, 0, 230, 1, 2, 0] for bus in (4, 9)],
        "gen": [[9, 0, 0, 1, -1, 1, 100, 1, 70, 0]],
        "branch": [[4, 9, 0, 0.1, 0, 30, 0, 0, 0, 0, 1]],
    }
    path = tmp_path / "case.mat"
    for variables in (fields, {"mine": fields, "note": "text"}):
        savemat(path, variables)
        grid = load_case(path, "none").grid
        assert (grid.buses.p_load.sum(), grid.units.p_max[0], grid.branches.rating[0]) == (0.4, 0.7, 0.3)
    for variables, message in (
        ({"a": fields, "b": fields}, "a and b"),
        (fields | {"bus": "x"}, "real numbers"),
    ):
        savemat(path, variables)
        with pytest.raises(InputError, match=message):
            load_case(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with pytest.raises(InputError, match="save -v7"):
        load_case(path)


@pytest.mark.parametrize("name", ["case9.con", "case9_pw.con", "case9.cont"])
def test_exagos_case_is_read_with_its_lists(reference, name):
    case = load_case(reference / "dialects" / "case9mod.m", reference / "dialects" / name)
    assert case.grid.buses.p_load.sum() == pytest.approx(2.65)
    lost = {(outage.units, outage.branches) for outage in case.outages}
    units = {((unit,), (unit,) if name.endswith("cont") else ()) for unit in range(3)}
    assert lost == units | {((), (branch,)) for branch in range(3, 9)}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_mutated_text_gives_a_case_or_an_input_error(read):
    random = np.random.default_rng(5)
    pieces = [*"[]{};,'\"%\n=-0 §", "", "...", "NaN", "Inf", "-Inf", "1e308", "1e-320", "4", "%{\n", "end"]
    refused = 0
    for _ in range(400):
        words = TEXT.split(" ")
        for place in random.integers(len(words), size=random.integers(1, 3)):
            words[place] = random.choice(pieces) + words[place] * int(random.random() < 0.3)
        try:
            grid = read(" ".join(words), "n-1").grid
        except InputError:
            refused += 1
        else:
            assert np.isfinite([grid.units.p_min, grid.units.p_max, grid.units.q_max]).all()
    assert 0 < refused < 400
