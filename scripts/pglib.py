"""Compares the optimum without outages with PGLib's published AC optimum, on its typical-operation cases."""

import argparse
import sys
from tempfile import TemporaryDirectory

from benchmarks.pglib_baseline import published

import scacopf

TOLERANCE = 1e-4


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("most_buses", nargs="?", type=int, default=3000)
    cases, misses = published(parser.parse_args().most_buses), 0
    print("| Case | Ours | Published | Difference | Feasible | Seconds |\n|---|---|---|---|---|---|")
    for case in cases:
        with TemporaryDirectory() as out:
            result = scacopf.solve(case.file, out, scacopf.Options(contingencies="none"))
        difference = result.cost / case.cost - 1
        misses += not (result.feasible and abs(difference) <= TOLERANCE)
        figures = f"{result.cost:,.2f} | {case.cost:.4e} | {difference:+.4%}"
        print(f"| {case.file.stem} | {figures} | {result.feasible} | {result.seconds:.1f} |", flush=True)
    print(f"\n{misses} misses")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
