"""Each case with its loads and ratings changed a little, as a guard against tuning to the cases at hand."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.cases import solve
from benchmarks.common import Row, Table
from benchmarks.suite import Target
from scacopf.formats.case import load_case
from scacopf.formats.psse.writer import write_case
from scacopf.grid import Case

SPREAD = 0.03


def perturbed(case: Case, seed: int) -> Case:
    random, buses, branches = np.random.default_rng(seed), case.grid.buses, case.grid.branches
    load, rating = (random.uniform(1 - SPREAD, 1 + SPREAD, len(items)) for items in (buses, branches))
    buses = replace(buses, p_load=load * buses.p_load, q_load=load * buses.q_load)
    branches = replace(
        branches, rating=rating * branches.rating, rating_emergency=rating * branches.rating_emergency
    )
    outages = tuple(
        replace(outage, loads=tuple((bus, load[bus] * p, load[bus] * q) for bus, p, q in outage.loads))
        for outage in case.outages
    )
    return replace(case, grid=replace(case.grid, buses=buses, branches=branches), outages=outages)


def measure(arguments: Namespace) -> Iterator[Row]:
    for name, path in arguments.cases.items():
        case, target = load_case(path), arguments.targets.get(name, Target())
        for seed in range(arguments.seeds):
            out = arguments.out / "perturb" / f"{name}-{seed}"
            write_case(perturbed(case, seed), out / "case")
            row = solve(out / "case", out / "run", arguments.ranks, target, "--no-solution2")
            if row["floor"]:
                row["above_floor"] = row["score"] / row["floor"] - 1
            yield row | {"name": f"{name}, seed {seed}"}


def tables(rows: list[Row]) -> Iterator[str]:
    columns = {
        "Case": ("name", ""),
        "Score": ("score", ",.2f"),
        "No outages": ("floor", ",.2f"),
        "Above it": ("above_floor", "+.3%"),
        "Feasible": ("feasible", ""),
        "Status": ("status", ""),
        "Seconds": ("wall", ",.1f"),
        "Limit": ("limit", ",.0f"),
    }
    note = f"Each load and each rating is changed by up to {SPREAD:.0%}, uniformly. With `--no-solution2`."
    yield Table("Perturbed cases", columns, note).show(rows)
