"""Writes a run's tables. Those that grow with the list of outages are never whole in memory if it is long."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from scacopf import tuning
from scacopf.physics.outage_findings import MOST_ROWS, longest_near_limits, most_near_limits
from scacopf.report.columns import Table, Tables, joined
from scacopf.report.csv_files import StoredTable
from scacopf.report.payload import OutageDigest
from scacopf.results.n_minus_1 import n_minus_1_parts
from scacopf.results.scenarios import scenario_table
from scacopf.results.solved import Solved
from scacopf.results.tabulate import costs_add_up, outage_parts, tables_but_outages
from scacopf.storage.folder import RunFolder
from scacopf.storage.stored_run import write_table, write_tables


@dataclass(frozen=True)
class WrittenTables:
    for_page: Tables
    outages: OutageDigest
    for_result: dict[str, Table | StoredTable]


def write_run_tables(
    folder: RunFolder, solved: Solved, has_scenarios: bool, warn: Callable[[str], None]
) -> WrittenTables:
    tables, digest = tables_but_outages(solved, warn), OutageDigest()
    if has_scenarios:
        tables["by_scenario"] = scenario_table(solved)
    in_parts: dict[str, Iterator[Table]] = {
        "outages": map(digest.add, outage_parts(solved, costs_add_up(solved)))
    }
    if solved.responses.near is not None:
        in_parts["n_minus_1"] = n_minus_1_parts(solved)
    _warn_of_cuts(solved, warn)
    if len(solved.case.outages) <= tuning.LONG_LIST:
        tables |= {name: joined(parts) for name, parts in in_parts.items()}
        write_tables(folder, tables)
        return WrittenTables(tables, digest, {**tables})
    write_tables(folder, tables)
    for name, parts in in_parts.items():
        write_table(folder, name, parts)
    costliest = {name: digest.shown[name] for name in ("outage", "cost_per_h")}
    stored = {
        name: StoredTable(folder.tables[name].absolute(), costliest if name == "outages" else {})
        for name in (*in_parts, "violations", "violations_before", "actions")
    }
    return WrittenTables(tables, digest, {**tables, **stored})


def _warn_of_cuts(solved: Solved, warn: Callable[[str], None]) -> None:
    counts = solved.responses.near_limits.counts().clip(0)
    most, found = longest_near_limits(counts), most_near_limits(len(solved.case.outages))
    if (counts > most).any() or (counts == found).any():
        worst = f"{min(most, found):,} elements" if most > 1 else "element"
        warn(f"n_minus_1.csv lists only the worst {worst} per outage. Raise --threshold.")
    before = solved.baseline.findings.violated() if solved.baseline else []
    for name, violated in (("violations", solved.violated_outages), ("violations_before", before)):
        if len(violated) > MOST_ROWS:
            warn(f"{name}.csv lists only the {MOST_ROWS:,} costliest outages. outages.csv has all.")
