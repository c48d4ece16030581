"""The tap changers of a net. pandapower's own conversion says what each does at each of its positions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.controllers import Band, Bands
from scacopf.formats.pandapower.conversion import Conversion
from scacopf.formats.pandapower.document import MALFORMED, Net
from scacopf.formats.pandapower.ratings import winding_factors
from scacopf.formats.pandapower.tables import readable
from scacopf.grid import Branches
from scacopf.grid.devices import VOLTAGE, TapRow

MOST_POSITIONS = 201
NO_CHANGE = 1e-9
"""In a logarithm, or in per unit."""
_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))
_LEGS = {"hv": 0, "mv": 1, "lv": 2}


@dataclass(frozen=True)
class Changer:
    """A device of `Grid.taps`, and where the net has its position."""

    table: str
    row: int
    column: str
    device: TapRow
    band: Band | None = None


def read_changers(
    net: Net, conversion: Conversion, branches: Branches, bands: Bands, file: str, findings: Findings
) -> list[Changer]:
    """Those that have a range and an effect."""
    changers: list[Changer] = []
    for table, prefix in _CHANGERS:
        try:
            changers += list(_changers(net, conversion, table, prefix, file, findings))
        except MALFORMED:
            findings.warn(
                file, "Tap changers that pandapower cannot convert at every position stay fixed", table
            )
    if not changers:
        return []
    factors = winding_factors(net, conversion, branches)
    for at, changer in enumerate(changers):
        at_from, at_to = factors[:, changer.device.branch]
        changers[at] = replace(changer, device=replace(changer.device, rating_factors=(at_from, at_to)))
    return [_with_band(net, changer, bands) for changer in changers]


def write_positions(net: Net, changers: list[Changer], positions: Floats) -> bool:
    """Returns whether any has moved."""
    moved = False
    for changer, position in zip(changers, positions.tolist(), strict=True):
        if abs(position - changer.device.position) > NO_CHANGE:
            table, moved = net[changer.table], True
            if table[changer.column].dtype != float:
                table[changer.column] = readable(table, changer.column)
            table.at[table.index[changer.row], changer.column] = position
    return moved


def _changers(
    net: Net, conversion: Conversion, table: str, prefix: str, file: str, findings: Findings
) -> Iterator[Changer]:
    def warn(row: int, message: str) -> None:
        findings.warn(file, message, f"{table} {net[table].index[row]}")

    column = f"{prefix}_pos"
    low, high = (
        np.ceil(readable(net[table], f"{prefix}_min")),
        np.floor(readable(net[table], f"{prefix}_max")),
    )
    position = readable(net[table], column, f"{prefix}_neutral")
    usable = (low < high) & np.isfinite(position)
    if column not in net[table] or not usable.any():
        return
    legs = _legs(net, conversion, table)
    usable &= (legs >= 0).any(axis=0)
    for unfit, message in (
        (
            ~(high - low < MOST_POSITIONS),
            f"Tap changers with more than {MOST_POSITIONS} positions stay fixed",
        ),
        (
            (position < low) | (position > high),
            "Tap changers whose position is outside their range stay fixed",
        ),
        *(_unfit_tables(net, table, low, high) if prefix == "tap" else ()),
    ):
        for row in np.flatnonzero(usable & unfit).tolist():
            warn(row, message)
        usable &= ~unfit
    if not len(rows := np.flatnonzero(usable)):
        return
    logs, errors = _tabulated(conversion, table, rows, column, low[rows], high[rows])
    changed = ~(np.abs(logs).max(axis=(0, 1)) <= NO_CHANGE) & (legs[:, rows] >= 0)
    inexact = {}
    for at, row in enumerate(rows.tolist()):
        if not changed[:, at].any():
            continue
        leg = int(changed[:, at].argmax())
        ratio, impedance = logs[:, : int(high[row] - low[row]) + 1, leg, at]
        if changed[:, at].sum() > 1:
            warn(row, "Tap changers that change the impedances of several windings stay fixed")
        elif not np.isfinite(ratio + impedance).all():
            warn(row, "Tap changers that pandapower cannot convert at every position stay fixed")
        else:
            if errors[leg, at] > NO_CHANGE:
                inexact[row] = errors[leg, at] * net.sn_mva
            device = TapRow(
                branch=int(legs[leg, row]),
                is_shifter=bool(np.ptp(ratio.imag) > np.ptp(ratio.real)),
                low=low[row],
                high=high[row],
                position=position[row],
                is_discrete=position[row].is_integer(),
                log_ratio=ratio,
                log_impedance=impedance,
                moves_shunts=True,
            )
            yield Changer(table, row, column, device)
    error = max(inexact.values(), default=0.0)
    for row in inexact:
        warn(row, f"If these taps move, the magnetising power is off by up to {error:.2g} MVA")


def _legs(net: Net, conversion: Conversion, table: str) -> Ints:
    """Of shape (legs, rows): the branches of each transformer, or -1 for one that is not in the grid."""
    legs = np.full((3 if table == "trafo3w" else 1, len(net[table])), -1)
    for branch, (origin, row) in enumerate(conversion.branches):
        if origin == table:
            legs[_LEGS[conversion.sides[branch][0]], row] = branch
    return legs


def _unfit_tables(net: Net, table: str, low: Floats, high: Floats) -> list[tuple[Flags, str]]:
    """pandapower looks up one position for all the transformers that share a characteristic."""
    tabular = readable(net[table], "tap_dependency_table") == 1
    if not tabular.any():
        return []
    ids, points = readable(net[table], "id_characteristic_table"), net.trafo_characteristic_table
    steps = {name: np.unique(readable(part, "step")) for name, part in points.groupby("id_characteristic")}
    shared, gaps = np.zeros((2, len(ids)), dtype=bool)
    for row in np.flatnonzero(tabular):
        given = steps.get(ids[row], np.empty(0))
        shared[row] = np.count_nonzero(ids[tabular] == ids[row]) > 1
        gaps[row] = (
            np.sum((low[row] <= given) & (given <= high[row]) & (given % 1 == 0)) <= high[row] - low[row]
        )
    return [
        (shared, "Tap changers that share an id_characteristic_table stay fixed, so give each its own"),
        (gaps, "Tap changers whose characteristic lacks a position stay fixed"),
    ]


def _tabulated(
    conversion: Conversion, table: str, rows: Ints, column: str, low: Floats, high: Floats
) -> tuple[Complexes, Floats]:
    """Of shape (2, knots, legs, rows), the logarithms of the factors on the ratio and on the impedance; and
    by leg and row, how far the magnetising admittance is from the inverse of that factor, in per unit."""
    own = conversion.net[table].iloc[rows]
    knots = np.minimum(low + np.arange((high - low).max() + 1)[:, None], high)
    positions = np.vstack([readable(own, column), knots])
    # pandapower looks up a characteristic at one position only.
    batches = positions[:, None] if np.any(readable(own, "tap_dependency_table") == 1) else [positions]
    with np.errstate(all="ignore"):
        values = np.concatenate(
            [conversion.transformers_at(table, rows, column, each) for each in batches], axis=1
        )
        given, (ratio, impedance, *shunts) = values[:, 0], values[:, 1:]
        factor = impedance / given[1]
        errors = sum(np.abs(shunt - before / factor) for shunt, before in zip(shunts, given[2:], strict=True))
        return np.array([ratio - given[0], np.log(factor)]), np.max(errors, axis=0)


def _with_band(net: Net, changer: Changer, bands: Bands) -> Changer:
    band, device = bands.get((changer.table, changer.row)), changer.device
    step = np.ptp(device.log_ratio.real) / (device.high - device.low)
    if band is None or changer.column != "tap_pos" or step <= NO_CHANGE:
        return changer
    percent = abs(readable(net[changer.table], "tap_step_percent")[changer.row])
    half = (percent / 100 if percent > 0 else step) / 2 if band.low == band.high else 0.0
    limits = (band.low - half, band.high + half)
    device = replace(device, regulates=VOLTAGE, regulated_bus=band.bus, band=limits)
    return replace(changer, device=device, band=band)
