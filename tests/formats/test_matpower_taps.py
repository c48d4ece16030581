"""The two tables of tap changers that a MATPOWER case may hold."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from scacopf.errors import InputError
from scacopf.formats.case import load_case
from scacopf.formats.fitting import fit_to_competition
from scacopf.formats.matpower.writer import write_matpower
from scacopf.grid.devices import NOTHING, REAL_FLOW, VOLTAGE
from scacopf.physics.taps import branches_at

CASE = """\
function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 5 1 50 10 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 50 0 99 -99 1 100 1 200 0];
mpc.gencost = [2 0 0 2 10 0];
mpc.branch = [1 9 0 0.1 0 0 0 0 0 0 0; 1 5 0 0.1 0.1 0 0 0 0 0 1; 1 5 0 0.2 0 0 0 0 1.05 4 1];
"""
OWN = "mpc.taps = [3 1 0.9 1.1 9 5 0.99 1.01; 3 2 -10 10 0 0 20 30; 2 1 0.95 1.05 0 0 0 0];"


@pytest.fixture
def load(tmp_path):
    def with_table(text, rules=None):
        (tmp_path / "two.m").write_text(CASE + text)
        return load_case(tmp_path / "two.m", "none", rules=rules)

    return with_table


@pytest.mark.parametrize(
    "text",
    [
        "mpc.branch_oltc_pst = [0.9 1.1 0 0; 1 1 0 0; 0.9 1.1 -15 15];",
        "%column_names% ta_max ta_min tm_min tm_max\nmpc.branch_oltc_pst = [0 0 1 1; 0 0 0 0; 15 -15 .9 1.1]",
    ],
)
def test_the_table_of_powermodels(load, text):
    case = load(text)
    taps = case.grid.taps
    assert (taps.branch.tolist(), taps.is_shifter.tolist()) == ([1, 1], [False, True])
    assert [*taps.low, *taps.high, *taps.position] == approx([0.9, -15, 1.1, 15, 1.05, 4])
    branches = branches_at(case.grid, np.array([0.917, -7.3]))
    assert (branches.tap[1], np.degrees(branches.shift[1])) == approx((0.917, -7.3))
    assert not taps.is_discrete.any() and len(case.warnings) == 1


@pytest.mark.parametrize("suffix", ["m", "mat"])
def test_our_own_table_is_read_and_written(load, tmp_path, suffix):
    case = load(OWN)
    taps = case.grid.taps
    assert (taps.regulates.tolist(), taps.regulated_bus[1]) == ([NOTHING, VOLTAGE, REAL_FLOW], 1)
    assert taps.position == approx([1, 7, 4]) and taps.band[:, 1:].ravel() == approx([0.99, 0.2, 1.01, 0.3])
    state = replace(case.start, taps=np.array([1.02, 2, -3.5]))
    assert not write_matpower(case, state, tmp_path / f"out.{suffix}")
    back = load_case(tmp_path / f"out.{suffix}", "none").grid
    assert back.branches.tap == approx([1.02, 0.925]) and back.taps.position == approx(state.taps)
    assert [*back.taps.low, *back.taps.high] == approx([*taps.low, *taps.high])
    np.testing.assert_allclose(back.taps.band, taps.band)


def test_a_raw_file_holds_one_device_of_a_transformer(load):
    assert "where they stand. Devices: 2." in " ".join(fit_to_competition(load(OWN))[1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mpc.taps = [3 1 0.9 1.1];", "4 columns"),
        ("mpc.taps = [4 1 0.9 1.1 0];", "names no branch"),
        ("mpc.taps = [3 3 0.9 1.1 0];", "KIND"),
        ("mpc.taps = [3 1 1.1 0.9 0];", "MIN is not below MAX"),
        ("mpc.taps = [3 1 -10 10 0];", "outside"),
        ("mpc.taps = [3 1 NaN 1.1 0];", "NaN"),
        ("mpc.taps = [3 1 0.9 1.1 1];", "POSITIONS"),
        ("mpc.taps = [3 1 0.9 1.1 0 2 1 1];", "not a bus"),
        ("mpc.taps = [3 1 0.9 1.1 0 5 105 115];", "per unit"),
        ("mpc.taps = [3 2 -9 9 0 5 1 1];", "no voltage"),
        ("mpc.taps = [3 2 -9 9 0; 3 2 -5 5 0];", "already has"),
        ("mpc.branch_oltc_pst = [1 1 0 0];", "1 rows for 3"),
        ("mpc.branch_oltc_pst = [1; 1; 1];", "1 columns"),
        ("mpc.branch_oltc_pst = [1 1 0 0; 1 1 0 0; 1 1 9 -9];", "TA_MIN is not below"),
    ],
)
def test_a_bad_table_is_refused_only_where_it_is_used(load, text, cause):
    with pytest.raises(InputError) as caught:
        load(text)
    (fault,) = caught.value.faults
    assert cause in fault.cause and fault.line == 8 and fault.remedy
    case = load(text, "competition")
    assert case.grid.taps is None and any("not used" in warning for warning in case.warnings)
