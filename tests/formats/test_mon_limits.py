"""Interfaces and changes of voltage in a .mon file, and the outage of one winding."""

import numpy as np
import pytest
from pytest import approx

from scacopf.formats.case import load_case
from scacopf.formats.outages.monitored import monitored_like


def monitoring(small, text):
    small.texts["mon"] = f"{text}\nEND\n"
    return small


@pytest.fixture
def three_windings(small):
    return small.add("transformer", "1,2,7,'T'", "0,0.1,100,0,0.1,100,0,0.1,100", "1", "1", "1")


@pytest.mark.parametrize(
    ("heading", "ratings"),
    [
        ("INTERFACE WEST", [1.5, 1.8]),
        ("MONITOR INTERFACE 'WEST' RATING 90 MW", [0.9, 0.9]),
        ("monitor interface WEST rating 90 95", [0.9, 0.95]),
        ("MONITOR INTERFACE WEST RATINGS 90 95 99 MW / summer", [0.9, 0.99]),
        ("MONITOR INTERFACE WEST RATING 0 0 99", [np.inf, 0.99]),
    ],
)
def test_an_interface(small, heading, ratings):
    case = monitoring(small, f"{heading}\n1 2\nBRANCH FROM BUS 2 TO BUS 1 CKT B\nEND").load()
    found = case.grid.interfaces
    assert (found.name, found.interface.tolist(), found.branch.tolist()) == (("WEST",), [0, 0], [0, 1])
    assert found.at_to_end.tolist() == [False, True]
    assert [found.rating[0], found.rating_emergency[0]] == approx(ratings)
    assert not any("interface" in clause for clause in case.unchecked)


def test_ties_and_windings_as_members(three_windings):
    text = "INTERFACE A RATING 9\nMONITOR TIES FROM AREA 2\nEND\nINTERFACE B RATING 9\n7 TO 1 TO 2 CKT T\nEND"
    found = monitoring(three_windings, text).load().grid.interfaces
    assert (found.interface.tolist(), found.branch.tolist()) == ([0, 0, 0, 0, 1], [0, 1, 4, 5, 5])
    assert found.at_to_end.tolist() == [True, True, False, False, False]


def test_changes_of_voltage(small):
    text = "MONITOR VOLTAGE DEVIATION AREA 2 0.05\nMONITOR VOLTAGE DEVIATION BUS 7 0.08 0.02"
    assert monitoring(small, text).load().grid.buses.v_change.tolist() == [
        [np.inf, 0.05, 0.05],
        [np.inf, np.inf, 0.02],
    ]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("INTERFACE A\n1 7\nEND", 2, "not in the network"),
        ("INTERFACE A\nNORTH\nEND", 2, "names no branch"),
        ("INTERFACE A RATING -5\n1 2\nEND", 1, "negative"),
        ("INTERFACE A\n1 2\nEND\nINTERFACE A\n2 7\nEND", 4, "already defined"),
        ("MONITOR VOLTAGE DEVIATION ALL BUSES 5", 1, "not from 0 to 1"),
    ],
)
def test_faults(small, text, line, cause):
    (fault,) = monitoring(small, text).refusal().faults
    assert fault.line == line and cause in fault.cause


def test_what_limits_nothing_is_named(small):
    case = monitoring(
        small, "INTERFACE A RATING 0\n1 2\nEND\nMONITOR VOLTAGE DEVIATION AREA 1 KV 9 .1"
    ).load()
    assert case.grid.interfaces is None and case.grid.buses.v_change is None
    assert "limit nothing" in case.warnings[0] and "some voltage deviations" in case.unchecked[0]


def test_another_list_keeps_the_limits(small):
    stored = monitoring(small, "INTERFACE A\n1 2\nEND\nMONITOR VOLTAGE DEVIATION ALL BUSES 0.1").load()
    grid = monitored_like(load_case(small.folder, "none", monitor="all"), stored).grid
    assert grid.interfaces is stored.grid.interfaces and grid.buses.v_change is stored.grid.buses.v_change


@pytest.mark.parametrize(
    ("event", "lost"),
    [
        ("THREEWINDING AT BUS 1 TO BUS 2 TO BUS 7", (3,)),
        ("THREEWINDING AT BUS 7 TO BUS 1 TO BUS 2", (5,)),
        ("THREEWINDING FROM BUS 1 TO BUS 2 TO BUS 7", (3, 4, 5)),
        ("BRANCH FROM BUS 2 TO BUS 1 TO BUS 7", (3, 4, 5)),
    ],
)
def test_one_winding_opens_alone(three_windings, event, lost):
    three_windings.texts["con"] = f"CONTINGENCY X\nDISCONNECT {event} CKT T\nEND\nEND\n"
    assert three_windings.load().outages[0].branches == lost
