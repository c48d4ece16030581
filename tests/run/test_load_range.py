import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import root

from scacopf import Options, assess, evaluate, load_case, solve
from scacopf.decomposition.level_scan import CELLS
from scacopf.errors import InputError
from scacopf.formats.solution import read_solution1

pytestmark = pytest.mark.slow

RANGE = (0.95, 1.05)
RANGED = Options(workers=1, load_range=RANGE)


def worst_violation(grid, folder):
    """By a power flow that shares no code with the solver, on a mesh ten times finer than its own."""
    base, buses, units, lines = (
        read_solution1(folder / "solution1.txt", grid),
        grid.buses,
        grid.units,
        grid.branches,
    )
    count, series, ratio = len(buses), 1 / (lines.r + 1j * lines.x), lines.tap * np.exp(1j * lines.shift)

    def end_flows(z):
        voltage = z[:count] * np.exp(1j * z[count : 2 * count])
        near, far = voltage[lines.from_bus] / ratio, voltage[lines.to_bus]
        return [
            a * np.conj(series * (a - b) + 0.5j * lines.charging * a) for a, b in ((near, far), (far, near))
        ]

    def mismatch(z, factor):
        v, q = z[:count], z[2 * count : -1]
        p = np.clip(base.p + units.participation * z[-1], units.p_min, units.p_max)
        need = (
            factor * (buses.p_load + 1j * buses.q_load)
            + (buses.g_shunt - 1j * (buses.b_shunt + base.b)) * v**2
        )
        for at, power in zip(
            (lines.from_bus, lines.to_bus, units.bus), (*end_flows(z), -p - 1j * q), strict=True
        ):
            np.add.at(need, at, power)
        control = q - np.clip(q + 10 * (base.v - v)[units.bus], units.q_min, units.q_max)
        return np.concatenate([need.real, need.imag, control, [z[count]]])

    worst, z = 0.0, np.concatenate([base.v, base.theta - base.theta[0], base.q, [0.0]])
    for factor in np.linspace(*RANGE, 10 * CELLS + 1):
        z = root(mismatch, z, args=(factor,), tol=1e-11).x
        assert np.abs(mismatch(z, factor)).max() < 1e-7
        v = z[:count]
        for flow, at in zip(end_flows(z), (lines.from_bus, lines.to_bus), strict=True):
            worst = max(worst, *(np.abs(flow) - lines.rating * np.where(lines.limits_current, v[at], 1)))
        worst = max(worst, *(v - buses.v_max), *(buses.v_min - v))
    return worst


@pytest.fixture(scope="module")
def case(data):
    return load_case(data / "ieee14")


@pytest.fixture(scope="module")
def plain(case, tmp_path_factory):
    return solve(case, tmp_path_factory.mktemp("plain"), Options(workers=1))


@pytest.fixture(scope="module")
def ranged(case, tmp_path_factory):
    return solve(case, tmp_path_factory.mktemp("ranged"), RANGED)


def test_only_the_ranged_dispatch_holds_on_a_finer_mesh(case, plain, ranged):
    assert (ranged.status, ranged.feasible) == ("converged", True)
    assert worst_violation(case.grid, ranged.folder) < 1e-4 < worst_violation(case.grid, plain.folder)


def test_the_range_combines_with_the_outages(case, plain, ranged, tmp_path):
    unsecured = solve(replace(case, outages=()), tmp_path / "none", RANGED)
    exposed = assess(
        case, unsecured.folder / "solution1.txt", tmp_path / "exposed", replace(RANGED, tolerance=1e-2)
    )
    assert exposed.feasible
    assert ranged.score < min(1.02 * plain.score, 0.9 * exposed.score)
    assert evaluate(case, ranged.folder).score == pytest.approx(ranged.score, rel=1e-9)


def test_a_range_that_cannot_be_held_names_level_and_limit(case, tmp_path):
    options = replace(RANGED, load_range=(1.0, 1.9), ipopt_options={"max_iter": 30})
    result = solve(replace(case, outages=()), tmp_path, options)
    assert (result.status, result.feasible) == ("stalled", False)
    assert json.loads((tmp_path / "summary.json").read_text())["feasible"] is False
    # Line 1-2 is worst inside the range: once unit 1 is at its limit, the other units relieve it.
    assert re.search(r"load level 1\.41\d*, overload of [\d.]+ MVA at line 1-2", result.warnings[-1])


def test_a_resume_needs_the_same_range(case, ranged):
    again = solve(case, ranged.folder, replace(RANGED, resume=True))
    assert again.score == ranged.score and again.buses.equals(ranged.buses)
    with pytest.raises(InputError, match="another case"):
        solve(case, ranged.folder, Options(workers=1, resume=True))
