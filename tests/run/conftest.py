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
