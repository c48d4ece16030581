import shutil
from dataclasses import replace

import numpy as np
import pytest

import scacopf
from scacopf import InputError, Options
from scacopf.formats.solution import format_solution1, read_solution1, read_solution2
from scacopf.storage.fingerprint import fingerprint
from scacopf.storage.stored_case import read_stored_case


@pytest.mark.slow
def test_it_shows_the_response_that_was_written(ieee14, insecure):
    units, table = ieee14.grid.units, insecure.outages
    for k, written in read_solution2(insecure.folder / "solution2.txt", ieee14.grid, ieee14.outages):
        it = scacopf.explain(insecure.folder, ieee14.outages[k].label)
        assert not it.warnings and it.delta_mw == pytest.approx(100 * written.delta, abs=1e-9)
        assert it.penalty == pytest.approx(table.penalty_per_h[k], abs=1e-6)
        assert (len(it.violations), it.violations[0].element) == (table.violations[k], table.worst_element[k])
        # Without the response's slacks, a unit that it has at its upper reactive limit is there all the more.
        at_q_max = np.isclose(written.q, units.q_max, atol=1e-5) & ~np.isin(range(5), ieee14.outages[k].units)
        expected = {f"unit 1 at bus {bus + 1}" for bus in units.bus[at_q_max]}
        found = {unit.unit for unit in it.units_at_limits if unit.limit == "Q max"}
        assert found >= expected and (table.imbalance_mw[k] > 0.01 or found == expected)


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["output", "voltage"])
def test_a_set_points_gain_is_the_slope_of_the_penalty(ieee14, cheapest, insecure, tmp_path, quantity):
    it = scacopf.explain(insecure.folder, "LINE-2-3-1")
    point = next(point for point in it.relief if point.quantity == quantity)
    bus, base = (
        int(point.element.split()[-1]) - 1,
        read_solution1(cheapest.folder / "solution1.txt", ieee14.grid),
    )
    share = 0.05
    if quantity == "output":
        moved = replace(base, p=base.p + share * point.step / 100 * (ieee14.grid.units.bus == bus))
    else:
        moved = replace(base, v=base.v + share * point.step * (np.arange(14) == bus))
    (tmp_path / "moved.txt").write_bytes(format_solution1(ieee14.grid, moved))
    after = scacopf.assess(ieee14, tmp_path / "moved.txt", tmp_path / "run", Options(workers=1))
    fall = it.penalty - after.outages.set_index("outage").penalty_per_h["LINE-2-3-1"]
    assert not it.relief_is_spent and fall / share == pytest.approx(point.gain, rel=0.05)


@pytest.mark.slow
def test_an_outage_that_holds_the_dispatch_names_the_unit_that_it_lowers(secure):
    """Without line 1-2, all of bus 1's output must pass through line 1-5."""
    it = scacopf.explain(secure.folder, "line-1-2-1")
    assert it.relief_is_spent and not it.violations and it.violations_before
    assert (it.relief[0].element, it.relief[0].step) == ("unit 1 at bus 1", -1.0)
    assert it.most_loaded[0].branch == "line 1-5 circuit 1"
    assert it.most_loaded[0].after_percent == pytest.approx(100, abs=0.01)


def test_a_wrong_label_gets_suggestions(secure):
    with pytest.raises(InputError, match="no outage 'LINE-1-2'.*'LINE-1-2-1'"):
        scacopf.explain(secure.folder, "LINE-1-2")


@pytest.mark.parametrize("file", ["case.npz", "checkpoint.npz"])
def test_a_damaged_or_missing_file_is_named(secure, tmp_path, file):
    path = shutil.copytree(secure.folder, tmp_path / "run") / file
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=f"{file}: .* damaged"):
        scacopf.explain(path.parent, "LINE-1-2-1")
    path.unlink()
    with pytest.raises(InputError, match=f"{file}: .* missing"):
        scacopf.explain(path.parent, "LINE-1-2-1")


def test_the_stored_case_is_the_case(ieee14, secure):
    stored = read_stored_case(secure.folder / "case.npz", "")
    assert fingerprint(stored, stored.start) == fingerprint(ieee14, ieee14.start)
    assert stored.outages == ieee14.outages and stored.grid.buses.name == ieee14.grid.buses.name
