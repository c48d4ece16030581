"""The voltage bands of a net's tap and shunt controllers. They are read as data, and none is run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.bounded_json import parse
from scacopf.formats.pandapower.conversion import Conversion
from scacopf.formats.pandapower.document import CONTROLLERS_AS_TEXT, MALFORMED, Net

_FORMER_TYPES = {"2W": "trafo", "3W": "trafo3w"}


@dataclass(frozen=True)
class Band:
    """What one controller asks of one element."""

    controller: Any
    bus: int
    """The position in the grid of the bus whose voltage it keeps."""
    low: float
    high: float
    """The same as `low` if the controller has a set point alone."""


Bands = dict[tuple[str, int], Band]
"""By the element's table and its position there."""


def read_bands(net: Net, conversion: Conversion) -> Bands:
    """Of the controllers in service. Where an element has several, the first counts."""
    bands: Bands = {}
    for index, kind, fields in _controllers(net):
        try:
            wishes = list(_wishes(net, kind, fields))
            for table, element, bus, low, high in wishes:
                if 0 < low <= high < np.inf and conversion.energised([bus])[0]:
                    band = Band(index, int(conversion.position[bus]), float(low), float(high))
                    bands.setdefault((table, int(net[table].index.get_loc(element))), band)
        except MALFORMED:
            continue
    return bands


def warn_of_controllers(net: Net, used: list[Band], file: str, findings: Findings) -> None:
    followed = [band.controller for band in used]
    for index, _, _ in _controllers(net):
        message = (
            "Controllers are not run, and their voltage bands count only with --after-outage automatic"
            if index in followed
            else "Controllers are not run, and these are left out"
        )
        findings.warn(file, message, f"controller {index!s:.40}")


def _wishes(net: Net, kind: str, fields: dict[str, Any]) -> Iterator[tuple[str, int, int, float, float]]:
    """Per element: its table and index, the index of the bus, and the band."""
    if kind == "DiscreteShuntController":
        middle, width = float(_plain(fields["vm_set_pu"])), float(_plain(fields["tol"]))
        shunt, bus = (int(_plain(fields[name])) for name in ("shunt_index", "controlled_bus"))
        yield "shunt", shunt, bus, middle - width, middle + width
    elif kind in ("DiscreteTapControl", "ContinuousTapControl"):
        table = fields.get("element") or _FORMER_TYPES[fields["trafotype"]]
        names = ("vm_lower_pu", "vm_upper_pu") if kind == "DiscreteTapControl" else ("vm_set_pu",) * 2
        elements = np.atleast_1d(_plain(fields.get("element_index", fields.get("tid"))))
        low, high = (np.broadcast_to(np.array(_plain(fields[name]), float), elements.shape) for name in names)
        for element, least, greatest in zip(elements.tolist(), low, high, strict=True):
            if table in _FORMER_TYPES.values() and element in net[table].index:
                yield table, element, int(net[table].at[element, f"{fields['side']}_bus"]), least, greatest


def _plain(value: Any) -> Any:
    """A file wraps NumPy's numbers and arrays, and pandas' indices, in their type's name."""
    if isinstance(value, dict):
        return _plain(value["_object"])
    return [_plain(each) for each in value] if isinstance(value, list) else value


def _controllers(net: Net) -> list[tuple[Any, str, dict[str, Any]]]:
    """Of each one in service: its index, its class if that is pandapower's own, and its attributes."""
    table = net.controller[net.controller.in_service.astype(bool)]
    found = [
        (index, _own_class(type(each).__module__, type(each).__name__), getattr(each, "__dict__", {}))
        for index, each in table["object"].items()
    ]
    try:
        return found + list(_spelled_out(net.get(CONTROLLERS_AS_TEXT)))
    except MALFORMED:
        return found


def _spelled_out(text: str | None) -> Iterator[tuple[Any, str, dict[str, Any]]]:
    if text is None:
        return
    parts = parse(text)
    for index, cells in zip(parts["index"], parts["data"], strict=True):
        row = dict(zip(parts["columns"], cells, strict=True))
        if not row["in_service"]:
            continue
        try:
            entry = row["object"]
            fields = parse(entry["_object"]) if isinstance(entry["_object"], str) else entry["_object"]
            yield index, _own_class(entry["_module"], entry["_class"]), fields
        except MALFORMED:
            yield index, "", {}


def _own_class(module: str, name: str) -> str:
    return name if module.startswith("pandapower.control.") else ""
