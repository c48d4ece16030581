"""Compares the masters on one case."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import scacopf
from scacopf.run.options import METHODS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=Path(__file__).parent.parent / "data" / "ieee14")
    parser.add_argument("seconds", nargs="?", type=float, help="the time limit of each")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    print("| `--method` | Score | Iterations | Seconds | Status |\n|---|---|---|---|---|")
    for method in METHODS:
        options = scacopf.Options(method=method, time_limit=arguments.seconds, workers=arguments.workers)
        with TemporaryDirectory() as out:
            run = scacopf.solve(arguments.case, out, options)
        print(f"| `{method}` | {run.score:,.2f} | {run.iterations} | {run.seconds:.0f} | {run.status} |")


if __name__ == "__main__":
    main()
