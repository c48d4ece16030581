"""`evaluate` against the verdicts of the competition's evaluator.

Each folder in tests/scored holds a solution of data/ieee14, and that evaluator's figures in `expected.json`.
`unsecured` is feasible but pays penalties after outages, and `disturbed` also breaks hard limits.
"""

import json
from pathlib import Path

import pytest

from scacopf.analysis.evaluate import evaluate

SHIPPED = ["disturbed", "unsecured"]
REFERENCE = ["ieee14-unbalanced", "ieee14-voltage-control-broken", "net01-overloads", "net06-three-areas"]


def check_verdict(folder, cases):
    """`expected.json` names its case relative to the folder `cases`."""
    expected = json.loads((folder / "expected.json").read_text())
    outages = folder / "case.con" if (folder / "case.con").exists() else None
    found = evaluate(cases / expected["case"], folder, contingencies=outages).to_dict()
    assert found.keys() >= expected.keys()
    for key in expected.keys() - {"case", "contingencies"}:
        assert found[key] == pytest.approx(expected[key], rel=1e-9, abs=1e-15), key


@pytest.mark.parametrize("name", SHIPPED)
def test_verdicts_on_the_shipped_case_are_reproduced(data, name):
    check_verdict(Path(__file__).parents[1] / "scored" / name, data.parent)


@pytest.mark.parametrize("name", REFERENCE)
def test_verdicts_of_the_competition_are_reproduced(reference, name):
    check_verdict(reference / "scored" / name, reference / "cases")
