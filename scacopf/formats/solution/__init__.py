"""The competition's solution files: `solution1.txt` for the base case, `solution2.txt` for the outages."""

from scacopf.formats.solution.numbers import as_written
from scacopf.formats.solution.reader import read_solution1, read_solution2
from scacopf.formats.solution.writer import BlockFormatter, format_solution1

__all__ = ["BlockFormatter", "as_written", "format_solution1", "read_solution1", "read_solution2"]
