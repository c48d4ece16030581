"""Tap changers, banks, loads that depend on the voltage and remote regulation, in and out of a .raw file."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from scacopf.formats.case import load_case
from scacopf.formats.fitting import fit_to_competition
from scacopf.formats.matpower.writer import write_matpower
from scacopf.formats.psse.writer import write_case
from scacopf.grid.devices import NOTHING, REACTIVE_FLOW, REAL_FLOW, VOLTAGE
from scacopf.physics.taps import branches_at

SHUNT = "7,2,0,1,1.05,0.95,0,100,'',4.0,2,10.0,1,-5.0,0,0.0,1,99.0"
TAP = "1,7,1.1,0.9,1.02,0.98,17"
ZIP = "80.0,20.0,0,0,0,0", "40.0,5.0,18.0,10.0,22.0,-5.0"


def warned(case, *words):
    return any(all(word in warning for word in words) for warning in case.warnings)


def with_control(small, fields):
    return small.edit("raw", "170.0", f"170.0,{fields}")


def at(case, position):
    return branches_at(case.grid, np.array([float(position)]))


def written(case, folder):
    fitted, notes = fit_to_competition(case)
    write_case(fitted, folder)
    return load_case(folder, rules="file"), " ".join(notes)


def test_a_regulating_tap(small):
    case = with_control(small, TAP).load("file")
    taps = case.grid.taps
    assert (taps.branch[0], taps.low[0], taps.high[0], taps.position[0]) == (2, 1, 17, 13)
    assert (taps.regulates[0], taps.regulated_bus[0], *taps.band[:, 0]) == (VOLTAGE, 2, 0.98, 1.02)
    assert [at(case, position).tap[2] for position in (1, 9, 17)] == approx([0.9, 1, 1.1])
    assert taps.is_discrete[0] and not case.warnings and small.load().grid.taps is None


@pytest.mark.parametrize(
    ("fields", "is_shifter", "regulates", "band"),
    [
        ("-1,7,1.1,0.9,1.02,0.98", False, NOTHING, [np.nan] * 2),
        ("1,-2,1.1,0.9,1.02,0.98", False, VOLTAGE, [0.98, 1.02]),
        ("2,0,1.1,0.9,20,-10", False, REACTIVE_FLOW, [-0.1, 0.2]),
        ("3,0,30,-30,60,50", True, REAL_FLOW, [0.5, 0.6]),
        ("-5,0,30,-30,60,50", True, NOTHING, [np.nan] * 2),
    ],
)
def test_the_codes_and_their_export(small, tmp_path, assert_same, fields, is_shifter, regulates, band):
    case = with_control(small, fields).load("file")
    taps = case.grid.taps
    assert (taps.is_shifter[0], taps.regulates[0], taps.knots[0]) == (is_shifter, regulates, 33)
    np.testing.assert_allclose(taps.band[:, 0], band)
    assert_same(written(case, tmp_path / "out")[0].grid.taps, taps)
    write_matpower(case, case.start, tmp_path / "out.m")
    assert_same(load_case(tmp_path / "out.m").grid.taps, taps)


@pytest.mark.parametrize(("ratio", "position"), [(1.0501, 13), (1.055, 13.4), (1.125, 19)])
def test_the_files_position(small, ratio, position):
    case = with_control(small, TAP).edit("raw", "1.05,0.0,3.0", f"{ratio},0.0,3.0").load("file")
    assert case.grid.taps.position[0] == approx(position, abs=1e-12)
    assert (case.grid.taps.log_ratio[12] == 0) == (position == 13)


@pytest.mark.parametrize(
    ("code", "winding", "limits", "second"),
    [
        (1, "1.05,0", "1.1,0.9", "1.25"),
        (2, "241.5,0", "253,207", "143.75"),
        (3, "0.525,460", ".55,.45", "1.25"),
    ],
)
def test_the_range_has_the_unit_of_the_winding(small, code, winding, limits, second):
    with_control(small, f"1,7,{limits},1.02,0.98,17").edit("raw", "2,7,0,'1',1", f"2,7,0,'1',{code}")
    case = (
        small.edit("raw", "1.05,0.0,3", f"{winding},3")
        .edit("raw", "\n1.0,0.0\n", f"\n{second}\n")
        .load("file")
    )
    assert case.grid.taps.position[0] == 13 and at(case, 1).tap[2] == approx(0.9 / 1.25)


@pytest.mark.parametrize("revision", [32, 33, 34, 35])
def test_the_third_winding_in_each_revision(tmp_path, revision):
    ratings, node = ",0" * (12 if revision >= 34 else 3), ",0" * (revision == 35)
    winding = f"1,0,0{ratings},1,3{node},1.2,0.8,1.03,1.01,5"
    ends = "0" * (6 if revision >= 34 else 5)
    lines = [
        f"0,100,{revision}",
        "",
        "",
        *"123",
        *ends,
        "1,2,3",
        "0,.1,100,0,.1,100,0,.1,100",
        "1",
        "1",
        winding,
    ]
    (tmp_path / "a.raw").write_text("\n".join([*lines, "Q"]))
    taps = load_case(tmp_path, "none").grid.taps
    assert (taps.branch[0], taps.position[0], taps.regulated_bus[0], *taps.band[:, 0]) == (
        2,
        3,
        2,
        1.01,
        1.03,
    )


@pytest.mark.parametrize(
    "fields",
    ["1,7,0.9,1.1", "1,7,1.1,0.9,1.1,0.9,1", "1,7,1.1,-1", "3", "-3,0,1.5,0.51", "1,7,high", "1,7,253,207"],
)
def test_a_useless_range_gives_no_device(small, fields):
    case = with_control(small, fields).load("file")
    assert case.grid.taps is None and warned(case, "usable range", "transformer 2-7")


@pytest.mark.parametrize("fields", ["1,0", "1,99", "1,x", "1,7,1.1,0.9,0.9,1.1", "2,0,1.1,0.9,-5,5"])
def test_a_useless_band_or_bus_gives_no_controller(small, fields):
    case = with_control(small, fields).load("file")
    assert case.grid.taps.regulates[0] == NOTHING and warned(case, "usable bus or band")


def test_countless_positions_are_continuous(small):
    case = with_control(small, "-1,0,1.1,0.9,1.1,0.9,999999999999").load("file")
    assert case.grid.taps.position[0] == 1.05 and warned(case, "continuous")
    assert at(case, 0.93).tap[2] == approx(0.93)


@pytest.mark.parametrize(
    ("fields", "table", "first", "last"),
    [(TAP, "0.9,0.8,1.1,1.2", 0.8, 1.2), ("3,0,12,-12,60,50,9", "-6,2,0,1,6,2", 2, 2)],
)
def test_the_impedance_follows_its_table_also_in_an_export(small, tmp_path, fields, table, first, last):
    case = with_control(small, f"{fields},4").add("correction", f"4,{table}").load("file")
    moved = replace(case, start=replace(case.start, taps=np.array([4.0])))
    back, notes = written(moved, tmp_path / "out")
    assert back.grid.taps.position[0] == 4 and "tap" not in notes.lower()
    for name in ("tap", "shift", "r", "x"):
        assert getattr(back.grid.branches, name) == approx(getattr(at(case, 4), name))
    for each in (case, back):
        assert [at(each, end).x[2] for end in (1, each.grid.taps.high[0])] == approx(
            [0.08 * first, 0.08 * last]
        )
    assert "no longer change" in " ".join(write_matpower(case, moved.start, tmp_path / "out.m"))
    assert load_case(tmp_path / "out.m").grid.branches.x == approx(at(case, 4).x)


def test_pypowsybl_finds_the_same_steps_in_an_export(small, tmp_path):
    network = pytest.importorskip("pypowsybl.network")
    case = with_control(small, TAP).edit("raw", "1.05,0.0,3.0", "1.05,0.0,0.0").load("file")
    write_case(replace(case, start=replace(case.start, taps=np.array([4.0]))), tmp_path)
    theirs = network.load(str(tmp_path / "case.raw"))
    assert theirs.get_ratio_tap_changers(attributes=["tap"])["tap"].tolist() == [3]
    assert 1 / theirs.get_ratio_tap_changer_steps()["rho"].to_numpy() == approx(np.linspace(0.9, 1.1, 17))


@pytest.mark.parametrize(
    ("shunts", "mvar"),
    [
        (["7,1,0,1,1.05,0.95,0,100,'',10,2,10,1,-5,1,3"], [-5, 0, 10, 20, 23]),
        (["7,1,1,1,1.05,0.95,0,100,'',10,1,10,1,-5,1,3"], [-5, -2, 0, 3, 5, 8, 10, 13]),
        (["7,1,0,1,1.05,0.95,2,100,'',10,12,10"], range(0, 121, 10)),
        (["7,1,0,1,1.05,0.95,0,100,'',10,1,10", "7,0,0,1,1,1,0,100,'',4,3,4"], [4, 14]),
        (["7,1,0,1,1.05,0.95,0,100,'',10,1,10", "7,1,0,1,1.05,0.95,0,100,'',0,1,4"], [0, 4, 10, 14]),
    ],
)
def test_the_settings_of_a_bank_and_their_export(small, tmp_path, shunts, mvar):
    case = small.edit("raw", SHUNT, "\n".join(shunts)).load("file")
    banks = case.grid.banks
    assert 100 * banks.settings == approx(list(mvar)) and case.start.b[2] in banks.settings
    assert (banks.low[0], banks.high[0], banks.position[0]) == (*banks.settings[[0, -1]], case.start.b[2])
    assert (banks.regulated_bus[0], *banks.band[:, 0]) == (1 if len(mvar) == 13 else 2, 0.95, 1.05)
    b = np.array([0, 0, banks.high[0]])
    back = written(replace(case, start=replace(case.start, b=b)), tmp_path / "out")[0]
    fixed = back.grid.buses.b_shunt[2] - 0.15
    assert back.grid.banks.settings + fixed == approx(banks.settings)
    assert back.start.b[2] + fixed == approx(b[2]) and back.grid.banks.regulated_bus == banks.regulated_bus


def test_continuous_locked_and_countless_shunts(small):
    banks = small.add("FACTS", "'S',2,0,1,0,0,1.01,25").load("file").grid.banks
    assert (banks.bus.tolist(), banks.counts.tolist()) == ([1, 2], [0, 0])
    assert [*banks.low, *banks.high, *banks.band[0]] == approx([-0.25, -0.05, 0.25, 0.2, 1.01, 0.95])
    assert small.load().grid.banks is None
    assert small.edit("raw", "7,2,0,1,", "7,0,0,1,").load("file").grid.banks.bus.tolist() == [1]
    case = small.edit("raw", "7,0,0,1,", "7,1,1,1,").edit("raw", "4.0,2,", "4.0,99999999999,").load("file")
    assert case.grid.banks.counts.tolist() == [0, 0] and warned(case, "1,024 settings")


def test_a_bank_that_regulates_a_missing_bus_has_no_controller(small):
    case = small.edit("raw", "7,2,0,1,1.05,0.95,0,", "7,1,0,1,1.05,0.95,99,").load("file")
    assert np.isnan(case.grid.banks.band).all() and warned(case, "usable bus", "SWREM = 99")


def test_loads_that_depend_on_the_voltage(small, tmp_path):
    case = small.edit("raw", *ZIP).load("file")
    assert case.grid.buses.load_shares[:, 2] == approx([0.2 + 0.4j, 22 / 90 + 0.2j])
    assert case.grid.buses.demand[2] == approx(0.9 + 0.25j) and not case.warnings
    assert small.load().grid.buses.load_shares is None and warned(small.load(), "at 1 p.u.")
    case = small.edit("con", "UNIT G FROM BUS 2", "LOAD B FROM BUS 7").load("file")
    assert warned(case, "as the whole did", "UNIT (bus 7)")
    back, notes = written(case, tmp_path / "out")
    assert back.grid.buses.load_shares == approx(case.grid.buses.load_shares) and "--rules file" in notes
    assert not back.warnings
    assert "depend on the voltage" in " ".join(write_matpower(case, case.start, tmp_path / "out.m"))
    drawn = 50 + 10j + (18 + 10j) * 0.99 + (22 + 5j) * 0.99**2
    assert 100 * load_case(tmp_path / "out.m").grid.buses.demand[2] == approx(drawn)


def test_parts_of_a_load_that_cancel(small):
    case = small.add("load", "1,'1',1,1,1,-10,0,10").load("file")
    assert case.grid.buses.load_shares is None and warned(case, "cancel")


@pytest.fixture
def remote(small):
    """The plants at buses 2 and 8 hold bus 7, and the second has two units."""
    del small.texts["rop"], small.texts["inl"]
    small.edit("raw", "-20.0,1.01,0,100,0,1,0,0,1,1,100", "-20.0,1.0,7,100,0,1,0,0,1,1,20")
    small.add("bus", "8,'PLANT',115,2,2,1,1,1.03").add("branch", "7,8,'1',0,0.1")
    units = (f"8,{name},0,{q},{q},-{q},1.0,7,100,0,1,0,0,1,1,80,500,0" for name, q in (("A", 5), ("B", 15)))
    return small.add("generator", *units)


def test_plants_share_a_remote_bus(remote):
    case = remote.load()
    assert case.grid.units.regulated_bus.tolist() == [0, 2, 2, 2]
    assert case.grid.units.reactive_share == approx([1, 0.2, 0.2, 0.6])
    assert case.start.v == approx([1.02, 1.02, 1.0, 1.04]) and not warned(case, "another bus")
    assert remote.load("competition").grid.units.regulated_bus is None


def test_a_plant_follows_its_last_unit(remote):
    case = remote.edit("raw", "-5,1.0,7", "-5,1.0,0").load()
    assert case.grid.units.regulated_bus.tolist() == [0, 2, 2, 2] and warned(case, "differ in IREG", "'A'")


@pytest.mark.parametrize(
    ("q", "shares", "note"),
    [(0.05, [0.2, 0.2, 0.6], None), (0.2, [0.5, 0.125, 0.375], "in proportion"), (-0.05, None, "own buses")],
)
def test_an_export_regulates_as_the_solved_outputs_allow(remote, tmp_path, q, shares, note):
    case = remote.load()
    case = replace(case, start=replace(case.start, q=np.array([0.1, q, 0.05, 0.15])))
    back, notes = written(case, tmp_path / "out")
    assert back.start.v == approx(case.start.v) and (note in notes if note else "RMPCT" not in notes)
    if shares:
        assert back.grid.units.reactive_share[1:] == approx(shares)
        assert back.grid.units.regulated_bus.tolist() == [0, 2, 2, 2]
    else:
        assert back.grid.units.regulated_bus is None
    assert "of their own" in " ".join(write_matpower(case, case.start, tmp_path / "out.m"))
