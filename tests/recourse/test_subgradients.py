"""An outage's value as a function of the coupling vector u."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from scacopf.formats.solution import BlockFormatter, as_written
from scacopf.grid import Outage
from scacopf.physics.coupling import Coupling
from scacopf.physics.situation import Situation
from scacopf.recourse import subproblem as subproblem_module
from scacopf.recourse.effort import Effort
from scacopf.recourse.requests import Batch, Linearise
from scacopf.recourse.screen import Screen
from scacopf.recourse.subproblem import Subproblem
from scacopf.recourse.worker import Worker, WorkerSetup

UNIT, LINE, OTHER_LINE = 0, 2, 3
"""Places in the outage list of ieee14."""


def moved(grid, base, step):
    coupling, p, v = Coupling(grid), base.p.copy(), base.v.copy()
    p[coupling.units] += step[: len(coupling.units)]
    v[coupling.buses] += step[len(coupling.units) :]
    return replace(base, p=p, v=v)


def cutting_off_bus_8(case):
    """It has a unit, which follows the main island's Δ, and no load."""
    return Outage("bus 8", tuple(np.flatnonzero(case.grid.branches.to_bus == 7).tolist()))


def regularised(case, base, outage, mu, earlier=None):
    screen = Screen(Situation.intact(case.grid))
    screen.move_to(base)
    equations = screen.equations(case.outages[outage])
    subproblem = Subproblem(equations.situation, Coupling(case.grid), base, mu, {})
    return subproblem.solve(
        screen.solve(equations).state(), tolerance=1e-6, most_solves=10, seconds=60, earlier=earlier
    )


@pytest.mark.slow
@pytest.mark.parametrize(("outage", "mu"), [(UNIT, 1e9), (LINE, 1e9), (LINE, 1e7)])
def test_subgradient_of_the_subproblem_matches_finite_differences(case, insecure, outage, mu):
    solution = regularised(case, insecure, outage, mu)
    assert solution.value > 1e3
    for step in 1e-5 * np.random.default_rng(0).normal(size=(2, len(solution.subgradient))):
        ahead, behind = (regularised(case, moved(case.grid, insecure, s), outage, mu) for s in (step, -step))
        assert solution.subgradient @ step == pytest.approx((ahead.value - behind.value) / 2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("mu", [1e7, 1e9])
def test_the_subproblem_is_upper_c2(case, insecure, mu):
    """Wang and Petra's (2.6) with ρ = μ, on pairs from 1e-5 to 1e-2 apart."""
    random = np.random.default_rng(1)
    steps = np.logspace(-5, -2, 7)[:, None] * random.uniform(-1, 1, (7, len(Coupling(case.grid))))
    samples = [(u, regularised(case, moved(case.grid, insecure, u), LINE, mu)) for u in steps]
    for (u, here), (other, there) in permutations(samples, 2):
        rise = there.value - here.value - here.subgradient @ (other - u)
        assert rise <= mu / 2 * (other - u) @ (other - u) + 1e-8 * here.value


def test_a_harmless_outage_has_no_value_and_no_slope(case):
    solution = regularised(case, case.start, LINE, 1e9)
    assert solution.value == 0 and not solution.subgradient.any()


@pytest.mark.slow
@pytest.mark.parametrize("outage", [UNIT, LINE, OTHER_LINE, "island"])
def test_subgradient_of_the_worker_matches_finite_differences(case, insecure, outage):
    """The step is short, as the value jumps by a few $/h wherever the repair takes another path."""
    if outage == "island":
        case, insecure, outage = replace(case, outages=(cutting_off_bus_8(case),)), case.start, 0
        insecure = replace(insecure, p=insecure.p + [-0.05, 0, 0, 0, 0.05])
    worker = Worker(WorkerSetup(case, {}, as_written, BlockFormatter(case.grid).format, str))

    def answer(base):
        batch = Batch(Linearise(Effort(tolerance=1e-6)), np.array([outage]), np.ones(1), {})
        return worker.reply(base, batch).content[0]

    here = answer(insecure)
    assert here.penalty > 1e3
    slopes = [
        (answer(moved(case.grid, insecure, step)).penalty - answer(moved(case.grid, insecure, -step)).penalty)
        / 2e-6
        for step in 1e-6 * np.eye(len(here.subgradient))
    ]
    assert here.subgradient == pytest.approx(slopes, abs=1e-3 * np.abs(slopes).max())


def test_a_repeated_solve_finds_as_good_a_solution_in_fewer_iterations(case, insecure, monkeypatch):
    iterations, solve = [], subproblem_module.solve_with_ipopt

    def counted(*arguments, **keywords):
        return solve(*arguments, lambda *_: iterations.append(1), **keywords)

    monkeypatch.setattr(subproblem_module, "solve_with_ipopt", counted)
    earlier = regularised(case, insecure, LINE, 1e9).start
    nearby = moved(case.grid, insecure, np.full(len(earlier.subgradient), -1e-4))
    iterations.clear()
    cold, needed = regularised(case, nearby, LINE, 1e9), len(iterations)
    warm = regularised(case, nearby, LINE, 1e9, earlier)
    assert warm.value <= (1 + 1e-6) * cold.value and len(iterations) - needed < needed
