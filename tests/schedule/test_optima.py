"""Schedules against optima that are known from elsewhere."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import minimize

import scacopf

ALONE = scacopf.Options(workers=1)
LOADS, RAMP, STORE_MW, STORE_MWH, EACH_WAY = np.array([60.0, 70.0, 170.0, 110.0]), 30.0, 25.0, 30.0, 0.9
STORE = {"bus": [2], "power_mw": [STORE_MW], "energy_mwh": [STORE_MWH], "efficiency": [EACH_WAY**2]}


def whole_program(loads, ramp=RAMP, store_mw=STORE_MW, outage=True):
    """The least cost of `two_buses`, by SLSQP on equations of its own. It holds the outage's limits."""

    def parts(x):
        return x.reshape(9, -1)

    def line(v1, v2, angle):
        one, other = v1 + 0j, v2 * np.exp(1j * angle)
        current = (one - other) / (0.02 + 0.1j)
        return one * current.conj(), -other * current.conj()

    def energy(x):
        charge, discharge = parts(x)[5:7]
        return STORE_MWH / 200 + np.cumsum(EACH_WAY * charge - discharge / EACH_WAY)

    def balances(x):
        v1, v2, angle, p1, p2, charge, discharge, after, delta = parts(x)
        net, (sent, got), (all_sent, all_got) = (
            discharge - charge - loads / 100,
            line(v1, v2, angle),
            line(v1, v2, after),
        )
        intact = [p1 - 2 * sent.real, p2 + net - 2 * got.real]
        lost = [p1 + 3.0 * delta - all_sent.real, p2 + 1.5 * delta + net - all_got.real]
        return np.concatenate([*intact, *lost, energy(x)[-1:] - STORE_MWH / 200])

    def room(x):
        v1, v2, angle, _, p2, *_, after, _ = parts(x)
        flows = [0.81 - abs(flow) ** 2 for at in [angle, after][: 1 + outage] for flow in line(v1, v2, at)]
        return np.concatenate(
            [
                *flows,
                ramp / 100 - np.diff(p2),
                ramp / 100 + np.diff(p2),
                energy(x),
                STORE_MWH / 100 - energy(x),
            ]
        )

    def cost(x):
        p1, p2 = 100 * parts(x)[3:5]
        return (0.01 * p1**2 + 10 * p1 + 0.05 * p2**2 + 40 * p2).sum() / 1000

    ranges = (
        [(0.95, 1.05)] * 2 + [(-1, 1), (0, 3), (0, 1.5)] + [(0, store_mw / 100 + 1e-9)] * 2 + [(-1, 1)] * 2
    )
    found = minimize(
        cost,
        np.repeat([1, 1, 0, 0.5, 0.5, 0, 0, 0, 0], len(loads)),
        method="SLSQP",
        bounds=np.repeat(ranges, len(loads), axis=0),
        constraints=[{"type": "eq", "fun": balances}, {"type": "ineq", "fun": room}],
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert found.success
    return 1000 * found.fun


@pytest.mark.slow
def test_ramps_storage_and_an_outage_cost_what_the_whole_program_does(two_buses, hourly, tmp_path):
    optimum = whole_program(LOADS)
    assert (
        whole_program(LOADS, ramp=1e3) < 0.99 * optimum
        and whole_program(LOADS, outage=False) < 0.99 * optimum
    )
    assert whole_program(LOADS, store_mw=0) > 1.01 * optimum
    case = two_buses(ramp_30=RAMP / 2)
    day = scacopf.schedule(case, hourly({2: LOADS}), tmp_path / "run", ALONE, storage=pd.DataFrame(STORE))
    assert (day.status, day.secure) == ("converged", True)
    assert day.cost == pytest.approx(optimum, rel=1e-4) and day.score == pytest.approx(optimum, rel=1e-4)

    more = LOADS + [0, 0, 0.5, 0]
    price = day.buses.query("period == 3 and bus == 2").price_per_mwh.item()
    assert price == pytest.approx((whole_program(more) - optimum) / 0.5, rel=5e-3)


def test_the_published_cost_of_seven_periods(reference, tmp_path):
    """ExaGO's TCOPFLOW adds up the costs in $/h of periods of five minutes."""
    folder, options = reference / "cases" / "case9-day", scacopf.Options(contingencies="none", workers=1)
    day = scacopf.schedule(
        folder, folder / "load_P.csv", tmp_path, options, reactive_loads=folder / "load_Q.csv", periods=7
    )
    assert (day.status, day.periods) == ("converged", 7)
    assert day.cost == pytest.approx(30_364.33 / 12, rel=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("sqp_alone")
def test_one_period_gives_the_result_of_solve(ieee14, hourly, tmp_path):
    day = scacopf.schedule(ieee14, hourly({"factor": [1.0]}), tmp_path / "day", ALONE)
    instant = scacopf.solve(ieee14, tmp_path / "instant", ALONE)
    assert day.score == pytest.approx(instant.score, rel=1e-6)
    assert day.dispatch.p_mw.to_numpy() == pytest.approx(instant.dispatch.p_mw.to_numpy(), abs=0.01)
    assert day.buses.price_per_mwh.to_numpy() == pytest.approx(
        instant.buses.price_per_mwh.to_numpy(), abs=0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize("outages", [False, True])
def test_a_store_does_not_burn_energy_even_where_that_pays(two_buses, hourly, tmp_path, outages):
    """The cheap unit is paid to run, so any loss is a gain."""
    case, loads = two_buses(cheap=-30, outages=outages), hourly({2: [40.0, 50.0, 100.0, 40.0]})
    day = scacopf.schedule(case, loads, tmp_path / "with", ALONE, storage=pd.DataFrame(STORE))
    assert day.status == "converged" and day.feasible
    output = day.dispatch.query("is_store").p_mw.to_numpy()
    energy = STORE_MWH / 2 - np.cumsum(np.where(output > 0, output / EACH_WAY, output * EACH_WAY))
    assert day.state_of_charge.energy_mwh.to_numpy() == pytest.approx(energy, abs=1e-4)
    assert energy[-1] == pytest.approx(STORE_MWH / 2, abs=0.01)
    assert energy.min() > -0.01 and energy.max() < STORE_MWH + 0.01
    assert day.score < scacopf.schedule(case, loads, tmp_path / "without", ALONE).score


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"response": "corrective", "ramp": 0.0}])
def test_a_store_that_responds_holds_the_energy_for_it(two_buses, hourly, tmp_path, options):
    options = scacopf.Options(workers=1, **options)
    responding = pd.DataFrame(STORE | {"responds": ["yes"], "response_minutes": [20]})
    day = scacopf.schedule(two_buses(), hourly({2: LOADS}), tmp_path, options, storage=responding, periods=3)
    energy = day.state_of_charge.energy_mwh
    assert energy.min() >= STORE_MW / 3 / EACH_WAY - 0.01
    assert energy.max() == pytest.approx(STORE_MWH - STORE_MW / 3 * EACH_WAY, abs=0.01)
    stored = scacopf.export(None, day, tmp_path / "period.m", period=1) and scacopf.load_case(
        tmp_path / "period.m"
    )
    assert stored.grid.units.participation[2] > 0


