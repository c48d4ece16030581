"""Measures scacopf on a folder of cases, and beside its peers. Needs the extra `bench`.

Each row goes to rows.jsonl in --out as soon as it is measured. The tables show the latest of each row there.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.record import Record
from benchmarks.suite import find_cases, read_targets

from scacopf.errors import ScacopfError

PARTS = (
    "cases",
    "textbook",
    "pacaud",
    "taps",
    "day",
    "year",
    "screen",
    "whole",
    "scaling",
    "replay",
    "pairs",
    "perturb",
    "startup",
)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number, 1 or more")
    return int(text)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)

    def add(flag: str, default: object, meaning: str, **details: object) -> None:
        shown = "" if default is None else " (default: %(default)s)"
        parser.add_argument(flag, default=default, help=meaning + shown, **details)

    count = {"type": positive, "metavar": "N"}
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="a folder of case folders")
    add("--only", None, f"some of {', '.join(PARTS)}", nargs="+", choices=PARTS, metavar="PART")
    some = (
        "some of the cases in FOLDER (default: all; for the part cases, those with a target, if any has one)"
    )
    add("--cases", None, some, nargs="+", metavar="NAME", dest="names")
    targets = Path(__file__).with_name("benchmark_targets.csv")
    add("--targets", targets, "the cases' time limits", type=Path, metavar="FILE")
    add("--out", Path("runs/benchmark"), "the folder for rows and runs", type=Path, metavar="DIR")
    parser.add_argument("--tables", action="store_true", help="measure nothing; print the tables from DIR")
    parser.add_argument(
        "--no-evaluate",
        action="store_true",
        help="cases: do not check the files written; replay: make no runs of sleeping ranks",
    )
    add("--textbook-cases", None, "textbook: files without .m (default: all 26)", nargs="+", metavar="NAME")
    add("--ranks", 3, "cases, pacaud, taps, day, year, perturb: MPI ranks", **count)
    add("--repeats", 3, "startup: the best of this many; screen, scaling: their median", **count)
    networks = ["case1354pegase", "case9241pegase"]
    add("--networks", networks, "screen: pandapower's networks", nargs="+", metavar="NAME")
    add("--screen-outages", 500, "screen: outages per network", **count)
    add("--whole-case", None, "whole: by default the smallest with enough outages", metavar="NAME")
    add("--whole-outages", [2, 4, 8, 16], "whole: how many of the case's outages", nargs="+", **count)
    add("--cap", 600, "whole: seconds that Ipopt may take", type=positive, metavar="SECONDS")
    add(
        "--scaling-case",
        None,
        "scaling, replay, pairs: by default the smallest with enough outages",
        metavar="NAME",
    )
    add("--pairs", [10_000, 100_000], "pairs: the lengths of the lists", nargs="+", **count)
    add(
        "--days",
        [7, 30],
        "year: the days that are compared with a joint solve, and replayed",
        nargs=2,
        **count,
    )
    add("--seeds", 1, "perturb: runs per case", **count)
    return parser.parse_args()


def main() -> int:
    arguments = parse()
    record, failed = Record(arguments.out), False
    parts = {name: import_module(f"benchmarks.{name}") for name in arguments.only or PARTS}
    if not arguments.tables:
        arguments.cases = find_cases(arguments.folder, arguments.names)
        arguments.targets = read_targets(arguments.targets)
        arguments.out.mkdir(parents=True, exist_ok=True)
        for name, part in parts.items():
            for row in part.measure(arguments):
                record.append(name, row)
                failed |= "error" in row
                print(f"{name}: {row['name']}: {row.get('error', 'measured')}", file=sys.stderr)
    print(*record.machines(list(parts)), sep="\n\n")
    for name, part in parts.items():
        if rows := record.rows(name):
            print("", "\n\n".join(part.tables(rows)), sep="\n")
            if hasattr(part, "draw"):
                part.draw(rows, arguments.out / f"{name}.png")
    return int(failed)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (ScacopfError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Stopped. The rows measured so far are kept; --tables prints them.")
