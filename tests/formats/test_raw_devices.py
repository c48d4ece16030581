"""DC lines, FACTS devices and other equipment that the model has no place for."""

import pytest
from pytest import approx


@pytest.mark.parametrize(
    "control", ["1,10,50,95", "1,10,-47.5,95", "2,10,500,95"], ids=["sent", "received", "amps"]
)
def test_a_dc_line_becomes_two_injections(small, control):
    # 0.5 kA through 10 Ω lose 2.5 MW.
    case = small.add("two-terminal", f"'LINK',{control}", "1,2", "2,2").load()
    assert case.grid.buses.p_load[:2] == approx([0.5, -0.475])
    assert "DC line 'LINK' (line 25, 50 MW sent and 47.5 MW received)" in case.warnings[0]


def test_a_vsc_line_becomes_two_injections(small):
    case = small.add("VSC", "'LINK',1,0", "1,1,1,300", "2,2,1,40").load()
    assert case.grid.buses.p_load[:2] == approx([0.4, -0.4])
    assert "40 MW" in case.warnings[0]


def test_facts_devices(small):
    case = small.add("FACTS", "'SERIES',1,2,1,30,10", "'SHUNT',1,0,1,0,0,1.0,25").load()
    buses = case.grid.buses
    assert [*buses.p_load[:2], *buses.q_load[:2]] == approx([0.3, -0.3, 0, -0.1])
    assert [buses.b_min[0], buses.b_max[0]] == [-0.25, 0.25]
    assert len(case.warnings) == 3
    assert "set points of FACTS devices (FACTS device 'SHUNT'" in case.warnings[2]


def test_devices_out_of_service_change_nothing(small, clean, assert_same):
    small.add("two-terminal", "'A',0,10,50,100", "1", "2").add("VSC", "'B',0", "1,1", "2,2")
    small.add("multi-terminal", "'C',1,1,1,0", "1", "1,1", "1,2").add("FACTS", "'D',1,2,0,30")
    case = small.edit("raw", "Q\n", "0\n7,'1',0\n0\nQ\n").load()
    assert_same(case, clean)
    assert case.warnings == ()


def test_what_gives_no_injection_is_refused(small):
    small.add("VSC", "'A',1", "1,1", "2,1").add("multi-terminal", "'B',1,0,0,1", "1").add(
        "FACTS", "'C',1,2,3"
    )
    faults = small.edit("raw", "Q\n", "0\n7,'D',1\n0\nQ\n").refusal().faults
    names = [
        "VSC line 'A'",
        "Multi-terminal DC line 'B'",
        "FACTS device 'C'",
        "Induction machine 'D' at bus 7",
    ]
    assert [fault.cause.split(":")[0] for fault in faults] == names


def test_a_gne_device_is_refused(small):
    assert "GNE device 'A'" in str(small.edit("raw", "Q\n", "'A','MODEL',1,7,0,0,0\n1,1,1\n0\nQ\n").refusal())
