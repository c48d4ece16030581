"""Files that are read with a warning, or whose fault could be hidden."""

import numpy as np
import pandas as pd
import pytest

import scacopf

LINE = "1,2,'{}',0.01,0.2,0,80,80,80,0,0,0,0,1\n"
TRANSFORMER = "1,2,0,'1',1,1,1,0,0,2,'T',1\n0,0.1,100\n1,0,0,90,90,90\n1,0\n"
RAW = """0, 100.0, 33, 0, 0, 60.0


1,'WEST',230,3,1,1,1,1,0,1.1,0.9,1.1,0.9
2,'EAST',230,1,1,1,1,1,0,1.1,0.9,1.1,0.9
0
2,'1',1,1,1,30,5,0,0,0,0,1,1
2,'2',0,1,1,30,5,0,0,0,0,1,1
0
0
1,'1',30,0,90,-90,1,0,100,0,1,0,0,1,1,100,200,0,1,1
0
{lines}0
{transformers}0
0
0
0
0
0
0
0
1,'IEEE30'
0
Q
"""
MATPOWER = """function mpc = pair
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.05 0.95; 2 2 120 0 0 0 1 1 0 110 1 1.05 0.95];
mpc.gen = [1 0 0 99 -99 1 100 1 150 0 0 0 0 0 0 0 {0} 0 0; 2 0 0 99 -99 1 100 1 150 0 0 0 0 0 0 0 {0} 0 0];
mpc.branch = [1 2 0 0.05 0 70 0 0 0 0 1 -360 360; 1 2 0 0.05 0 70 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
OPEN = "CONTINGENCY {}\nOPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1\nEND\n"


@pytest.fixture
def load(tmp_path):
    def loaded(lines=None, transformers="", outages=None):
        (tmp_path / "a.raw").write_text(RAW.format(lines=lines or LINE.format(1), transformers=transformers))
        (tmp_path / "b.con").write_text(outages or "")
        return scacopf.load_case(tmp_path / "a.raw", tmp_path / "b.con" if outages else "none")

    return loaded


def test_a_repeated_circuit_gets_an_id_that_no_record_has(load):
    case = load("".join(map(LINE.format, "112")), TRANSFORMER * 2, OPEN.format("A").replace("CKT 1", "CKT 3"))
    assert case.grid.branches.circuit == ("1", "3", "2", "1", "4") and case.outages[0].branches == (1,)
    assert any("line 14, now '3', beside that of line 13" in warning for warning in case.warnings)


def test_a_name_like_that_of_a_dynamic_model_hides_no_fault(load):
    with pytest.raises(scacopf.InputError, match=r"a.raw:13: .*bus 7 is not in the bus data") as caught:
        load(LINE.format(1).replace("1,2", "1,7"))
    assert "looks like" not in str(caught.value)


def test_a_guess_at_the_kind_tells_the_first_fault_too(load, tmp_path):
    with pytest.raises(scacopf.InputError, match="looks like a PSS/E subsystem.*line 1: .*not an event"):
        load(outages="SUBSYSTEM A\nEND\n")
    with pytest.raises(scacopf.InputError, match=r"b.con:4: .*not an event"):
        load(outages=OPEN.format("A") + "bus = 3\n")
    (tmp_path / "d.raw").write_text("1 'GENROU' 1 6.5 0.06 0.2 0.05 /\n1 'IEEET1' 1 0 400 0.04 /\n")
    with pytest.raises(scacopf.InputError, match="looks like PSS/E dynamic data"):
        scacopf.load_case(tmp_path / "d.raw", "none")


def test_outages_after_the_closing_end(load):
    case = load(outages=OPEN.format("A") + "END\n" + OPEN.format("B") + "END\n")
    assert len(case.outages) == 2 and any("line 5, after the END on line 4" in each for each in case.warnings)
    assert not any("END" in each for each in load(outages=OPEN.format("A") + "END\nEND\n").warnings)


@pytest.mark.parametrize(
    ("event", "kind"),
    [
        ("REMOVE LOAD FROM BUS 1", "load"),
        ("INCREASE BUS 1 LOAD BY 5 PERCENT", "load"),
        ("REMOVE SHUNT FROM BUS 2", "shunt"),
        ("REMOVE SHUNT 1 FROM BUS 2", "shunt"),
        ("REMOVE SWSHUNT FROM BUS 2", "switched shunt"),
        ("REMOVE LOAD 2 FROM BUS 2", None),
    ],
)
def test_the_loss_of_what_is_not_there(load, event, kind):
    warnings = "\n".join(load(outages=f"CONTINGENCY A\n{event}\nEND\n").warnings)
    assert "change nothing in service leave the network as it is: A (line 1)" in warnings
    assert kind is None or f"without a {kind} in service" in warnings


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ramps", ["0 Inf 0", "0 0 Inf", "Inf Inf Inf", "-Inf 1e308 1e308"])
def test_an_infinite_ramp_is_no_limit(tmp_path, ramps):
    (path := tmp_path / "pair.m").write_text(MATPOWER.format(ramps))
    units = scacopf.load_case(path).grid.units
    assert np.isinf(units.ramp).all() and np.isinf(units.ramp_rate).all()
    options = scacopf.Options(workers=1, response="corrective", contingencies="branches", secure=True)
    result = scacopf.solve(path, tmp_path / "run", options)
    assert result.secure and result.cost == pytest.approx(1200, abs=0.1)


@pytest.mark.filterwarnings("error")
def test_an_infinite_ramp_ties_no_periods(tmp_path):
    (path := tmp_path / "pair.m").write_text(MATPOWER.format("Inf 0 0"))
    loads = pd.Series([0.1, 1.0], pd.date_range("2030-01-01", periods=2, freq="h"))
    options = scacopf.Options(workers=1, contingencies="none")
    result = scacopf.schedule(path, loads, tmp_path / "run", options)
    assert result.cost == pytest.approx(1320, abs=0.1)
    scacopf.export(None, result.folder, tmp_path / "again.m", period=1)
    assert np.isinf(scacopf.load_case(tmp_path / "again.m").grid.units.ramp_rate).all()
