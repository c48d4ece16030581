"""Compares marginal prices with finite differences of the score, from the cheapest bus to the dearest.

The prices are those of a run with default options. Each difference takes a whole run. Those use a tight
tolerance, lest its error drown the difference, and a warm start, to stay at the same local optimum.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import scacopf


def with_load(case: scacopf.Case, bus: int, mw: float) -> scacopf.Case:
    p_load = case.grid.buses.p_load.copy()
    p_load[bus] += mw / case.grid.base_mva
    return replace(case, grid=replace(case.grid, buses=replace(case.grid.buses, p_load=p_load)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", metavar="CASE")
    parser.add_argument("--buses", type=int, default=5, help="how many to check (default: %(default)s)")
    parser.add_argument("--step", type=float, default=1.0, help="in MW (default: %(default)s)")
    arguments = parser.parse_args()
    case, step = scacopf.load_case(arguments.case), arguments.step
    with tempfile.TemporaryDirectory() as temporary:
        first, centre, side = (Path(temporary, name) for name in ("first", "centre", "side"))
        buses = scacopf.solve(case, first, scacopf.Options(solution2=False)).buses
        tight = scacopf.Options(tolerance=1e-7, solution2=False, overwrite=True, warm_start=first)
        score = scacopf.solve(case, centre, tight).score
        tight = replace(tight, warm_start=centre)
        ranks = np.linspace(0, len(buses) - 1, arguments.buses).round().astype(int)
        print("| Bus | Without outages | Price | Less load | More load |\n|---|---|---|---|---|")
        for bus in np.argsort(buses.price_per_mwh.to_numpy())[ranks]:
            runs = {mw: scacopf.solve(with_load(case, bus, mw), side, tight) for mw in (-step, step)}
            prices = [buses.price_without_outages_per_mwh[bus], buses.price_per_mwh[bus]]
            figures = [*prices, *((run.score - score) / mw for mw, run in runs.items())]
            print(f"| {buses.bus[bus]} | {' | '.join(f'{figure:.2f}' for figure in figures)} |", flush=True)


if __name__ == "__main__":
    main()
