"""The shunts of a net that have steps, added up by bus."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pandapower.pypower import idx_bus

from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.controllers import Band, Bands
from scacopf.formats.pandapower.conversion import Conversion
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.tables import readable
from scacopf.grid.devices import BankRow

MOST_SETTINGS = 500
GREATEST_LOSS = 0.02
"""The real power of a step, as a share of its reactive power, up to which a shunt counts as a bank."""
_DIGITS = 12


@dataclass
class Bank:
    """The shunts with steps at one bus."""

    bus: int
    rows: list[int]
    """Their positions in the table."""
    steps: dict[float, tuple[int, ...]]
    """For each value of `State.b`, how far each shunt moves from the file's step. They move least."""
    band: Band | None = None

    def device(self) -> BankRow:
        settings, band = tuple(sorted(self.steps)), self.band
        control = () if band is None else (band.bus, (band.low, band.high))
        return BankRow(self.bus, settings[0], settings[-1], 0.0, settings, *control)

    def nearest(self, b: float) -> float:
        return min(self.steps, key=lambda setting: abs(setting - b))


def read_banks(net: Net, conversion: Conversion, bands: Bands, file: str, findings: Findings) -> list[Bank]:
    """In the order of their buses."""
    banks: dict[int, Bank] = {}
    for row, bus, moves in _shunts(net, conversion, file, findings):
        bank = banks.get(bus) or Bank(bus, [], {0.0: ()})
        steps: dict[float, tuple[int, ...]] = {}
        for before, others in bank.steps.items():
            for move, change in moves.items():
                setting, own = round(before + change, _DIGITS), (*others, move)
                if setting not in steps or sum(map(abs, own)) < sum(map(abs, steps[setting])):
                    steps[setting] = own
        if len(steps) > MOST_SETTINGS:
            findings.warn(file, _too_many(), f"shunt {net.shunt.index[row]}")
        elif len(steps) > 1:
            banks[bus] = Bank(bus, [*bank.rows, row], steps, bank.band or bands.get(("shunt", row)))
    return [banks[bus] for bus in sorted(banks)]


def write_steps(net: Net, banks: list[Bank], settings: list[float]) -> bool:
    """Move the shunts from where they were when `banks` was read. Returns whether any has moved."""
    moves = np.zeros(len(net.shunt), dtype=np.int64)
    for bank, setting in zip(banks, settings, strict=True):
        moves[bank.rows] = bank.steps[setting]
    if moves.any():
        net.shunt["step"] = (net.shunt.step + moves).astype(net.shunt.step.dtype)
    return bool(moves.any())


def _too_many() -> str:
    return f"Shunts that would give a bus more than {MOST_SETTINGS} settings stay fixed"


def _shunts(
    net: Net, conversion: Conversion, file: str, findings: Findings
) -> Iterator[tuple[int, int, dict[int, float]]]:
    """Each shunt's row and bus, and by the number of steps that it moves, the change of its susceptance."""
    table, most = net.shunt, np.floor(readable(net.shunt, "max_step"))
    rows = np.flatnonzero(
        table.in_service.to_numpy(dtype=bool) & conversion.energised(table.bus) & (most >= 1)
    )
    buses = conversion.position[table.bus.to_numpy(dtype=np.int64)[rows]]
    ratios = (conversion.bus[buses, idx_bus.BASE_KV] / readable(table, "vn_kv")[rows]) ** 2
    scales = np.where(np.isnan(ratios), 1.0, ratios) / net.sn_mva
    each = (readable(table, "p_mw") + 1j * readable(table, "q_mvar")).tolist()
    steps, curves = readable(table, "step").tolist(), _characteristics(net)
    for row, bus, scale in zip(rows.tolist(), buses.tolist(), scales.tolist(), strict=True):
        step, curve, message = steps[row], curves.get(row), ""
        if most[row] >= MOST_SETTINGS:
            findings.warn(file, _too_many(), f"shunt {table.index[row]}")
            continue
        powers = {at: at * each[row] for at in range(int(most[row]) + 1)} if curve is None else curve
        changes = {
            at - int(step): power - powers.get(step, 0) for at, power in powers.items() if at <= most[row]
        }
        real = max((abs(change.real) for change in changes.values()), default=0.0)
        reactive = max((abs(change.imag) for change in changes.values()), default=0.0)
        if not reactive:
            continue
        if step not in powers or step > most[row]:
            message = "Shunts whose step is not one of their own stay fixed"
        elif real > GREATEST_LOSS * reactive:
            message = f"Shunts whose p_mw is more than {GREATEST_LOSS:.0%} of their q_mvar stay fixed"
        else:
            message = "If these shunts are switched, their real loss stays as it is" if real else ""
            yield row, bus, {move: -change.imag * scale for move, change in changes.items()}
        if message:
            findings.warn(file, message, f"shunt {table.index[row]}")


def _characteristics(net: Net) -> dict[int, dict[int, complex]]:
    """By the row of each shunt that follows a table, its power in MVA at the steps that the table has."""
    rows = np.flatnonzero(readable(net.shunt, "step_dependency_table") == 1)
    if not len(rows):
        return {}
    points, curves = net.shunt_characteristic_table, dict[float, dict[int, complex]]()
    p, q = (np.nan_to_num(readable(points, column)) for column in ("p_mw", "q_mvar"))
    for name, step, power in zip(
        readable(points, "id_characteristic"), readable(points, "step"), (p + 1j * q).tolist(), strict=True
    ):
        if step >= 0 and step.is_integer():
            curves.setdefault(name, {})[int(step)] = power
    names = readable(net.shunt, "id_characteristic_table")
    return {int(row): curves.get(names[row], {}) for row in rows}
