"""Compares the masters on one case.

python scripts/masters.py [CASE] [SECONDS]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import scacopf
from scacopf.study.options import METHODS


def main() -> None:
    case = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent.parent / "data" / "ieee14"
    limit = float(sys.argv[2]) if len(sys.argv) > 2 else None
    print("| `--method` | Score | Iterations | Seconds | Status |\n|---|---|---|---|---|")
    for method in METHODS:
        with TemporaryDirectory() as out:
            run = scacopf.solve(case, out, scacopf.Options(method=method, time_limit=limit))
        print(f"| `{method}` | {run.score:,.2f} | {run.iterations} | {run.seconds:.0f} | {run.status} |")


if __name__ == "__main__":
    main()
