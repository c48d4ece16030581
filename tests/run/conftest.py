import pandas as pd
import pytest

import scacopf


@pytest.fixture(scope="session")
def ieee14(data):
    return scacopf.load_case(data / "ieee14")


@pytest.fixture(scope="session")
def secure(ieee14, tmp_path_factory):
    """A run that no test may change."""
    return scacopf.solve(ieee14, tmp_path_factory.mktemp("secure"), scacopf.Options(workers=1))


@pytest.fixture(scope="session")
def cheapest(ieee14, tmp_path_factory):
    options = scacopf.Options(contingencies="none")
    return scacopf.solve(ieee14, tmp_path_factory.mktemp("cheapest"), options)


@pytest.fixture(scope="session")
def insecure(ieee14, cheapest, tmp_path_factory):
    """The outages, at the dispatch that ignores them."""
    folder, options = tmp_path_factory.mktemp("insecure"), scacopf.Options(workers=1)
    return scacopf.assess(ieee14, cheapest.folder / "solution1.txt", folder, options)


class SimulatedClock:
    """Time passes only as the run looks at it, by one `tick` a look, or when a test lets it."""

    def __init__(self):
        self.now, self.tick, self.looks = 0.0, 1e-6, 0

    def __call__(self):
        self.now, self.looks = self.now + self.tick, self.looks + 1
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr("scacopf.timing.source", simulated := SimulatedClock())
    monkeypatch.setattr("scacopf.tuning.BATCH_BUSES", 1)  # Or one batch would hold a whole sweep.
    return simulated


@pytest.fixture(scope="session")
def promises_hold():
    """Checks what is promised of every run, whatever time or the solvers did to it."""

    def check(case, result, optimum):
        verdict = scacopf.evaluate(case, result.folder)
        assert verdict.feasible and result.score == pytest.approx(verdict.score, rel=1e-12)
        history = pd.read_csv(result.folder / "history.csv")
        whole = history[(history.phase == "sweep") & history.event.isna()]
        assert (whole.outages == len(case.outages)).all() and (result.score <= whole.objective).all()
        assert result.message.endswith(".")
        if result.status == "converged":
            assert len(whole) and result.score == pytest.approx(optimum, rel=2e-4)
        return history

    return check
