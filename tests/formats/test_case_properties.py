"""Seeded random cases survive writing and reading, and damaged files never crash a reader."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from scacopf.errors import InputError, ScacopfError
from scacopf.formats.case import load_case
from scacopf.formats.psse.writer import write_case, write_outages
from scacopf.grid import Branches, Buses, Case, Costs, Grid, Outage, State, Units

NAMES = ("", "A, B", "O'HARE", "N/S", "Zürich", "0")
DAMAGE = (
    "",
    "0",
    "-1",
    "2",
    "3",
    "4",
    "1e-320",
    "1e29",
    "1e999",
    "nan",
    "9" * 30,
    "x",
    "'",
    '"',
    "/",
    ",",
    "Q",
    "\n",
)


def random_case(seed):
    rng = np.random.default_rng(seed)
    bus_count, unit_count, branch_count = (int(count) for count in rng.integers((2, 1, 1), 8))

    def some(count, low=-1.0, high=1.0):
        return rng.uniform(low, high, count) * (rng.random(count) < 0.7)

    buses = Buses(
        rng.choice(999, bus_count, replace=False) + 1,
        tuple(map(str, rng.choice(NAMES, bus_count))),
        some(bus_count, 1, 400),
        rng.integers(1, 4, bus_count),
        *(rng.uniform(low, low + 0.05, bus_count) for low in (0.9, 1.0, 0.85, 1.05)),
        *(some(bus_count) for _ in range(4)),
        some(bus_count, high=0),
        some(bus_count, low=0),
    )
    live = rng.random(unit_count) < 0.8
    units = Units(
        rng.integers(bus_count, size=unit_count),
        tuple(f"G{index}" for index in range(unit_count)),
        live,
        *(some(unit_count, low, low + 1) for low in (-1, 0, -1, 0, 0)),
    )
    from_bus = rng.integers(bus_count, size=branch_count)
    is_transformer = np.sort(rng.random(branch_count) < 0.5)  # A file lists its lines first.
    rating = np.where(rng.random(branch_count) < 0.3, np.inf, rng.uniform(0.1, 9, branch_count))
    branches = Branches(
        from_bus=from_bus,
        to_bus=(from_bus + rng.integers(1, bus_count, branch_count)) % bus_count,
        circuit=tuple(f"&{index}" for index in range(branch_count)),
        in_service=rng.random(branch_count) < 0.8,
        is_transformer=is_transformer,
        r=some(branch_count),
        x=rng.uniform(0.01, 1, branch_count),
        charging=some(branch_count) * ~is_transformer,
        tap=1 + some(branch_count, -0.1, 0.1) * is_transformer,
        shift=some(branch_count) * is_transformer,
        shunt_from=some(branch_count) + 1j * some(branch_count),
        shunt_to=(some(branch_count) + 1j * some(branch_count)) * ~is_transformer,
        rating=rating,
        rating_emergency=1.2 * rating,
        limits_current=~is_transformer,
    )
    lengths = rng.choice([0, 2, 5], unit_count)
    tables = tuple(rng.uniform(0.1, 9, (length, 2)).cumsum(axis=0) for length in lengths)
    costs = Costs(rng.uniform(0, 99, (unit_count, 3)) * (lengths == 0)[:, None], tables)
    outages = tuple(
        Outage(
            f"{index} {rng.choice(NAMES)}".strip(),
            branches=(int(rng.integers(branch_count)),),
            units=tuple(rng.permutation(unit_count)[: rng.integers(3)].tolist()),
            loads=((int(rng.integers(bus_count)), rng.random(), rng.random()),) * int(rng.integers(3)),
        )
        for index in range(rng.integers(4))
    )
    v, theta = rng.uniform(0.9, 1.1, bus_count), some(bus_count)
    start = State(v, theta, buses.b_max / 2, some(unit_count) * live, some(unit_count) * live)
    return Case(Grid(float(rng.choice([1, 100, 250])), buses, units, branches, costs), outages, start)


@pytest.mark.parametrize("seed", range(40))
def test_what_is_written_reads_back_the_same(tmp_path, assert_same, seed):
    case = random_case(seed)
    write_case(case, tmp_path)
    assert_same(load_case(tmp_path), case)


def test_what_the_files_cannot_hold_is_not_written(clean, tmp_path):
    grid = clean.grid
    twins = replace(grid.branches, circuit=("1", "1", "1"))
    for changed, message in [
        (replace(grid, branches=replace(grid.branches, charging=np.ones(3))), "Branch 2-7"),
        (replace(grid, branches=twins), "several branches"),
        (replace(grid, costs=replace(grid.costs, polynomial=np.ones((2, 4)))), "cost of unit"),
        (replace(grid, buses=replace(grid.buses, b_min=np.full(3, 0.1))), "must include 0"),
    ]:
        with pytest.raises(ScacopfError, match=message):
            write_case(replace(clean, grid=changed), tmp_path)
    with pytest.raises(ScacopfError, match="loads"):
        write_outages(clean, [Outage("A", loads=((0, 1.0, 0.0),))], tmp_path / "list.con")
    assert list(tmp_path.iterdir()) == []


def damage(text, rng):
    pieces = re.split(r"([,\s])", text) if rng.random() < 0.8 else text.splitlines(keepends=True)
    for _ in range(rng.randint(1, 3)):
        pieces[rng.randrange(len(pieces))] = rng.choice(DAMAGE if rng.random() < 0.8 else pieces)
    return "".join(pieces)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("suffix", "trials", "rules"),
    [
        ("raw", 600, None),
        ("raw", 600, "file"),
        ("rop", 200, None),
        ("inl", 60, None),
        ("con", 60, None),
        ("cont", 60, None),
    ],
)
def test_a_damaged_file_is_refused_or_gives_a_sound_grid(small, suffix, trials, rules):
    small.add(
        "transformer", "1,2,7,'T',2,3,2,1e4,0.01,2,'',1", "1e5,0.3,90,1e5,0.5,90,1e5,0.4,90", *["200,220"] * 3
    )
    small.add("two-terminal", "'A',1,10,50,95", "1", "2").add("VSC", "'B',1", "1,1,1,9", "2,2,1,9")
    if rules == "file":
        small.add("two-terminal", "'C',1,10,50,95", "1,2,20,15,0,3", "2,2,20,15,0,3")
        small.add("VSC", "'D',1,2", "1,1,1,300,1.02,500,1,0,90,400,1,30,-30,2", "7,2,2,-40,0.9,500,1,600,80")
        small.edit("raw", "170.0", "170.0,1,7,1.1,0.9,1.1,0.9,33,4").add("correction", "4,0.9,0.8,1.1,1.2")
        small.edit("raw", "100,100.0,0.0", "100,100.0,0.0" + ",1" * 8 + ",3,0.9")
    if suffix == "cont":
        del small.texts["con"]
        small.texts["cont"] = "1,2,0,2,1,'B ',0,0.01\n2,1,2,0,0,'G ',0,0.01\n3,4,7,0,0,'1 ',0,0.01\n"
    original, rng = small.texts[suffix], random.Random(0)
    small.load(rules)
    for _ in range(trials):
        small.texts[suffix] = damage(original, rng)
        try:
            grid = small.load(rules).grid
        except InputError as error:
            assert error.faults
            assert all(fault.file and fault.remedy for fault in error.faults[: InputError.SHOWN])
            continue
        buses, units, branches = grid.buses, grid.units, grid.branches
        for name, values in (vars(buses) | vars(units) | vars(branches) | vars(grid.costs)).items():
            if isinstance(values, np.ndarray) and not name.startswith(("rating", "shunt_band")):
                assert np.isfinite(values).all(), name
        assert (units.p_min <= units.p_max).all() and (buses.v_min <= buses.v_max).all()
        assert (branches.rating > 0).all() and (branches.tap > 0).all()
        assert (np.hypot(branches.r, branches.x) > 0).all()