@pytest.fixture
def net():
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 2, 110.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_line_from_parameters(net, *buses, 1.0, 1e-4, 0.1, 0.0, 10.0, max_loading_percent=100)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200, min_q_mvar=-100, max_q_mvar=100)
    pp.create_poly_cost(net, 0, "ext_grid", 0.0, cp2_eur_per_mw2=1.0)
    pp.create_load(net, 1, 100.0)
    pp.create_sgen(net, 1, 10.0)
    limits = {"min_p_mw": -50, "max_p_mw": 50, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_storage(net, 1, 0.0, 40.0, soc_percent=50, controllable=True, name="tank", **limits)
    return net


@pytest.mark.slow
def test_the_storage_of_a_net_is_scheduled_and_its_fixed_generation_stays(net, hourly, tmp_path):
    """The grid gives 30 and 90 MW without the store, which has room for 20 MWh."""
    options, loads = scacopf.Options(contingencies="none", workers=1), hourly({"factor": [0.4, 1.0]})
    day = scacopf.schedule(net, loads, tmp_path / "run", options)
    assert day.cost == pytest.approx(50**2 + 70**2, rel=1e-4)
    assert day.state_of_charge.name.tolist() == ["tank", "tank"]
    assert day.state_of_charge.state_of_charge.tolist() == pytest.approx([1.0, 0.5], abs=1e-4)

    scacopf.export(None, day, tmp_path / "peak.json", period=2)
    pp.runpp(peak := pp.from_json(tmp_path / "peak.json"), numba=False)
    assert peak.res_line.p_from_mw.item() == pytest.approx(70, abs=0.01)
    for without_energy in (scacopf.load_case(net), day.folder / "case.npz"):
        with pytest.raises(scacopf.InputError, match="Give the net itself"):
            scacopf.schedule(without_energy, loads, tmp_path / "other", options)

    net.storage["controllable"] = False
    pp.to_json(net, tmp_path / "net.json")
    fixed = scacopf.schedule(tmp_path / "net.json", loads, tmp_path / "fixed", options)
    assert fixed.cost == pytest.approx(30**2 + 90**2, rel=1e-4)
    assert any("keeps its p_mw in every period: storage 0" in warning for warning in fixed.warnings)
