"""The unit codes of transformers, and those with three windings."""

import numpy as np
import pytest
from pytest import approx


def two_windings(small, codes, impedance="0.005,0.08,100", first="1.05,0", second="1.0,0", magnetising="0,0"):
    small.add("transformer", f"2,7,0,'2',{codes},{magnetising}", impedance, first, second)
    branches = small.load().grid.branches
    return branches.tap[3], complex(branches.r[3], branches.x[3]), branches.shunt_from[3]


def test_codes_of_1_keep_the_competitions_formula(small):
    assert two_windings(small, "1,1,1", second="0.96,0") == approx((1.05 / 0.96, 0.005 + 0.08j, 0))


@pytest.mark.parametrize(
    ("codes", "first", "second"),
    [("2,1,1", "241.5,0", "110.4,0"), ("3,1,1", "1.05,0", "0.96,0"), ("3,1,1", "1,241.5", "0.92,120")],
)
def test_ratios_in_other_units(small, codes, first, second):
    expected = (1.05 / 0.96, (0.005 + 0.08j) * 0.96**2, 0)
    assert two_windings(small, codes, first=first, second=second) == approx(expected)


def test_ratios_in_kilovolts_default_to_the_base_voltage(small):
    assert two_windings(small, "2,1,1", first=",", second=",")[0] == 1


@pytest.mark.parametrize(("codes", "impedance"), [("1,2,1", "0.03,0.04,50"), ("1,3,1", "1.5e6,0.05,50")])
def test_impedances_on_the_windings_base(small, codes, impedance):
    assert two_windings(small, codes, impedance)[1] == approx(0.06 + 0.08j)


@pytest.mark.parametrize(("nominal", "scale"), [(0, 1), (115, 4)])
def test_no_load_loss_and_exciting_current(small, nominal, scale):
    shunt = two_windings(small, "1,1,2", "0,0.1,50", f"1,{nominal}", magnetising="150000,0.005")[2]
    assert shunt == approx((0.0015 - 0.002j) * scale)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (("2,7,0,'2',1,3,1", "9e6,0.05,50", "1", "1"), "losses"),
        (("2,7,0,'2',2,1,1", "0,0.1", "1.0", "1.0"), "far from the base voltage"),
        (("2,7,0,'2',1,1,1", "0,0.1", "1", "0.0,0"), "WINDV2 is 0"),
        (("2,9,0,'2',2,1,1", "0,0.1", "230", "20"), "base voltage of bus 9"),
        (("2,7,0,'2',4,1,1", "0,0.1", "1", "1"), "CW is 4"),
    ],
)
def test_impossible_data_are_refused(small, lines, cause):
    assert cause in str(small.add("bus", "9").add("transformer", *lines).refusal())


def test_a_correction_table_is_not_dropped_in_silence(small):
    (warning,) = small.edit("raw", "170.0", "170.0,0,0,1.1,0.9,1.1,0.9,33,4").load().warnings
    assert "impedance correction tables (transformer 2-7" in warning and "--rules file" in warning
    (warning,) = small.load("file").warnings
    assert "does not hold are not applied: transformer 2-7" in warning


def three_windings(small, status):
    header, impedances = f"1,2,7,'T',1,1,1,0,-0.01,2,'AUTO',{status}", "0,0.3,100,0,0.5,100,0,0.4,100,1.01,-2"
    return small.add("transformer", header, impedances, "1.1,0,0,300", "1,0,0,200", "0.9,0,30,100")


@pytest.mark.parametrize(
    ("status", "live"), [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_three_windings_meet_at_a_star_point(small, status, live):
    case = three_windings(small, status).load()
    branches = case.grid.branches
    assert case.grid.buses.number.tolist() == [1, 2, 7, 8]
    assert (branches.from_bus[3:].tolist(), branches.to_bus[3:].tolist()) == ([0, 1, 2], [3, 3, 3])
    assert branches.in_service[3:].tolist() == live
    assert branches.x[3:] == approx([0.1, 0.2, 0.3])
    assert branches.tap[3:] == approx([1.1, 1, 0.9])
    assert np.degrees(branches.shift[3:]) == approx([0, 0, 30])
    assert branches.rating[3:] == approx([3, 2, 1])
    assert branches.shunt_from[3:] == approx([-0.01j, 0, 0])
    assert case.start.v[3] == 1.01
    assert "bus 8" in case.warnings[0]


def test_an_outage_takes_out_all_three_windings(small):
    three_windings(small, 1).edit("con", "BUS 1 TO BUS 2 CIRCUIT 1", "BUS 7 TO BUS 1 TO BUS 2 CIRCUIT T")
    assert small.load().outages[0].branches == (3, 4, 5)
