"""An event that changes shunts, loads or generation gives the flow of a grid that was built that way."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scacopf
from scacopf.grid import Outage
from scacopf.physics.rules import judged
from scacopf.physics.situation import Situation
from scacopf.recourse import kernels
from scacopf.recourse.corrective import responder_for
from scacopf.recourse.effort import Effort
from scacopf.storage.stored_case import read_stored_case

pandapower = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")


def without_shunt(net):
    net.shunt.in_service = False


def without_bus(net):
    net.bus.loc[13, "in_service"] = False


def with_more_load(net):
    net.load.loc[net.load.bus == 8, ["p_mw", "q_mvar"]] *= 1.5


def with_output(p_mw):
    def change(net):
        net.gen.loc[0, "p_mw"] = p_mw

    return change


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "change"),
    [
        ("REMOVE SHUNT FROM BUS 8", without_shunt),
        ("DISCONNECT BUS 13", without_bus),
        ("INCREASE BUS 8 LOAD BY 50 PERCENT", with_more_load),
        ("SET BUS 1 GENERATION TO 10 MW", with_output(10.0)),
        ("INCREASE BUS 1 GENERATION BY 25 MW", with_output(65.0)),
    ],
)
def test_the_voltages_are_those_of_pandapower(event, change, tmp_path):
    net = networks.case14()
    net.gen[["min_q_mvar", "max_q_mvar"]] = -999.0, 999.0
    (path := tmp_path / "list.con").write_text(f"CONTINGENCY X\n{event}\nEND\nEND\n")
    options = scacopf.Options(contingencies=path, workers=1, voltage_margin=1.0)
    result = scacopf.assess(net, out=tmp_path / "run", options=options)
    change(net)
    pandapower.runpp(net, numba=False, lightsim2grid=False)
    found = result.buses.set_index("bus").lowest_v_pu[net.bus.in_service]
    assert found.to_numpy() == pytest.approx(net.res_bus.vm_pu.dropna().to_numpy(), abs=2e-6)


EVENTS = (
    Outage("SHUNT", shunts=((8, 0.0, 0.0, 0.0, 0.3),), branches=(19,)),
    Outage("LESS", limits=((1, 0.0, 0.1),), units=(2,)),
    Outage("SET", limits=((2, 0.05, 0.05),), held=(2,)),
)


@pytest.mark.slow
@pytest.mark.parametrize("response", [{}, {"response": "corrective", "ramp": 0.1}])
def test_a_run_with_such_events_is_scored_stored_and_resumed(ieee14, tmp_path, response):
    case, options = replace(ieee14, outages=EVENTS), scacopf.Options(workers=1, **response)
    result = scacopf.solve(case, tmp_path, options)
    verdict = scacopf.evaluate(case, tmp_path)
    assert result.status == "converged" and verdict.feasible and verdict.score == pytest.approx(result.score)
    assert read_stored_case(tmp_path / "case.npz", "").outages == EVENTS
    assert scacopf.solve(case, tmp_path, replace(options, resume=True)).score == result.score
    assert "shunt at bus 9" in pd.read_csv(tmp_path / "outages.csv").set_index("outage").lost["SHUNT"]


@pytest.mark.parametrize("outage", EVENTS, ids=lambda outage: outage.label)
def test_slopes_and_ipopt_agree_with_the_power_flow(ieee14, cheapest, outage):
    from scacopf.formats.solution import read_solution1

    base = read_solution1(cheapest.folder / "solution1.txt", ieee14.grid)
    base = replace(base, p=0.9 * base.p + 0.1 * ieee14.start.p)
    responder = responder_for(Situation.intact(ieee14.grid), {})

    def respond(p, **effort):
        responder.move_to(replace(base, p=p))
        return responder.respond(outage, 1.0, None, Effort(1e-6, **effort))

    polished, response = respond(base.p, polish=0.0), respond(base.p)
    assert max(each.max() for each in judged(polished.situation, base, polished.state())[1].values()) < 1e-7
    assert polished.ipopt is None or polished.ipopt.value == pytest.approx(response.penalty, rel=1e-2)
    slopes = response.slopes(responder.coupling, 0.0)
    for unit, step in enumerate(1e-6 * np.eye(len(base.p))):
        difference = (respond(base.p + step).penalty - respond(base.p - step).penalty) / 2e-6
        assert (0.0 if slopes is None else slopes[unit]) == pytest.approx(difference, rel=1e-2, abs=100)


@pytest.mark.parametrize("seed", range(20))
def test_the_droop_rule_is_solved_with_units_beyond_their_limits(seed):
    random = np.random.default_rng(seed)
    low, alpha = random.random(6), random.random(6) + 0.01
    high, p, total = (
        low + random.random(6) * (random.random(6) > 0.2),
        3 * random.random(6) - 0.5,
        random.normal(),
    )
    delta, left = kernels.pick_up(total, p, alpha, low, high, added := np.empty(6))
    assert added == pytest.approx(np.clip(p + alpha * delta, low, high) - np.clip(p, low, high))
    assert added.sum() + left == pytest.approx(total)
    assert abs(left) < 1e-12 or added == pytest.approx((high if total > 0 else low) - np.clip(p, low, high))
