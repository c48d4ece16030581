"""Seeded RAW files of revision 33: a 230 kV and a 115 kV ring, joined by transformers."""

from dataclasses import dataclass

import numpy as np

STRESSES = [0.6, 1.0, 1.4, 1.8]
BASES = [100.0, 10.0, 1000.0]
NORMAL, EMERGENCY = (0.93, 1.07), (0.9, 1.1)
OWNER = "1,1,0,1,0,1,0,1"


@dataclass(frozen=True)
class Shunt:
    """A switched shunt that regulates its bus continuously, in Mvar and per unit."""

    least: float
    most: float
    initial: float
    band: tuple[float, float]


@dataclass(frozen=True)
class RawFile:
    text: str
    ratings: dict[str, tuple[float, float]]
    """By circuit, RATEA and RATEC in MVA."""
    regulating_shunts: dict[int, Shunt]


def generated_raw(seed):
    """No file is solved, VM differs from VS, and one unit is on a bus of type 1."""
    rng, base = np.random.default_rng(seed), BASES[seed % len(BASES)]
    upper, lower = (first + np.arange(rng.integers(4, 7)) for first in (1, 11))
    numbers = [*upper.tolist(), *lower.tolist()]
    demand = {bus: STRESSES[seed % len(STRESSES)] * rng.uniform(15, 60) for bus in numbers[1:]}
    others = rng.permutation(numbers[1:]).tolist()
    regulating, fixed, shunted = [1, *others[:2]], others[2], others[3:6]
    kinds = dict.fromkeys(regulating, 2) | {1: 3}
    limits = (*NORMAL[::-1], *EMERGENCY[::-1])
    buses = [
        _record(bus, f"'B{bus}'", 230 if bus in upper else 115, kinds.get(bus, 1), 1, 1, 1, 1.0, 0.0, *limits)
        for bus in numbers
    ]
    loads = [
        _record(bus, "'1',1,1,1", p, p * rng.uniform(0.1, 0.45), "0,0,0,0,1,1,0") for bus, p in demand.items()
    ]
    units = [_unit(rng, bus, sum(demand.values())) for bus in (*regulating, fixed)]
    ratings = {}
    lines = [line for ring in (upper, lower) for line in _lines(rng, ring, base, ratings)]
    transformers = [_transformer(rng, rng.choice(upper), rng.choice(lower), base, ratings) for _ in range(3)]
    fixed_shunts = [_record(others[-1], "'1',1,0", rng.uniform(-10, 15))]
    switched, regulating_shunts = _switched_shunts(rng, shunted, regulate=seed % 5 < 3)
    sections = [buses, loads, fixed_shunts, units, lines, transformers, *[[]] * 10, switched, [], []]
    body = "".join(f"{line}\n" for section in sections for line in (*section, "0 /"))
    return RawFile(f"0,{base},33,0,0,60\nSeed {seed}\n\n{body}Q\n", ratings, regulating_shunts)


def _record(*fields):
    return ",".join(map(str, fields))


def _unit(rng, bus, demand):
    """Any three units can carry the demand, but the small ones reach PT on the way."""
    p, wide = demand * rng.uniform(0.2, 0.3), 4 if bus == 1 else 1
    q, q_max, q_min = rng.uniform(-5, 15), wide * rng.uniform(30, 120), -wide * rng.uniform(6, 30)
    p_max = demand * (rng.uniform(0.7, 1.0) if bus == 1 else rng.uniform(0.38, 0.7))
    set_point = rng.uniform(1.0, 1.05)
    return _record(bus, "'1'", p, q, q_max, q_min, set_point, "0,100,0,1,0,0,1,1,100", p_max, 0, OWNER, 0, 1)


def _rated(rng, circuit, ratings):
    normal = rng.uniform(120, 260)
    ratings[circuit] = normal, 1.2 * normal
    return normal, 1.1 * normal, 1.2 * normal


def _lines(rng, ring, base, ratings):
    """The first has a second circuit."""
    ends = list(zip(ring, np.roll(ring, 1), strict=True))
    for pair in [*ends, ends[0]]:
        circuit, x = str(len(ratings) + 1), rng.uniform(0.04, 0.2) * base / 100
        r, b = x * rng.uniform(0.05, 0.35), rng.uniform(0, 0.08) * 100 / base
        yield _record(*pair, f"'{circuit}'", r, x, b, *_rated(rng, circuit, ratings), "0,0,0,0,1,1,0", OWNER)


def _transformer(rng, high, low, base, ratings):
    """With its ratios in per unit or in kV, and its impedance on the system's base or on its own."""
    circuit, (cw, cz) = str(len(ratings) + 1), rng.integers(1, 3, 2)
    ratios = rng.uniform(0.97, 1.03, 2) * ([230, 115] if cw == 2 else 1)
    x = rng.uniform(0.08, 0.2) * (base / 150 if cz == 1 else 1)
    shift = rng.choice([0.0, rng.uniform(-5, 5)])
    records = [
        _record(high, low, 0, f"'{circuit}'", cw, cz, "1,0,0,2,'',1", OWNER, "''"),
        _record(x / 30, x, 150),
        _record(ratios[0], 0, shift, *_rated(rng, circuit, ratings), "0,0,1.1,0.9,1.1,0.9,33,0,0,0,0"),
        _record(ratios[1], 0),
    ]
    return "\n".join(records)


def _switched_shunts(rng, buses, regulate):
    """The first is always locked. BINIT lies on a step, because pypowsybl would move it to one."""
    records, regulating = [], {}
    for bus in buses:
        step, low = float(rng.integers(4, 12)), rng.uniform(0.97, 1.01)
        shunt = Shunt(-step, 3 * step, step * rng.integers(0, 3), (low, low + rng.choice([0.0, 0.03])))
        if mode := 2 * (regulate and bus != buses[0]):
            regulating[bus] = shunt
        records.append(
            _record(bus, mode, 0, 1, *shunt.band[::-1], "0,100,''", shunt.initial, 1, -step, 3, step)
        )
    return records, regulating
