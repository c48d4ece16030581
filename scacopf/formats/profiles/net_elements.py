"""The loads, static generators, storage and generators of a pandapower net, as profiles name them."""

import os
import re
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

from scacopf.formats.findings import Findings
from scacopf.formats.locate import NET_IN_MEMORY
from scacopf.formats.profiles.sheet import key_of
from scacopf.grid import Case

TABLES = ("load", "sgen", "storage", "gen", "ext_grid")


class Element(NamedTuple):
    table: str
    number: int
    """Its index in the table."""
    bus: int | None
    """The position in the grid; None if the element is out of service or cut off."""
    unit: int | None
    power: complex
    """In MVA, before `scaling`."""
    scaling: float

    def __str__(self) -> str:
        return f"{self.table} {self.number}"


class NetElements:
    """The net is opened only when a heading needs it. A case of another format has no elements."""

    def __init__(self, case: Case, source: Any = None) -> None:
        name = case.source.lower()
        self.is_net = case.source == NET_IN_MEMORY or name.endswith(".json")
        if name.endswith(".npz"):
            self.is_net = all(re.fullmatch(r"[LTWZXS]\d+", each) for each in case.grid.branches.circuit)
        self._case, self._source = case, None
        if self.is_net and not isinstance(source, Case | str | os.PathLike | None):
            self._source = source
        elif name.endswith(".json") and os.path.isfile(case.source):
            self._source = case.source

    @cached_property
    def net(self) -> Any:
        """None if it is not at hand."""
        if self._source is None:
            return None
        from scacopf.formats.pandapower.reader import open_net

        return open_net(self._source, Findings())[0]

    @cached_property
    def by_index(self) -> dict[tuple[str, int], Element]:
        if (net := self.net) is None:
            return {}
        from scacopf.formats.pandapower.reader import convert
        from scacopf.formats.pandapower.tables import numbers

        conversion, _ = convert(net, self._case.source, Findings(), self._case.grid.rules)
        units, elements = {key: unit for unit, key in enumerate(conversion.keys)}, {}
        for name in TABLES:
            table = net[name]
            live = table.in_service.to_numpy(dtype=bool) & conversion.energised(table.bus)
            power = numbers(table, "p_mw", default=0.0) + 1j * numbers(table, "q_mvar", default=0.0)
            scaling = numbers(table, "scaling", default=1.0)
            for row, index in enumerate(table.index.tolist()):
                bus = int(conversion.position[int(table.bus.iat[row])]) if live[row] else None
                unit = units.get((name, index))
                elements[name, index] = Element(name, index, bus, unit, power[row], float(scaling[row]))
        return elements

    @cached_property
    def by_name(self) -> dict[str, list[Element]]:
        named = defaultdict(list)
        for (table, index), element in self.by_index.items():
            if isinstance(name := self.net[table].get("name", {}).get(index), str) and name:
                named[key_of(name)].append(element)
        return dict(named)

    def indices(self, table: str) -> set[int]:
        return {index for own, index in self.by_index if own == table}
