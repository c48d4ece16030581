import copy
import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

import scacopf
from scacopf.formats.pandapower.filling import fill_net
from scacopf.formats.solution import format_solution1
from scacopf.grid import Case


def voltages(net):
    return (net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))).to_numpy()


def admittances(grid):
    branches = grid.branches
    matrix = np.diag(grid.buses.g_shunt + 1j * grid.buses.b_shunt)
    series, tap = 1 / (branches.r + 1j * branches.x), branches.tap * np.exp(1j * branches.shift)
    own, start, end = series + 0.5j * branches.charging, branches.from_bus, branches.to_bus
    np.add.at(matrix, (start, start), own / branches.tap**2 + branches.shunt_from)
    np.add.at(matrix, (end, end), own + branches.shunt_to)
    np.add.at(matrix, (start, end), -series / tap.conj())
    np.add.at(matrix, (end, start), -series / tap)
    return matrix


def imbalance_mva(case: Case):
    grid, state = case.grid, case.start
    voltage = state.v * np.exp(1j * state.theta)
    power = voltage * (admittances(grid) @ voltage).conj() + grid.buses.p_load + 1j * grid.buses.q_load
    np.subtract.at(power, grid.units.bus, state.p + 1j * state.q)
    return np.abs(power).max() * grid.base_mva


@pytest.fixture(scope="module")
def simple():
    return networks.example_simple()


@pytest.fixture
def net(simple):
    return copy.deepcopy(simple)


@pytest.mark.slow
@pytest.mark.parametrize("rules", ["competition", "file"])
def test_switches_and_three_windings_give_the_flow_of_runpp(tmp_path, rules):
    net = networks.example_multivoltage()
    before = pp.to_json(net)
    case = scacopf.load_case(net, "none", rules=rules)
    assert pp.to_json(net) == before
    assert imbalance_mva(case) < 1e-6
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False)
    (tmp_path / "solution1.txt").write_bytes(format_solution1(case.grid, case.start))
    assert fill_net(net, tmp_path / "solution1.txt", 0.0, rules) == []
    for table in ("res_line", "res_trafo", "res_trafo3w"):
        assert net[table].loading_percent.to_dict() == pytest.approx(
            solved[table].loading_percent.to_dict(), abs=1e-4
        )


def test_a_result_fills_the_net_with_what_runpp_finds(net, tmp_path):
    net.ext_grid.index = [7]
    net.gen["scaling"] = 0.5
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    limits = {"min_p_mw": 1, "max_p_mw": 3, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_load(net, 6, 0, index=40, controllable=True, **limits)
    pp.create_poly_cost(net, 7, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 0, cp2_eur_per_mw2=1)
    pp.create_pwl_cost(net, 40, "load", [[0, 2, -30], [2, 3, -5]])
    result = scacopf.solve(net, tmp_path, scacopf.Options(contingencies="none", workers=1))
    result.fill(net)
    assert net.load.p_mw[40] == pytest.approx(2, abs=1e-3)
    assert net.res_gen.p_mw[0] == pytest.approx(5, abs=0.1)
    assert net.res_cost == pytest.approx(
        10 * net.res_ext_grid.p_mw[7] + net.res_gen.p_mw[0] ** 2 - 60, abs=0.01
    )
    ours = voltages(net)
    pp.runpp(net, numba=False)
    assert voltages(net) == pytest.approx(ours, abs=1e-6)


@pytest.mark.slow
def test_a_file_runs_nothing_that_it_names(net, tmp_path, monkeypatch):
    (tmp_path / "named_module.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()\n")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "named_module", "_class": "Thing", "_object": "{}"}
    net.bus["extra"] = [named] * len(net.bus)
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = named
    (tmp_path / "net.json").write_text(json.dumps(document))
    case = scacopf.load_case(tmp_path / "net.json", "none")
    (tmp_path / "solution1.txt").write_bytes(format_solution1(case.grid, case.start))
    scacopf.export(case, tmp_path, tmp_path / "out.json")
    assert not (tmp_path / "ran").exists()
    assert any("neither loaded nor run: extra" in warning for warning in case.warnings)
    assert json.loads((tmp_path / "out.json").read_text())["_object"]["extra"] == named


def test_all_faults_are_listed(net):
    net.line.loc[1, "to_bus"] = 99
    net.load.loc[0, "p_mw"] = np.nan
    pp.create_svc(net, 3, 1, -10, 1.0, 145)
    with pytest.raises(scacopf.InputError) as error:
        scacopf.load_case(net)
    assert [fault.cause.split()[0] for fault in error.value.faults] == ["line", "load", "svc"]


@pytest.mark.parametrize(("name", "value"), [("f_hz", np.nan), ("f_hz", "50"), ("sn_mva", 0)])
def test_a_bad_base_is_named(net, name, value):
    net[name] = value
    with pytest.raises(scacopf.InputError, match=f"{name} is {value!r}. Give it a positive number"):
        scacopf.load_case(net)


@pytest.mark.parametrize("text", ["", "[]", '{"bus": 1}', '{"_object": {"bus": {"_class": "DataFrame"}}}'])
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(scacopf.InputError, match="net.json"):
        scacopf.load_case(tmp_path / "net.json")


@pytest.mark.slow
def test_every_export_keeps_the_power_flow(net, tmp_path):
    case = scacopf.load_case(net, "none", rules="competition")
    (tmp_path / "solution1.txt").write_bytes(format_solution1(case.grid, case.start))
    for name, note in [("four", "raised by 1"), ("case.m", "raised by 1"), ("net.json", "bus shunts")]:
        assert note in " ".join(scacopf.export(case, tmp_path, tmp_path / name))
        again = scacopf.load_case(tmp_path / name, "none", rules="competition")
        assert np.sort(again.start.v) == pytest.approx(np.sort(case.start.v), abs=1e-6)
        assert imbalance_mva(again) < 1e-5
        with pytest.raises(scacopf.InputError, match="overwrite"):
            scacopf.export(case, tmp_path, tmp_path / name)
