"""Turns the events of an outage list, in whichever format, into positions in the grid."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Literal, NamedTuple

from scacopf.errors import Fault
from scacopf.formats.elements import (
    DeviceKey,
    Elements,
    branch_name,
    device_name,
    nearest_branch,
    nearest_device,
)
from scacopf.formats.findings import Findings
from scacopf.formats.outages.changes import Amount, Changes, Equipment
from scacopf.grid import Outage

Kind = Literal[
    "unit", "load", "line", "transformer", "winding", "branch", "bus", "shunt", "switched shunt", "generation"
]
_BRANCHES = ("line", "transformer", "winding", "branch")


class Event(NamedTuple):
    """The loss of one element, or with an `amount` a change at a bus. A branch is a line or a transformer.

    A winding is that at the first of a transformer's three buses.
    """

    kind: Kind
    buses: tuple[int, ...]
    id: str | None
    """None for all of its kind at the bus."""
    line: int
    amount: Amount | None = None


@dataclass
class ListedOutage:
    label: str
    line: int
    events: list[Event] = field(default_factory=list)
    weight: float = 1.0


def resolve(
    listed: list[ListedOutage], equipment: Equipment, file: str, findings: Findings
) -> tuple[Outage, ...]:
    outages = OutageList(equipment, file, findings)
    for outage in listed:
        outages.add(outage)
    return outages.resolved()


class OutageList:
    """Takes the outages of a file one by one. Elements that do not exist and labels that repeat are faults.

    One that only loses branches and units is resolved at once, so that a long list does not keep its events.
    """

    def __init__(self, equipment: Equipment, file: str, findings: Findings) -> None:
        self._equipment, self._file, self._findings = equipment, file, findings
        self._outages: list[Outage | ListedOutage] = []
        self._first_lines: dict[str, int] = {}
        self._losses: dict[object, Outage | None] = {}

    def __len__(self) -> int:
        return len(self._outages)

    def add(self, listed: ListedOutage) -> None:
        if (first := self._first_lines.setdefault(listed.label, listed.line)) != listed.line:
            cause = f"The label {listed.label!r} is already used on line {first}"
            self._findings.faults.append(Fault(cause, "Give each outage its own", self._file, listed.line))
        self._outages.append(self._plain(listed) or listed)

    def resolved(self) -> tuple[Outage, ...]:
        waiting = [each for each in self._outages if isinstance(each, ListedOutage)]
        elements = _with_listed_ids(waiting, self._equipment.elements, self._file, self._findings)
        resolver = Resolver(replace(self._equipment, elements=elements), self._file, self._findings)
        return tuple(
            resolver.outage(each) if isinstance(each, ListedOutage) else each for each in self._outages
        )

    def _plain(self, listed: ListedOutage) -> Outage | None:
        branches: list[int] = []
        units: list[int] = []
        for event in listed.events:
            if (key := event[:3]) not in self._losses:
                self._losses[key] = self._loss(event)
            if (loss := self._losses[key]) is None:
                return None
            branches += loss.branches
            units += loss.units
        lost = (tuple(dict.fromkeys(branches)), tuple(dict.fromkeys(units)))
        return Outage(listed.label, *lost, weight=listed.weight) if listed.events else None

    def _loss(self, event: Event) -> Outage | None:
        """None unless it plainly names a branch or a unit, whatever else the list holds."""
        is_unit = event.kind == "unit" and self._equipment.elements.has_unit_ids
        if not (is_unit or event.kind in _BRANCHES):
            return None
        remarks = Findings()
        loss = Resolver(self._equipment, self._file, remarks, advises=False).outage(
            ListedOutage("", 0, [event])
        )
        return None if remarks.faults or remarks.warnings else loss


def _with_listed_ids(
    listed: list[ListedOutage], elements: Elements, file: str, findings: Findings
) -> Elements:
    """A MATPOWER file has lost the IDs that its list may still use. Where the list names as many units at a
    bus as there are, it can only mean those."""
    if elements.has_unit_ids:
        return elements
    named: dict[int, dict[str, None]] = defaultdict(dict)
    for event in (event for outage in listed for event in outage.events if event.kind == "unit"):
        named[event.buses[0]][event.id or ""] = None
    own: dict[int, dict[str, int]] = defaultdict(dict)
    for (bus, name), unit in elements.units.items():
        own[bus][name] = unit
    units = dict(elements.units)
    for bus, names in named.items():
        if len(names) == len(own[bus]) and names.keys() != own[bus].keys():
            message = (
                "The case has no IDs for its units, so the list's are matched to those of a bus in "
                "their order"
            )
            findings.warn(file, message, f"bus {bus}")
            units |= {(bus, name): unit for name, unit in zip(names, own[bus].values(), strict=True)}
    return replace(elements, units=units)


@dataclass
class Resolver:
    equipment: Equipment
    name: str
    """Of the file."""
    findings: Findings
    advises: bool = True
    """Whether a fault is worth a search for the element that was meant."""

    @property
    def _wants_detail(self) -> bool:
        return self.advises and self.findings.wants_detail

    def outage(self, listed: ListedOutage) -> Outage:
        changes, faults = Changes(self.equipment, listed.label, self), len(self.findings.faults)
        for event in listed.events:
            if event.kind in _BRANCHES:
                changes.branches.update(dict.fromkeys(self.branches(listed.label, event)))
            elif event.id is not None:
                self._lose_device(listed.label, event, changes)
            elif unknown := [bus for bus in event.buses if bus not in self.equipment.position]:
                self._refuse(listed.label, event, f"bus {unknown[0]}", "Correct the number")
            else:
                self._change_bus(listed.label, event, changes)
        outage = changes.outage(listed.weight)
        changed = (outage.branches, outage.units, outage.shunts, outage.limits, outage.held)
        if not (any(changed) or any(p or q for _, p, q in outage.loads)) and faults == len(
            self.findings.faults
        ):
            which = "that change nothing in service" if listed.events else "without events"
            message = f"Outages {which} leave the network as it is"
            self.findings.warn(self.name, message, f"{listed.label} (line {listed.line})")
        return outage

    def _change_bus(self, label: str, event: Event, changes: Changes) -> None:
        bus, *others = (self.equipment.position[number] for number in event.buses)
        amount = event.amount or Amount(0.0, "PERCENT", True)
        if (
            event.kind not in ("bus", "generation")
            and amount.unit == "PERCENT"
            and not changes.has(event.kind, bus)
        ):
            message = f"A bus without a {event.kind} in service has none to lose or to scale"
            self.findings.warn(self.name, message, f"{label} (bus {event.buses[0]}, line {event.line})")
        if event.kind == "bus":
            changes.lose_bus(bus)
        elif event.kind == "load":
            changes.change_load(bus, amount, *others)
        elif event.kind == "generation":
            if not changes.change_generation(bus, amount):
                self._refuse(label, event, f"a unit in service at bus {event.buses[0]}", "Correct the number")
        elif event.amount:
            changes.change_shunt(bus, amount)
        else:
            changes.lose_shunts(bus, event.kind == "switched shunt")

    def _lose_device(self, label: str, event: Event, changes: Changes) -> None:
        elements = self.equipment.elements
        tables: dict[str, Collection[DeviceKey]] = {
            "unit": elements.units,
            "load": elements.loads,
            "shunt": elements.shunts,
            "switched shunt": elements.switched_shunts,
        }
        known, keys = tables[event.kind], [(event.buses[0], name) for name in _spellings(event.id or "")]
        if (key := next((key for key in keys if key in known), None)) is None:
            if (
                "shunt" in event.kind
                and not known
                and keys[0][1] == "1"
                and event.buses[0] in self.equipment.position
            ):
                self._change_bus(label, event, changes)  # The case has no IDs for its shunts.
                return
            remedy = nearest_device(event.kind, keys[0], known) if self._wants_detail else ""
            self._refuse(label, event, device_name(event.kind, keys[0]), remedy)
        elif event.kind == "unit":
            changes.units[elements.units[key]] = None
        elif event.kind == "load":
            changes.lose_load(key)
        else:
            changes.lose_shunt(key, event.kind == "switched shunt")

    def branches(self, label: str, event: Event) -> list[int]:
        tables = [self.equipment.elements.lines, self.equipment.elements.transformers]
        if event.kind == "transformer":
            tables.reverse()
        for spelling in _spellings(event.id or ""):
            for buses in permutations(event.buses):
                matches = [table[buses, spelling] for table in tables if (buses, spelling) in table]
                if len(matches) > 1 and event.kind == "branch":
                    message = "Where a line and a transformer share a name, an outage takes out both"
                    self.findings.warn(self.name, message, f"{label} (line {event.line})")
                    return [*matches[0], *matches[1]]
                if matches and event.kind == "winding":
                    own, starts = (
                        self.equipment.position.get(event.buses[0]),
                        self.equipment.grid.branches.from_bus,
                    )
                    return [leg for leg in matches[0] if starts[leg] == own]
                if matches:
                    return list(matches[0])
        key = event.buses, event.id or ""
        remedy = nearest_branch(key, [*tables[0], *tables[1]]) if self._wants_detail else ""
        self._refuse(
            label, event, branch_name("transformer" if event.kind == "winding" else event.kind, key), remedy
        )
        return []

    def _refuse(self, label: str, event: Event, name: str, remedy: str) -> None:
        cause = (
            f"Outage {label!r}: {name} is not in the network"
            if label
            else f"{name[0].upper()}{name[1:]} is not in the network"
        )
        self.findings.faults.append(Fault(cause, remedy, self.name, event.line))


def _spellings(name: str) -> tuple[str, ...]:
    return name, name.upper(), name.lower()
