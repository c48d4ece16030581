import pytest

from scacopf.formats.case import load_case
from scacopf.grid import Outage
from scacopf.physics.islanding import cut_off_mw
from scacopf.physics.situation import Situation


@pytest.fixture
def chain(tmp_path):
    """The islands 1-2=3-4-5 and 6-7-8. Each bus draws ten times its number in MW."""
    links = ["1,2,1", "2,3,1", "2,3,2", "3,4,1", "4,5,1", "6,7,1", "7,8,1"]
    loads = [f"{bus},1,1,1,1,{10 * bus}" for bus in range(1, 9)]
    lines = ["0,100,33", "", "", *"123456780", *loads, *"0030", *(f"{link},0,0.1" for link in links), "Q"]
    (tmp_path / "chain.raw").write_text("\n".join(lines))
    return Situation.intact(load_case(tmp_path, "none").grid)


@pytest.mark.parametrize(
    ("lost", "expected"),
    [((), 0), ((1,), 0), ((0,), 10), ((3,), 90), ((1, 2), 30), ((6,), 80), ((4, 5), 110)],
)
def test_the_load_outside_the_largest_part_of_each_island(chain, lost, expected):
    assert cut_off_mw(chain, Outage("lost", lost)) == pytest.approx(expected)


def test_a_load_that_the_outage_removes_is_not_cut_off(chain):
    outage = Outage("lost", (3,), loads=((4, 0.5, 0.0),))
    assert cut_off_mw(chain, outage) == pytest.approx(40)
