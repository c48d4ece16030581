from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from scacopf.formulation.response import RampRows
from scacopf.physics.choices import with_response
from scacopf.physics.coupling import Coupling
from scacopf.physics.rules import judged
from scacopf.physics.score import soft_violations
from scacopf.physics.situation import Situation
from scacopf.recourse.corrective import CorrectiveResponder
from scacopf.recourse.effort import Effort, Method
from scacopf.recourse.requests import Slopes
from scacopf.recourse.subproblem import Subproblem


def responses(case, ramp, base, outages=None, method=Method.REPAIR):
    responder = CorrectiveResponder(Situation.intact(with_response(case, "corrective", ramp).grid), {})
    responder.move_to(base)
    effort = Effort(1e-3, method)
    return [
        responder.respond(outage, 1.0, None, effort, slopes=Slopes(model_rows=1))
        for outage in outages or case.outages
    ]


@pytest.mark.slow
@pytest.mark.parametrize("method", list(Method))
@pytest.mark.parametrize("ramp", [0.0, 0.05, 1.0])
def test_every_response_is_legal_and_priced_as_it_stands(case, insecure, ramp, method):
    for response in responses(case, ramp, insecure, method=method):
        state, broken = judged(response.situation, insecure, response.state())
        assert max(amounts.max() for amounts in broken.values()) < 1e-9
        penalty = soft_violations(response.situation, state).penalty(case.grid)
        assert response.penalty == pytest.approx(penalty, rel=1e-6, abs=0.05)


def worst_outage(case, base, ramp):
    return max(zip(case.outages, responses(case, ramp, base), strict=True), key=lambda pair: pair[1].penalty)


@pytest.mark.slow
@pytest.mark.parametrize("ramp", [0.0, 0.03])
def test_subgradient_matches_finite_differences(case, insecure, ramp):
    outage, response = worst_outage(case, insecure, ramp)
    assert response.penalty > 100
    units, step = Coupling(case.grid).units, 1e-4

    def penalty(unit, change):
        p = insecure.p.copy()
        p[unit] += change
        return responses(case, ramp, replace(insecure, p=p), [outage])[0].penalty

    slopes = np.array([(penalty(unit, step) - penalty(unit, -step)) / (2 * step) for unit in units])
    assert np.abs(slopes).max() > 1e3
    assert response.ipopt.subgradient[: len(units)] == pytest.approx(slopes, abs=1e-3 * np.abs(slopes).max())
    assert not response.ipopt.subgradient[len(units) :].any()


def test_the_quadratic_penalty_approaches_the_exact_value_from_below(case, insecure):
    _, exact = worst_outage(case, insecure, 0.03)
    subproblem = Subproblem(exact.situation, Coupling(case.grid), insecure, 1e11, {}, RampRows)
    relaxed = subproblem.solve(exact.state(), 1e-3, 8, 60.0)
    assert 0.9 * exact.penalty < relaxed.value < exact.penalty


def test_the_local_model_follows_the_penalty(case, insecure):
    """Its linear program is solved here by SciPy, for steps that the ramp windows follow."""
    coupling, answers = Coupling(case.grid), responses(case, 0.25, insecure)
    models = [response.model(coupling, 0.0, 16) for response in answers]
    modelled = [
        each for each in zip(case.outages, answers, models, strict=True) if each[2] and each[1].penalty > 100
    ]
    outage, response, model = min(modelled, key=lambda each: each[1].penalty)
    for step in 2e-3 * np.random.default_rng(0).normal(size=(3, len(coupling.units))):
        p = np.clip(insecure.p + step, case.grid.units.p_min, case.grid.units.p_max)
        d = coupling.of(replace(insecure, p=p)) - coupling.of(insecure)
        bounds = np.column_stack([model.lower, model.upper])
        least = linprog(model.cost, model.matrix, -model.constant - model.slope @ d, bounds=bounds).fun
        change = responses(case, 0.25, replace(insecure, p=p), [outage])[0].penalty - response.penalty
        assert model.offset + model.gradient @ d + least - response.penalty == pytest.approx(change, rel=0.1)
