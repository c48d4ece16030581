from types import SimpleNamespace

import numpy as np
import pytest

from scacopf import tuning
from scacopf.decomposition.representatives import representatives


def outages_on_limits(penalties, limits):
    starts = {k: SimpleNamespace(watched=np.array([limit])) for k, limit in enumerate(limits)}
    return SimpleNamespace(penalties=penalties, warm_starts=starts)


@pytest.mark.parametrize("seed", range(5))
def test_a_few_outages_carry_the_penalties_of_all_and_each_limit_keeps_its_worst(seed):
    random = np.random.default_rng(seed)
    penalties, limits, factors = random.lognormal(size=1000), random.integers(0, 8, 1000), np.ones(1000)
    ranked = np.argsort(-penalties)
    chosen = representatives(ranked, outages_on_limits(penalties, limits), factors, 0.0)
    assert len(chosen) < 100
    assert sum(count * penalties[k] for k, count in chosen.items()) == pytest.approx(penalties.sum())
    for limit in range(8):
        assert chosen[int(np.argmax(penalties * (limits == limit)))] == 1.0
    assert list(chosen)[: tuning.WORST_OUTAGES] == ranked[: tuning.WORST_OUTAGES].tolist()


def test_a_small_working_set_stands_for_itself():
    candidate = outages_on_limits(np.arange(30.0, 0.0, -1), [0] * 30)
    assert representatives(np.arange(30), candidate, np.ones(30), 0.0) == dict.fromkeys(range(30), 1.0)
