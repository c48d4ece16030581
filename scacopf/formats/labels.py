"""Outages that are chosen by their labels."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from os import PathLike

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.outages.selection import KEYWORDS, select_outages
from scacopf.grid import Grid, Outage

Contingencies = str | PathLike[str] | Iterable[str] | None
"""A file, a keyword, or labels."""
MOST_SUGGESTIONS = 5
"""The search for a near label is slow in a long list."""


def labels_in(contingencies: object) -> tuple[str, ...] | None:
    """None for a file or a keyword."""
    if isinstance(contingencies, str | PathLike | None):
        return None
    remedy = "Give a path, a keyword or a list of labels"
    is_flat = getattr(contingencies, "ndim", 1) == 1 and not isinstance(contingencies, bytes | Mapping)
    if not (isinstance(contingencies, Iterable) and is_flat):
        raise InputError(Fault(f"contingencies is of type {type(contingencies).__name__}", remedy))
    labels = tuple(contingencies)
    if others := [type(label).__name__ for label in labels if not isinstance(label, str)]:
        raise InputError(Fault(f"contingencies holds a value of type {others[0]}", remedy))
    return tuple(dict.fromkeys(map(str, labels)))


def labelled_outages(
    labels: Sequence[str], own: Sequence[Outage], grid: Grid, file: str, findings: Findings
) -> tuple[Outage, ...]:
    """Of the case's `own` outages, then of n-1's. They keep those lists' order, not that of `labels`."""
    known, wanted, aside = {outage.label: outage for outage in own}, set(labels), Findings()
    if not wanted <= known.keys():
        for outage in select_outages(grid, "n-1", file, aside):
            known.setdefault(outage.label, outage)
    if unknown := [label for label in labels if label not in known]:
        left_out = {outage.label for outage in aside.left_out}
        raise InputError(
            _fault(label, list(known) if k < MOST_SUGGESTIONS else [], left_out, file)
            for k, label in enumerate(unknown)
        )
    if not labels:
        findings.warn(file, "The list holds no outages, so only the base case is studied")
    return tuple(outage for label, outage in known.items() if label in wanted)


def _fault(label: str, known: list[str], left_out: set[str], file: str) -> Fault:
    if label in left_out:
        cause = f"n-1 leaves out {label!r}, which splits the grid or takes an island's only unit"
        return Fault(cause, "To study it, give a .con file that holds it", file)
    by_capitals = {each.upper(): each for each in known}
    if label in KEYWORDS:
        remedy = "Give a keyword by itself, not in a list"
    elif near := get_close_matches(label.upper(), by_capitals, 1, 0.0):
        remedy = f"The nearest label is {by_capitals[near[0]]!r}"
    else:
        remedy = "Give labels of the case's own outages, or of those of n-1"
    return Fault(f"There is no outage {label!r}", remedy, file)
