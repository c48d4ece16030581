"""The experiment in section 6 of Wang and Petra, "Local convergence of a sequential quadratic programming
method for a class of nonsmooth nonconvex objectives", with the default method beside it.

Writes two figures and a table of the gap between the regularised and the true score. Needs the extra `bench`.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import scacopf
from scacopf.arrays import Floats
from scacopf.decomposition.base_case import Dispatch, solve_base_case
from scacopf.decomposition.published import FIXED_AFTER, AllOutages, run_published
from scacopf.decomposition.scheduler import Scheduler
from scacopf.formats.solution import BlockFormatter, as_written, format_solution1
from scacopf.grid import Case, State
from scacopf.parallel import open_pool
from scacopf.parallel.launcher import process_name
from scacopf.physics.score import base_score
from scacopf.physics.situation import Situation
from scacopf.recourse.tasks import Effort
from scacopf.recourse.worker import Worker, WorkerSetup
from scacopf.run.log import Journal
from scacopf.run.progress import HistoryRow

MU = 1e9
MUS = (1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11)
SHIPPED = Path(__file__).parent.parent / "data" / "ieee14"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default=SHIPPED)
    parser.add_argument("--outages", type=int, default=100, help="how many, evenly spaced in the case's list")
    parser.add_argument("--seconds", type=float, default=np.inf, help="a cap on the published method")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    arguments = parser.parse_args()
    case, out = scacopf.load_case(arguments.case), arguments.out
    chosen = np.unique(np.linspace(0, len(case.outages) - 1, arguments.outages).round().astype(int))
    case = replace(case, outages=tuple(case.outages[k] for k in chosen))
    options = scacopf.Options(workers=arguments.workers, overwrite=True)
    default = DefaultRun()
    result = scacopf.solve(case, out / "default", options, observer=default)
    print(
        f"Default method: score {result.score:,.2f} in {result.iterations} iterations, {result.seconds:.0f} s"
    )

    intact = Situation.intact(case.grid)
    start, _ = solve_base_case(intact, case.start, {}, np.inf)
    tolerance = options.tolerance * base_score(intact, start.state)
    setup = WorkerSetup(case, {}, as_written, BlockFormatter(case.grid).format, process_name)
    with open_pool(Worker, setup, arguments.workers) as pool:
        scheduler = Scheduler(case, pool, Journal(arguments.seconds, scacopf.Observer()))
        end, objectives, errors = published_run(intact, scheduler, start, tolerance)
        print(f"Its score, from files: {true_score(case, end.state, out / 'paper', options):,.2f}")
        draw(out, objectives, errors, default.objectives)
        truth = true_score(case, start.state, out / "start", options)
        print(f"\nAt the optimum without outages, whose files score {truth:,.2f}:\n")
        print("| μ | Regularised | Gap |\n|---|---|---|")
        for mu in MUS:
            effort = Effort(0.2 * tolerance / len(chosen), mu=mu, regularised=True)
            (term,) = AllOutages(intact, scheduler, effort, lambda: np.inf)(start.state)
            value = base_score(intact, start.state) + term.value
            print(f"| {mu:.0e} | {value:,.2f} | {truth - value:,.2f} |")


class DefaultRun(scacopf.Observer):
    """The objective at the first sweep, and after each iteration."""

    def __init__(self) -> None:
        self.objectives: list[float] = []

    def row(self, row: HistoryRow) -> None:
        if row.phase in ("sqp", "escape") or (row.phase == "sweep" and not self.objectives):
            self.objectives.append(row.objective)


def published_run(
    intact: Situation, scheduler: Scheduler, start: Dispatch, tolerance: float
) -> tuple[Dispatch, Floats, Floats]:
    """The last dispatch, and per iteration the objective and ‖x_k − x_final‖."""
    points = []
    end, outcome = run_published(
        "paper", intact, scheduler, start, MU, tolerance, lambda: scheduler.journal.remaining,
        lambda _row, iterate: points.append(iterate.x),
    )  # fmt: skip
    print(
        f"Published method: {outcome.status} after {len(points)} iterations, "
        f"{scheduler.journal.seconds:.0f} s; "
        f"regularised objective {outcome.objective:,.2f}, violation {outcome.violation:.1e}"
    )
    errors = np.array([np.linalg.norm(x - outcome.x) for x in points])
    return end, np.array([row.objective for row in outcome.history]), errors


def true_score(case: Case, base: State, folder: Path, options: scacopf.Options) -> float:
    dispatch = folder.with_suffix(".txt")
    dispatch.write_bytes(format_solution1(case.grid, base))
    return scacopf.assess(case, dispatch, folder, options).score


def draw(out: Path, objectives: Floats, errors: Floats, default: list[float]) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.arange(len(objectives)) + 1, objectives, label="as published (regularised)")
    axes.plot(default, marker=".", label="default method")
    axes.set(xlabel="iteration", ylabel="objective, $/h")
    axes.legend()
    figure.savefig(out / "objective.png", dpi=110)

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    number = np.flatnonzero(errors > 0) + 1
    logarithm = np.log(errors[errors > 0])
    axes.plot(number, logarithm, ".", label="as published")
    # The error falls to zero at the last iterate by construction, so the last tenth says nothing of the rate.
    first = FIXED_AFTER if len(number) > 1.2 * FIXED_AFTER else 0
    fitted = (number > first) & (number <= 0.9 * len(errors))
    if fitted.sum() > 1:
        line = np.polyfit(number[fitted], logarithm[fitted], 1)
        rate = (
            f"rate {np.exp(line[0]):.4f} per iteration, fitted on {number[fitted][0]} to {number[fitted][-1]}"
        )
        axes.plot(number[fitted], np.polyval(line, number[fitted]), label=rate)
        print(f"Linear {rate}")
    axes.axvline(len(default) - 1, color="grey", linestyle=":", label="the default method ends")
    axes.set(xlabel="iteration", ylabel="log ‖x_k − x_final‖")
    axes.legend()
    figure.savefig(out / "error.png", dpi=110)


if __name__ == "__main__":
    main()
