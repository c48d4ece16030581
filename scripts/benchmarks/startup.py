"""The time to the help text, and to read the largest case."""

import timeit
from argparse import Namespace
from collections.abc import Iterator

from benchmarks.common import Row, Table
from benchmarks.processes import program, watch
from benchmarks.suite import size
from scacopf.formats.case import load_case


def measure(arguments: Namespace) -> Iterator[Row]:
    runs = [watch(program("scacopf"), "--help") for _ in range(arguments.repeats)]
    best = min(runs, key=lambda run: run.seconds)
    yield {"name": "`scacopf --help`"} | ({"error": best.error} if best.error else {"seconds": best.seconds})
    path = max(arguments.cases.values(), key=size)
    seconds = min(timeit.repeat(lambda: load_case(path), "gc.enable()", number=1, repeat=arguments.repeats))
    yield {"name": f"Reading {path.name}, {size(path)[0]:,} buses", "seconds": seconds}


def tables(rows: list[Row]) -> Iterator[str]:
    yield Table("Start-up", {"Step": ("name", ""), "Seconds": ("seconds", ".3f")}).show(rows)
