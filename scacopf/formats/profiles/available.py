"""The power that a column makes available to its unit."""

import numpy as np

from scacopf.arrays import Floats
from scacopf.formats.findings import Findings
from scacopf.formats.profiles.demand import FAR_OFF
from scacopf.formats.profiles.meanings import LARGEST_FACTOR, Column
from scacopf.formats.profiles.sheet import Sheet
from scacopf.grid import Grid


def available_power(
    grid: Grid, sheet: Sheet, column: Column, values: Floats, findings: Findings
) -> Floats | None:
    """For each row: in per unit, and at most the capacity. None if the unit is out of service."""
    unit, given, element = column.unit, column.of(values), column.target.element
    if unit is None or not grid.units.in_service[unit]:
        findings.warn(sheet.file, "Units that are out of service stay so", column.heading)
        return None
    capacity = grid.units.p_max[unit]
    scaling = element.scaling if element else 1.0
    power = given * capacity if column.is_share else given * scaling / grid.base_mva
    highest, most = grid.base_mva * power.max(), grid.base_mva * capacity
    if highest > most * (1 + 1e-6):
        findings.warn(sheet.file, "Available power is capped at the unit's capacity", column.heading)
    if column.measure.name == "MW" and 0 < highest <= 1 and most > LARGEST_FACTOR:
        message = (
            "Values of at most 1 are read as MW; for shares of the capacity, end the heading in [factor]"
        )
        findings.warn(sheet.file, message, column.heading)
    elif highest > 0 and most > 0 and not 1 / FAR_OFF < highest / most < FAR_OFF:
        message = "Check the units of columns whose peak is far from the unit's capacity"
        findings.warn(sheet.file, message, f"{column.heading!r} has {highest:.4g} MW for {most:.4g}")
    return np.minimum(power, capacity)
