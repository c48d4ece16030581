"""A list of outages that is too long to hold everywhere takes another way, to the same files."""

import json
import pickle
import re

import pandas as pd
import pytest

import scacopf
from scacopf import Options
from scacopf.cli import main

pytestmark = pytest.mark.slow

TABLES = ["dispatch", "buses", "branches", "outages", "violations", "violations_before"]


@pytest.fixture(scope="module")
def case(data, tmp_path_factory):
    pairs = tmp_path_factory.mktemp("pairs") / "pairs.con"
    assert main(["contingencies", str(data / "ieee14"), "--pairs=25", "--seed=3", f"--out={pairs}"]) == 0
    pairs.write_text(pairs.read_text().replace("\nEND", "\nWEIGHT 3\nEND", 4))
    return scacopf.load_case(data / "ieee14", pairs)


def shown(result):
    data = re.search(r'type="application/json">(.*?)</script>', (result.folder / "report.html").read_text())
    page = json.loads(data[1])
    return page["tables"]["outages"], page["before"], page["after"]


@pytest.mark.parametrize("command", ["solve", "assess"])
def test_a_long_list_gives_the_files_of_a_short_one(case, tmp_path, monkeypatch, sqp_alone, command):
    run = getattr(scacopf, command)
    monkeypatch.setattr("scacopf.report.payload.MOST_OUTAGES", 9)
    short = run(case, out=tmp_path / "short", options=Options(workers=1, tolerance=1e-2))
    monkeypatch.setattr("scacopf.tuning.LONG_LIST", 10)
    for module in ("tabulate", "n_minus_1"):
        monkeypatch.setattr(f"scacopf.results.{module}.ROWS_PER_PART", 4)
    long = run(case, out=tmp_path / "long", options=Options(workers=2, tolerance=1e-2))

    tables = TABLES + ["n_minus_1"] * (command == "assess")
    for name in ["solution1.txt", "solution2.txt", *(f"{table}.csv" for table in tables)]:
        assert (long.folder / name).read_bytes() == (short.folder / name).read_bytes(), name
    assert len(pickle.dumps(long)) < len(pickle.dumps(short))
    assert long.costliest_outages() == short.costliest_outages()
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(long, table), getattr(short, table))
    assert shown(long) == shown(short) and shown(long)[0]["total"] == 25


def test_tables_that_are_cut_say_so_and_keep_the_full_counts(case, tmp_path, monkeypatch):
    whole = scacopf.assess(case, out=tmp_path / "whole", options=Options(workers=1, threshold=1))
    monkeypatch.setattr("scacopf.physics.outage_findings.NEAR_ROWS", 60)
    for module in ("results.tabulate", "run.tables"):
        monkeypatch.setattr(f"scacopf.{module}.MOST_ROWS", 2)
    cut = scacopf.assess(case, out=tmp_path / "cut", options=Options(workers=1, threshold=1))

    said = " ".join(cut.warnings)
    assert "worst 2 elements per outage" in said and "violations.csv lists only the 2 costliest" in said
    assert cut.verdict == whole.verdict and cut.outages.equals(whole.outages)
    costliest = whole.outages.nlargest(2, "penalty_per_h").outage
    assert set(cut.violations.outage) - {""} == set(costliest)
    near = cut.n_minus_1[cut.n_minus_1.quantity.isin(["loading", "voltage"]) & (cut.n_minus_1.outage != "")]
    assert near.groupby("outage").size().max() == 2
