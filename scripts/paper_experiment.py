"""The experiment in section 6 of Wang and Petra, "Local convergence of a sequential quadratic programming
method for a class of nonsmooth nonconvex objectives", with the default method beside it.

Prints the steps and the KKT residual, measures the assumptions of their Theorem 5.18 at the last iterate, and
draws both in a figure. Needs the extra `bench`.
"""

import argparse
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import scacopf
from scacopf import tuning
from scacopf.arrays import Floats
from scacopf.decomposition.published import run_published
from scacopf.decomposition.start import first_state
from scacopf.formats.solution import format_solution1
from scacopf.optimize.corrections import near_rows
from scacopf.optimize.models import OneSubgradient
from scacopf.optimize.outcome import Iteration
from scacopf.optimize.problem import Iterate, Problem
from scacopf.optimize.qp import elastic_step
from scacopf.optimize.settings import Settings
from scacopf.run.log import RunLog
from scacopf.run.opening import open_run

SHIPPED = Path(__file__).parent.parent / "data" / "ieee14"
B = tuning.FIXED_RHO
NOISE = 1e-3
"""$/h: the error of the outages' values."""


@dataclass(frozen=True)
class Point:
    row: Iteration
    iterate: Iterate
    d: Floats
    """The step that B = 1e6·I gives here."""

    @property
    def kkt_residual(self) -> float:
        """The QP's multipliers leave B·d of the Lagrangian's gradient."""
        return B * float(np.abs(self.d).max())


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
    default = scacopf.solve(case, out / "default", options)
    print(
        f"Default method: score {default.score:,.2f} in {default.iterations} iterations, "
        f"{default.seconds:.0f} s\n"
    )

    published = replace(options, method="paper", time_limit=arguments.seconds, tolerance=1e-8)
    points: list[Point] = []
    problems: list[Problem] = []

    def observe(row: Iteration, iterate: Iterate, problem: Problem) -> None:
        problems[:] = [problem]
        points.append(Point(row, iterate, fixed_step(problem, iterate, row.penalty)))
        figures = (row.step_norm, row.step_length, row.rho, points[-1].kkt_residual, row.violation)
        print(f"| {row.number} | {row.objective:,.6f} | " + " | ".join(f"{x:.1e}" for x in figures) + " |")

    print("| Iteration | Objective | ‖d‖ | Step length | ρ | KKT residual | Violation |\n" + "|---" * 7 + "|")
    with open_run(case, out / "paper", published, RunLog(scacopf.Observer())) as run:
        state = run_published(run.context, first_state(run.context, None, lambda _base: None), observe)
        if state.ending:
            print(f"\n{state.ending.message}")
        elif state.master:
            print(f"\nIt converged: the next ‖d‖ is at most {Settings().step_tolerance:.0e}.")
        else:
            print("\nTime ran out.")
        print(f"With B = b·I, the last iterate has ‖d‖ = {np.linalg.norm(points[-1].d):.1e}.")
        check_assumptions(problems[0], points)
    (out / "dispatch.txt").write_bytes(format_solution1(case.grid, state.iterate.dispatch.state))
    print(
        "Score of its files: "
        f"{scacopf.assess(case, out / 'dispatch.txt', out / 'assessed', options).score:,.2f}"
    )
    draw(out / "paper-steps.png", points)


def fixed_step(problem: Problem, iterate: Iterate, theta: float) -> Floats:
    x = iterate.x
    plane, matrix = (
        OneSubgradient().around(x[problem.coupled], iterate.terms),
        B * sparse.eye_array(len(x), format="csc"),
    )
    step = elastic_step(
        problem, x, problem.smooth.gradient(x), matrix, plane, theta, near_rows(problem, iterate.rows)
    )
    return np.full(len(x), np.nan) if step is None else step.d


def check_assumptions(problem: Problem, points: list[Point]) -> None:
    """Each constant is bounded from below by what the iterates show of it."""
    last, smooth = points[-1], problem.smooth
    x, rho = last.iterate.x, 0.0
    for here, there in permutations([point.iterate for point in points], 2):
        move = (there.x - here.x)[problem.coupled]
        tangent = OneSubgradient().around(here.x[problem.coupled], here.terms)
        rise = sum(term.value for term in there.terms) - tangent.offset - tangent.gradient @ move
        if rise > NOISE:
            rho = max(rho, 2 * rise / (move @ move))
    jacobian, curvature = smooth.jacobian(x), 0.0
    for variable in np.argsort(-abs(jacobian).max(axis=0).toarray().ravel())[:20]:
        move = 1e-3 * (np.arange(len(x)) == variable)
        error = np.abs(smooth.constraints(x + move) - last.iterate.rows - jacobian @ move).max()
        curvature = max(curvature, 2 * error / 1e-6)
    needed = last.row.penalty * len(last.iterate.rows) * curvature
    print(f"b ≥ ρ: b = {B:.0e}, and the outages' upper-C² constant ρ is at least {rho:.1e}.")
    print(
        f"Assumption 5.14, b > θ·m·H: θ = {last.row.penalty:.1e}, m = {len(last.iterate.rows):,} and "
        f"H ≥ {curvature:.1e} give {needed:.1e}."
    )


def draw(path: Path, points: list[Point]) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, number = figure.subplots(), [point.row.number for point in points]
    errors = [np.linalg.norm(point.iterate.x - points[-1].iterate.x) for point in points[:-1]]
    axes.semilogy(number, [point.kkt_residual for point in points], label="KKT residual, $/h per p.u.")
    axes.semilogy(number[:-1], errors, label="distance to the last iterate")
    axes.semilogy(number, [point.row.step_norm for point in points], ".", label="‖d‖")
    axes.axhline(Settings().step_tolerance, color="grey", linestyle=":", label="tolerance on ‖d‖")
    axes.set(xlabel="iteration")
    axes.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
