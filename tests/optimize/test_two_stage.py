"""Runs the stochastic program of the manual, as it is printed there."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from scacopf.errors import InputError
from scacopf.optimize import minimize_two_stage

MANUAL = Path(__file__).parents[2] / "docs" / "optimize.md"


@pytest.fixture
def example(tmp_path):
    for name, code in re.findall(r"```python\n# (\w+\.py)\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL):
        (tmp_path / name).write_text(code, "utf-8")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["serial", "local", "mpi"])
def test_the_bakery_bakes_the_newsvendors_quantiles(executor, example, request):
    if executor == "mpi":
        run = request.getfixturevalue("mpiexec")(3, "plan.py", cwd=example)
    else:
        script = example / "plan.py"
        if executor == "serial":
            script.write_text(script.read_text("utf-8").replace("workers=2", "workers=1"), "utf-8")
        run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    demands = np.array([[20, 55], [35, 30], [50, 45], [65, 10], [80, 25]])
    best = [
        np.quantile(demands[:, k], 1 - cost / price, method="inverted_cdf")
        for k, (cost, price) in enumerate([(1, 4), (2, 4)])
    ]
    profit = np.minimum(demands, best).mean(axis=0) @ [4, 4] - np.dot(best, [1, 2])
    assert run.stdout == f"True {np.array(best, dtype=float)} {-profit:.2f}\n"


def free(x):
    return 0.0, np.zeros(1)


def gap(x, centre):
    return abs(x[0] - centre), np.sign(x - centre)


def test_weights_give_the_weighted_median():
    result = minimize_two_stage(free, gap, [1, 2, 7, 9], [0], weights=[1, 1, 3, 0])
    assert result.success
    assert (result.x[0], result.fun) == pytest.approx((7, 11), abs=1e-6)


@pytest.mark.parametrize(
    ("recourse", "keywords", "message"),
    [
        (gap, {"weights": [1]}, "Give 2 numbers"),
        (gap, {"method": "bfgs"}, "nonsmooth, paper"),
        (lambda x, centre: 1.0, {}, "in scenario 0"),
        (lambda x, centre: gap(x, centre), {"workers": 2}, "an imported module"),
    ],
)
def test_bad_input_is_explained(recourse, keywords, message):
    with pytest.raises(InputError, match=message):
        minimize_two_stage(free, recourse, [1, 2], [0], **keywords)
