"""Writes outages of branches and units as a .con list for the file that the grid was read from."""

from collections import Counter
from collections.abc import Iterator, Sequence

from scacopf.formats.writer import _branch_key, _unit_key, _word
from scacopf.grid import Grid, Outage


def con_lines(grid: Grid, outages: Sequence[Outage]) -> Iterator[str]:
    """A winding is named by its star point, and a branch by its kind where another shares its name."""
    keys = [_branch_key(grid, branch) for branch in range(len(grid.branches))]
    namesakes = Counter(keys)
    for outage in outages:
        yield f"CONTINGENCY {_word(outage.label)}"
        for branch in outage.branches:
            start, end, circuit = keys[branch]
            kind = "TRANSFORMER" if grid.branches.is_transformer[branch] else "LINE"
            kind = kind if namesakes[keys[branch]] > 1 else "BRANCH"
            yield f"OPEN {kind} FROM BUS {start} TO BUS {end} CIRCUIT {_word(circuit)}"
        for bus, name in (_unit_key(grid, unit) for unit in outage.units):
            yield f"REMOVE UNIT {_word(name)} FROM BUS {bus}"
        yield "END"
    yield "END"
