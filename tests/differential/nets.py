"""Seeded pandapower nets: two meshed voltage levels, joined by transformers."""

import numpy as np
import pandapower as pp

LEVELS = [(380.0, 110.0, 300.0), (110.0, 20.0, 30.0), (20.0, 0.4, 0.4)]
"""The two voltages in kV, and the size of a transformer in MVA."""
BASES = [0.1, 1.0, 100.0, 1000.0]
STRESSES = [0.4, 1.0, 1.6, 2.2, 0.7]


def generated_net(seed):
    """The seeds run through all combinations of voltage level, `sn_mva` and loading."""
    rng, (*voltages, mva) = np.random.default_rng(seed), LEVELS[seed % len(LEVELS)]
    net = pp.create_empty_network(sn_mva=BASES[seed % len(BASES)])
    upper = _ring(net, rng, voltages[0], 3 * mva, 0)
    lower = _ring(net, rng, voltages[1], mva, 20)
    pp.create_ext_grid(net, upper[0], rng.uniform(1.0, 1.05), rng.choice([0.0, 20.0]))
    vector_group = rng.choice([0.0, 150.0])
    for pair in zip(rng.choice(upper, 3), rng.choice(lower, 3), strict=True):
        _transformer(net, rng, pair, mva, vector_group)
    for buses, size in ((upper[1:], mva), (lower, 0.35 * mva)):
        _injections(net, rng, buses, size, STRESSES[seed % len(STRESSES)])
    return net


def _ring(net, rng, kv, mva, first):
    count = rng.integers(3, 6)
    buses = pp.create_buses(net, count, kv, index=first + 2 * np.arange(count), min_vm_pu=0.9, max_vm_pu=1.1)
    ohms = kv**2 / mva
    for ends in [*zip(buses, np.roll(buses, 1), strict=True), rng.choice(buses, 2, replace=False)]:
        x, km = ohms * rng.uniform(0.05, 0.3), rng.uniform(0.5, 2)
        r = x * rng.uniform(*((0.8, 2.0) if kv < 1 else (0.05, 0.5)))
        nanofarads = 1e9 * rng.uniform(0, 0.04) / ohms / (2 * np.pi * net.f_hz)
        pp.create_line_from_parameters(
            *(net, *ends, km, r / km, x / km, nanofarads / km, rng.uniform(0.9, 1.6) * mva / kv / np.sqrt(3)),
            parallel=rng.choice([1, 1, 2]),
            df=rng.choice([1.0, 0.9]),
            max_loading_percent=rng.choice([100.0, 80.0, 120.0]),
        )
    return buses


def _transformer(net, rng, buses, mva, vector_group):
    """A ratio tap, a tap at an angle, or an ideal phase shifter. Half have no magnetising current."""
    taps = [
        {"tap_changer_type": "Ratio", "tap_step_percent": 1.25},
        {"tap_changer_type": "Ratio", "tap_step_percent": 1.5, "tap_step_degree": 60.0},
        {"tap_changer_type": "Ideal", "tap_step_degree": 1.0},
    ]
    kv, i0 = net.bus.vn_kv[list(buses)] * [1.0, rng.choice([1.0, 1.05])], rng.choice([0.0, 0.1])
    pp.create_transformer_from_parameters(
        *(net, *buses, mva, *kv, rng.uniform(0.2, 1.2), rng.uniform(6, 16), 5 * i0 * mva, i0),
        shift_degree=vector_group,
        tap_side=rng.choice(["hv", "lv"]),
        tap_neutral=0,
        tap_pos=rng.integers(-3, 4),
        parallel=rng.choice([1, 1, 2]),
        **taps[rng.integers(len(taps))],
    )


def _injections(net, rng, buses, mva, stress):
    for bus in buses:
        p = stress * mva * rng.uniform(0.4, 1.4)
        pp.create_load(net, bus, p, p * rng.uniform(0, 0.5), scaling=rng.choice([1.0, 0.8]))
        if rng.random() < 0.4:
            low, high = mva * rng.uniform(0.05, 0.8, 2) * [-1, 1]
            p, v = mva * rng.uniform(0.1, 1), rng.uniform(0.99, 1.05)
            pp.create_gen(net, bus, p, v, min_q_mvar=low, max_q_mvar=high, min_p_mw=0, max_p_mw=2 * mva)
        if rng.random() < 0.3:
            pp.create_sgen(net, bus, mva * rng.uniform(0, 0.8), mva * rng.uniform(-0.2, 0.2), scaling=0.9)
        if rng.random() < 0.3:
            pp.create_shunt(net, bus, mva * rng.uniform(-0.2, 0.1), 0.002 * mva, step=2, max_step=3)
