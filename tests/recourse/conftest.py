from dataclasses import replace

import pytest

from scacopf.decomposition.base_case import solve_base_case
from scacopf.formats.case import load_case
from scacopf.physics.situation import Situation


@pytest.fixture(scope="module")
def case(data):
    return load_case(data / "ieee14")


@pytest.fixture(scope="module")
def insecure(case):
    """Near the cheapest dispatch, so outages overload branches, but with no unit on a limit's kink."""
    cheapest = solve_base_case(Situation.intact(case.grid), case.start, {}, 60)[0].state
    blend = {
        name: 0.9 * getattr(cheapest, name) + 0.1 * getattr(case.start, name)
        for name in ("v", "theta", "b", "p", "q")
    }
    return replace(cheapest, **blend)
