from dataclasses import replace

import numpy as np
import pytest

import scacopf
from scacopf.grid.devices import VOLTAGE, BankRow, Banks, Interfaces, TapRow, Taps


@pytest.fixture(scope="session")
def equipped(data):
    """Gives `ieee14` with some of: taps, banks, loads, remote, interface, change."""
    plain = scacopf.load_case(data / "ieee14", "n-1", rules="file")

    def case(*features):
        grid = plain.grid
        buses, units, branches, count = grid.buses, grid.units, grid.branches, len(grid.buses)
        if "taps" in features:
            first, second, third = np.flatnonzero(branches.is_transformer).tolist()
            ratios, turns = np.log(1 + 0.0125 * np.arange(-4, 5)), 1j * np.radians(np.arange(-5, 6))
            band = {"regulates": VOLTAGE, "regulated_bus": branches.to_bus[third], "band": (1.0, 1.07)}
            rows = [
                TapRow(
                    first, False, -4, 4, 0, True, ratios, (3 + 1j) * ratios**2, rating_factors=(1.1, 0.95)
                ),
                TapRow(first, True, -5, 5, 0, True, turns),
                TapRow(second, False, -4, 4, 0, True, -ratios + 0.3j * ratios, 2 * ratios, moves_shunts=True),
                TapRow(third, False, -4, 4, 0, True, ratios, **band),
            ]
            losses = (0.002 - 0.004j) * branches.is_transformer
            branches = replace(
                branches, shunt_from=losses, shunt_to=losses / 2, charging=branches.charging + 0.001
            )
            grid = replace(grid, taps=Taps.joined(rows))
        if "banks" in features:
            at = np.flatnonzero(buses.b_max > buses.b_min).tolist()
            blocks = [np.linspace(buses.b_min[bus], buses.b_max[bus], 4) for bus in at]
            rows = [
                BankRow(bus, own[0], own[-1], plain.start.b[bus], tuple(own), band=(0.98, 1.07))
                for bus, own in zip(at, blocks, strict=True)
            ]
            grid = replace(grid, banks=Banks.joined(rows))
        if "loads" in features:
            shares = np.random.default_rng(1).uniform(0, 0.5, (2, 2, count))
            buses = replace(buses, load_shares=shares[0] + 1j * shares[1])
        if "remote" in features:
            units = replace(
                units, regulated_bus=np.array([0, 3, 3, 5, 6]), reactive_share=np.array([1, 2, 1, 1, 1.0])
            )
        if "interface" in features:
            members = np.flatnonzero(branches.is_transformer)
            rating, ends = np.array([0.8]), np.array([False, False, False])
            grid = replace(
                grid, interfaces=Interfaces(("DOWN",), rating, 1.05 * rating, 0 * members, members, ends)
            )
        if "change" in features:
            buses = replace(buses, v_change=np.outer([0.04, 0.03], np.ones(count)))
        return replace(plain, grid=replace(grid, buses=buses, units=units, branches=branches))

    return case
