"""Every outage of the tutorial's secure runs, replayed in pandapower from its export."""

import sys
from copy import deepcopy
from functools import cache

import numpy as np
import pandapower
import pytest

import scacopf
from scacopf import Options

pytestmark = pytest.mark.slow

SECURE = Options(workers=1, secure=True)


@pytest.fixture(autouse=True)
def copied_empty_nets(monkeypatch):
    """To make an empty net takes pandapower longer than all the rest of an export and its power flow."""
    create = pandapower.create_empty_network
    once = cache(create)
    for name, module in list(sys.modules.items()):
        if name.startswith("pandapower") and vars(module).get("create_empty_network") is create:
            monkeypatch.setattr(module, "create_empty_network", lambda *a, **k: deepcopy(once(*a, **k)))


def replayed(result, label, file, period=None):
    """The voltages, and the loadings of the lines and then the transformers."""
    scacopf.export(None, result, file, outage=label, period=period, overwrite=True)
    net = pandapower.from_json(str(file))
    pandapower.runpp(net, numba=False, init="flat", trafo_loading="power")
    for table, column, limit in (
        ("bus", "vm_pu", "vm_pu"),
        ("gen", "p_mw", "p_mw"),
        ("gen", "q_mvar", "q_mvar"),
    ):
        own, slack = net[table][net[table].in_service], 1e-4 if table == "bus" else 0.01
        found = net[f"res_{table}"][column][own.index]
        assert found.between(own[f"min_{limit}"] - slack, own[f"max_{limit}"] + slack).all(), (label, column)
    loadings = np.nan_to_num([*net.res_line.loading_percent, *net.res_trafo.loading_percent])
    assert loadings.max() < 100.1, label
    return net.res_bus.vm_pu.to_numpy(), loadings


def check_replays(result, file, period=None):
    own = scacopf.load_result(result, period)
    assert own.secure
    v, loadings = map(
        np.array, zip(*(replayed(result, k, file, period) for k in own.outages.outage), strict=True)
    )
    ours = own.branches.sort_values("kind", kind="stable").worst_loading_percent
    assert loadings.max(axis=0) == pytest.approx(ours.to_numpy(), abs=0.01)
    assert v.min(axis=0) == pytest.approx(own.buses.lowest_v_pu.to_numpy(), abs=1e-5)
    assert v.max(axis=0) == pytest.approx(own.buses.highest_v_pu.to_numpy(), abs=1e-5)


def test_the_assessed_dispatch(data, tmp_path):
    check_replays(scacopf.assess(data / "ieee14", None, tmp_path, Options(workers=1)), tmp_path / "net.json")


def test_the_secure_dispatch(data, tmp_path):
    check_replays(scacopf.solve(data / "ieee14", tmp_path, SECURE), tmp_path / "net.json")


def test_all_single_outages_and_the_shunts_that_they_need(data, tmp_path):
    result = scacopf.solve(data / "ieee14", tmp_path, Options(workers=1, secure=True, contingencies="n-1"))
    assert "the shunts are optimised anew; actions.csv lists the moves." in result.verdict
    assert result.after_outage == "optimised" and set(result.actions.kind) == {"shunt"}
    check_replays(result, tmp_path / "net.json")

    explanation = scacopf.explain(result, "LINE-1-5-1")
    listed = result.actions[result.actions.outage == "LINE-1-5-1"]
    assert not explanation.warnings and [each.element for each in explanation.actions] == list(listed.element)
    assert [each.after for each in explanation.actions] == pytest.approx(list(listed.after), abs=1e-3)


def test_the_scenarios(data, tmp_path):
    options = Options(workers=1, secure=True, scenarios=data / "ieee14-day" / "scenarios.csv")
    check_replays(scacopf.solve(data / "ieee14", tmp_path, options), tmp_path / "net.json")


def test_the_day_at_night_and_at_its_peak(data, tmp_path):
    files = data / "ieee14-day"
    profiles = {"availability": files / "wind.csv", "storage": files / "storage.csv"}
    day = scacopf.schedule(data / "ieee14", files / "loads.csv", tmp_path, SECURE, **profiles)
    assert "actions.csv lists the moves" in day.verdict
    for period in (3, int(day.by_period.load_mw.argmax()) + 1):
        check_replays(day, tmp_path / "net.json", period)
        own = scacopf.load_result(day, period).actions
        assert list(day.actions[day.actions.period == period].after) == list(own.after)
