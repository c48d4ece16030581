"""The Hessian of an outage's regularised value, against differences of its subgradient."""

from dataclasses import replace

import numpy as np
import pytest

from scacopf.physics.coupling import Coupling
from scacopf.physics.situation import Situation
from scacopf.recourse.screen import Screen
from scacopf.recourse.subproblem import Subproblem

UNIT = 0
LINE = 2
"""Places in the outage list of ieee14."""


def solved(case, base, outage, mu, step):
    coupling = Coupling(case.grid)
    p = base.p.copy()
    v = base.v.copy()
    p[coupling.units] += step[: len(coupling.units)]
    v[coupling.buses] += step[len(coupling.units) :]
    base = replace(base, p=p, v=v)
    screen = Screen(Situation.intact(case.grid))
    screen.move_to(base)
    equations = screen.equations(case.outages[outage])
    subproblem = Subproblem(equations.situation, coupling, base, mu, {}, precise=True)
    return subproblem.solve(screen.solve(equations).state(), tolerance=1e-6, most_solves=10, seconds=60)


@pytest.mark.slow
@pytest.mark.parametrize(("outage", "mu"), [(UNIT, 1e9), (LINE, 1e9), (LINE, 1e7), (LINE, 1e5)])
def test_the_curvature_matches_finite_differences(case, insecure, outage, mu):
    size = len(Coupling(case.grid))
    curvature = solved(case, insecure, outage, mu, np.zeros(size)).curvature
    assert 0 < np.linalg.eigvalsh(curvature).max() <= (1 + 1e-6) * mu
    for step in 1e-6 * np.random.default_rng(0).normal(size=(2, size)):
        ahead, behind = (solved(case, insecure, outage, mu, each) for each in (step, -step))
        difference = (ahead.subgradient - behind.subgradient) / 2
        assert curvature @ step == pytest.approx(difference, abs=1e-4 * np.abs(difference).max())


def test_a_harmless_outage_has_no_curvature(case):
    solution = solved(case, case.start, LINE, 1e9, np.zeros(len(Coupling(case.grid))))
    assert solution.value < 1e-6 and np.abs(solution.curvature).max() < 1.0
