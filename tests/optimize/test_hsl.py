"""Ipopt loads a linear solver at run time. HSL needs a licence, so a small solver takes MA27's place."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scacopf.errors import InputError
from scacopf.optimize.ipopt import checked_options


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    path = tmp_path_factory.mktemp("hsl") / "libma27.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", Path(__file__).with_name("ma27.c"), "-o", path, "-lm"], check=True
    )
    return str(path)


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_the_options_does_not_matter(library, order):
    options = dict([("linear_solver", "ma27"), ("max_iter", "50"), ("hsllib", library)][::order])
    assert checked_options(options) == {"linear_solver": "ma27", "max_iter": 50, "hsllib": library}


@pytest.mark.parametrize("solver", ["ma27", "ma97"])
def test_a_missing_library_is_named(solver):
    with pytest.raises(InputError, match="hsllib=/nowhere/libhsl.so exists"):
        checked_options({"linear_solver": solver, "hsllib": "/nowhere/libhsl.so"})


@pytest.mark.slow
def test_doctor_solves_with_the_library(library):
    options = ["--ipopt-option", "linear_solver=ma27", "--ipopt-option", f"hsllib={library}"]
    printed = subprocess.run(
        [sys.executable, "-m", "scacopf", "doctor", "--json", *options], capture_output=True
    )
    report = json.loads(printed.stdout)
    assert report["healthy"] and {"mumps", "ma27"} <= set(report["ranks"][0]["linear_solvers"])
