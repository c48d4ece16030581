"""Profiles that come as several frames: a SimBench net's own, or absolute values by table and variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.formats.limits import check_counts
from scacopf.formats.profiles.meanings import Column, Role
from scacopf.formats.profiles.measures import MVAR, MW
from scacopf.formats.profiles.net_elements import Element, NetElements
from scacopf.formats.profiles.profile import Numbers
from scacopf.formats.profiles.targets import Target

OWN_PROFILES = "net"
"""In place of a file of loads."""
_FILE = "the net's profiles"
_KINDS = {
    "load": ("load",),
    "sgen": ("renewables", "powerplants"),
    "gen": ("powerplants", "renewables"),
    "storage": ("storage",),
}


def by_element(source: Any, elements: NetElements) -> tuple[Numbers, list[Column]]:
    """`source` is `OWN_PROFILES`, `net.profiles`, or frames by keys such as ("load", "p_mw")."""
    if elements.net is None:
        remedy = "Give a pandapower net or its file as the case, or a table as the loads"
        raise InputError(Fault("Profiles by element need the net", remedy))
    frames = source if isinstance(source, Mapping) else elements.net.get("profiles")
    if not isinstance(frames, Mapping) or not frames:
        raise InputError(Fault("The net has no profiles", "Give a table as the loads"))
    try:
        frames = {key: _frame(frame) for key, frame in frames.items()}
        frames = {key: frame for key, frame in frames.items() if len(frame.columns.drop("time", "ignore"))}
        check_counts(_FILE, cells=sum(frame.size for frame in frames.values()))
        first = next(iter(frames.values()))
        if not all(_times(frame).equals(_times(first)) for frame in frames.values()):
            raise ValueError("they differ in their rows")
        labels = [(key, label) for key, frame in frames.items() for label in frame if label != "time"]
        values = np.column_stack([frames[key][label].to_numpy(dtype=float) for key, label in labels])
        is_absolute = all(isinstance(key, tuple) for key in frames)
        columns = (_absolute if is_absolute else _relative)(labels, elements)
        if not np.isfinite(values[:, sorted({each.at for each in columns})]).all():
            raise ValueError("they have gaps")
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, StopIteration) as error:
        remedy = 'Give them as SimBench does, or as DataFrames by keys such as ("load", "p_mw")'
        raise InputError(Fault(f"The profiles cannot be read ({error!s:.200})", remedy, _FILE)) from None
    return Numbers(_FILE, _times(first), values), columns


def _frame(given: Any) -> Any:
    """In a net from a file, it is still as JSON spells it. pandapower's DFData holds it as `df`."""
    if isinstance(given, dict):
        from scacopf.formats.pandapower.document import decoded_table

        return decoded_table(given)
    return given if hasattr(given, "columns") else given.df


def _times(frame: Any) -> Any:
    return frame.set_index("time").index if "time" in frame else frame.index


def _column(heading: str, at: int, element: Element, is_real: bool, gain: float = 1.0) -> list[Column]:
    """None for what the schedule decides itself: a store's power, and a unit's reactive power."""
    is_unit = element.unit is not None
    if is_unit and (element.table == "storage" or not is_real):
        return []
    role: Role = "available" if is_unit and element.table != "load" else "real" if is_real else "reactive"
    return [Column(heading, at, Target("element", element=element), role, MW if is_real else MVAR, gain)]


def _absolute(labels: list[tuple[Any, Any]], elements: NetElements) -> list[Column]:
    columns = []
    for at, ((table, variable), label) in enumerate(labels):
        if variable not in ("p_mw", "q_mvar") or (table, label) not in elements.by_index:
            raise ValueError(f"the net has no {variable} of {table} {label!r}")
        columns += _column(
            f"{table}.{variable} {label}", at, elements.by_index[table, label], variable == "p_mw"
        )
    return columns


def _relative(labels: list[tuple[Any, Any]], elements: NetElements) -> list[Column]:
    places, columns = {label: at for at, label in enumerate(labels)}, []
    for (table, index), element in elements.by_index.items():
        if table not in _KINDS or not isinstance(
            name := elements.net[table].get("profile", {}).get(index), str
        ):
            continue
        real, reactive = element.power.real, element.power.imag
        parts = [(f"{name}_pload", True, real), (f"{name}_qload", False, reactive)]
        for label, is_real, gain in parts if table == "load" else [(name, True, real)]:
            found = [places[kind, label] for kind in _KINDS[table] if (kind, label) in places]
            if not found:
                raise ValueError(f"{label!r} of {element} is not among them")
            for column in _column(label, found[0], element, is_real, gain):
                factor = column.measure._replace(name=f"factor on {'p_mw' if is_real else 'q_mvar'}")
                columns.append(Column(label, column.at, column.target, column.role, factor, gain))
    return columns
