"""Prices against finite differences of the score, each side of which is a whole run."""

from dataclasses import replace

import numpy as np
import pytest

from scacopf import Options, solve

STEP_MW = 0.2
TIGHT = Options(workers=1, tolerance=1e-8, solution2=False)


def loaded(case, bus, mw, load="p_load"):
    loads = getattr(case.grid.buses, load).copy()
    loads[bus] += mw / case.grid.base_mva
    return replace(case, grid=replace(case.grid, buses=replace(case.grid.buses, **{load: loads})))


def slope(case, folder, bus, load="p_load", options=TIGHT):
    less, more = (solve(loaded(case, bus, mw, load), folder / str(mw), options) for mw in (-STEP_MW, STEP_MW))
    return (more.score - less.score) / (2 * STEP_MW)


@pytest.mark.slow
@pytest.mark.parametrize("bus", [0, 4, 13])
def test_a_price_is_the_slope_of_the_score(ieee14, secure, tmp_path, bus):
    """The outages that hold this dispatch have no penalty, so no single subgradient would give these."""
    row, nearby = secure.buses.iloc[bus], replace(TIGHT, warm_start=secure.folder)  # The same local optimum.
    assert row.price_per_mwh == pytest.approx(slope(ieee14, tmp_path, bus, options=nearby), rel=2e-3)
    assert abs(row.price_per_mwh - row.price_without_outages_per_mwh) > 1


def test_the_price_without_outages(ieee14, secure, cheapest, tmp_path):
    expected = slope(ieee14, tmp_path, 13, options=replace(TIGHT, contingencies="none"))
    assert secure.buses.price_without_outages_per_mwh[13] == pytest.approx(expected, rel=1e-3)
    assert cheapest.buses.price_per_mwh[13] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_real_and_reactive_prices_where_a_penalty_remains(ieee14, tmp_path):
    """More load at bus 13 overloads line 6-12 for good. Warm starts keep both sides at one local optimum."""
    case = loaded(replace(ieee14, outages=ieee14.outages[5:]), 12, 18.0)
    result = solve(case, tmp_path / "run", TIGHT)
    assert result.penalty > 100
    for load, column in (("p_load", "price_per_mwh"), ("q_load", "price_per_mvarh")):
        expected = slope(case, tmp_path / load, 12, load, replace(TIGHT, warm_start=result.folder))
        assert result.buses[column][12] == pytest.approx(expected, rel=5e-3)


def test_the_outages_costs_add_up_to_the_cost_of_security(secure):
    outages = secure.outages.set_index("outage")
    assert outages.cost_per_h.sum() == pytest.approx(secure.cost_of_security, abs=1e-3)
    assert next(iter(secure.costliest_outages())) == outages.cost_per_h.idxmax()


@pytest.mark.slow
def test_only_an_outage_with_a_cost_holds_the_dispatch(ieee14, secure, tmp_path):
    costly = secure.costliest_outages(len(ieee14.outages))
    assert 0 < len(costly) < len(ieee14.outages)
    kept = tuple(outage for outage in ieee14.outages if outage.label in costly)
    only = solve(replace(ieee14, outages=kept), tmp_path / "only", Options(workers=1))
    assert only.score == pytest.approx(secure.score, rel=2e-4)
    fewer = tuple(outage for outage in kept if outage.label != next(iter(costly)))
    assert (
        solve(replace(ieee14, outages=fewer), tmp_path / "fewer", Options(workers=1)).score < only.score - 10
    )


def test_a_run_without_time_for_prices_says_so(ieee14, tmp_path):
    late = solve(ieee14, tmp_path, Options(workers=1, time_limit=1e-3))
    assert late.buses.price_per_mwh.isna().all() and any("no prices" in warning for warning in late.warnings)


@pytest.mark.slow
def test_a_tight_tolerance_holds_whatever_the_rounding(ieee14, tmp_path):
    """Loads that differ in their last bits send the search along other paths."""
    scores = []
    for seed in range(4):
        nudge = 1 + 4e-16 * np.random.default_rng(seed).integers(-3, 4, len(ieee14.grid.buses))
        buses = replace(ieee14.grid.buses, p_load=nudge * ieee14.grid.buses.p_load)
        result = solve(replace(ieee14, grid=replace(ieee14.grid, buses=buses)), tmp_path / str(seed), TIGHT)
        assert result.status == "converged"
        scores.append(result.score)
    tighter = solve(ieee14, tmp_path / "tighter", replace(TIGHT, tolerance=1e-10, warm_start=result.folder))
    assert scores == pytest.approx([tighter.score] * 4, rel=5 * TIGHT.tolerance)
