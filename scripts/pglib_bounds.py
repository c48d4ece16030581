"""Compares the gaps of the lower bounds with PGLib's published cone gaps, on its typical-operation cases."""

import argparse
import sys
import time

from benchmarks.pglib_baseline import Published, published

import scacopf

TOLERANCE = 0.05
"""In percentage points."""
PUBLISHED_ROUNDING = 0.005
"""In percent: the published optima have five digits."""


def measure(case: Published, relaxation: str) -> tuple[float, float]:
    """The gap in percent, and the seconds taken."""
    start = time.perf_counter()
    result = scacopf.bound(case.file, relaxation)
    return 100 * (1 - result.lower_bound / case.cost), time.perf_counter() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("most_buses", nargs="?", type=int, default=500)
    parser.add_argument("most_buses_for_sdp", nargs="?", type=int, default=118)
    arguments, misses = parser.parse_args(), 0
    print("| Case | Published | `soc` | Seconds | `sdp` | Seconds |\n|---|---|---|---|---|---|")
    for case in published(arguments.most_buses):
        cone, seconds = measure(case, "soc")
        misses += abs(cone - case.cone_gap) > TOLERANCE or cone < -PUBLISHED_ROUNDING
        figures, further = f"{case.cone_gap:.2f} | {cone:.3f} | {seconds:.1f}", "|"
        if case.buses <= arguments.most_buses_for_sdp:
            semidefinite, seconds = measure(case, "sdp")
            misses += not -PUBLISHED_ROUNDING <= semidefinite < cone
            further = f"{semidefinite:.3f} | {seconds:.1f}"
        print(f"| {case.file.stem.removeprefix('pglib_opf_')} | {figures} | {further} |", flush=True)
    print(f"\n{misses} misses")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
