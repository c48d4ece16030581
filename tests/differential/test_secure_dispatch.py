"""pandapower confirms the dispatch of `solve --secure`, outage by outage."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import scacopf
from scacopf.formats.pandapower.builder import build_net
from scacopf.formats.solution import read_solution1, read_solution2
from scacopf.grid import Outage
from scacopf.physics.violations import LEAST_MW

from .comparison import VOLTAGE_TOLERANCE
from .runpp_flows import MOST_ROUNDS, runpp_at_limits, wanted_sides

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "contingencies", "most_cost"), [("ieee14", "n-1", 4_845.4), ("ieee118", None, 99_737)]
)
def test_no_outage_breaks_a_limit(data, tmp_path, name, contingencies, most_cost):
    case = scacopf.load_case(data / name, contingencies)
    result = scacopf.solve(case, tmp_path, scacopf.Options(secure=True, workers=1))
    assert result.secure and result.cost <= most_cost
    # The first stage is near the optimum at the standard prices, so it cannot be the dearer one.
    assert json.loads((tmp_path / "summary.json").read_text())["stages"][0]["score"] < result.score
    grid, buses, branches = case.grid, case.grid.buses, case.grid.branches
    base = read_solution1(tmp_path / "solution1.txt", grid)
    study = Study(grid, base)
    study.solve(Outage("base case"), base)
    study.assert_within(buses.v_min, buses.v_max, branches.rating, "base case")
    responses = dict(read_solution2(tmp_path / "solution2.txt", grid, case.outages))
    for k, outage in enumerate(case.outages):
        study.solve(outage, responses[k])
        study.assert_within(
            buses.v_min_emergency, buses.v_max_emergency, branches.rating_emergency, outage.label
        )


class Study:
    """pandapower's distributed slack knows no unit limits, so an outer loop finds the Δ of the droop rule."""

    def __init__(self, grid, base):
        self.grid, self.base = grid, base
        # At one base voltage, every line of the file is a line of the net.
        level = replace(grid.buses, base_kv=np.full(len(grid.buses), 100.0))
        self.net = net = build_net(replace(grid, buses=level), base)[0]
        assert len(net.gen) == len(grid.units) and len(set(grid.buses.area)) == 1
        self.switched = np.flatnonzero(grid.buses.b_min < grid.buses.b_max)
        self.shunts = pp.create_shunts(net, grid.buses.number[self.switched], 0.0)
        ends = grid.buses.number[[grid.branches.from_bus, grid.branches.to_bus]]
        self.is_line = ~grid.branches.is_transformer
        assert np.array_equal(net.line[["from_bus", "to_bus"]].T, ends[:, self.is_line])
        assert np.array_equal(net.trafo[["hv_bus", "lv_bus"]].T, ends[:, ~self.is_line])

    def solve(self, outage, response):
        """The `response` gives the shunts. Its Δ and its units at a limit are only the first guess."""
        net, units, mva = self.net, self.grid.units, self.grid.base_mva
        buses, closed = self.grid.buses, ~np.isin(np.arange(len(self.is_line)), outage.branches)
        assert np.all((buses.b_min - 1e-9 <= response.b) & (response.b <= buses.b_max + 1e-9))
        net.shunt.loc[self.shunts, "q_mvar"] = mva * (self.base.b - response.b)[self.switched]
        net.line["in_service"], net.trafo["in_service"] = closed[self.is_line], closed[~self.is_line]
        net.gen["in_service"] = live = ~np.isin(np.arange(len(units)), outage.units)
        sides = pd.Series(np.sign((self.base.v - response.v).round(7))[units.bus] * live).astype(int)
        delta = response.delta
        for _ in range(MOST_ROUNDS):
            wanted_p = self.base.p + units.participation * delta
            net.gen["p_mw"] = mva * (p := np.clip(wanted_p, units.p_min, units.p_max))
            net.gen["slack"] = slack = net.gen.index == np.argmax(units.p_max * live * (sides == 0))
            q = runpp_at_limits(net, sides, init="results")
            assert q is not None, outage.label
            lack = (net.res_gen.p_mw - net.gen.p_mw)[slack].item()
            wanted = wanted_sides(net, q, sides) * live
            if abs(lack) < 1e-5 and (wanted == sides).all():
                return
            sides, delta = wanted, delta + lack / mva / units.participation[live & (p == wanted_p)].sum()
        raise AssertionError(f"The reference does not settle after {outage.label}")

    def assert_within(self, v_min, v_max, rating, label):
        """Lines limit current, and transformers apparent power."""
        net, v = self.net, self.net.res_bus.vm_pu[self.grid.buses.number].to_numpy()
        assert np.maximum(v_min - v, v - v_max).max() <= VOLTAGE_TOLERANCE, label
        limit, line, trafo = rating * self.grid.base_mva, net.res_line, net.res_trafo
        overloads = [
            np.hypot(line[f"p_{end}_mw"], line[f"q_{end}_mvar"]) - limit[self.is_line] * line[f"vm_{end}_pu"]
            for end in ("from", "to")
        ] + [
            np.hypot(trafo[f"p_{end}_mw"], trafo[f"q_{end}_mvar"]) - limit[~self.is_line]
            for end in ("hv", "lv")
        ]
        assert np.concatenate(overloads).max() <= LEAST_MW, label
