"""The page of a schedule, and that of a run with scenarios."""

import shutil

import pandas as pd
import pytest

import scacopf

pytestmark = pytest.mark.slow

NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def day(data, tmp_path_factory):
    files, out = data / "ieee14-day", tmp_path_factory.mktemp("day")
    store = pd.read_csv(files / "storage.csv").assign(name=NAME)
    profiles = {"availability": files / "wind.csv", "storage": store, "step": 480}
    return scacopf.schedule(data / "ieee14", files / "loads.csv", out, scacopf.Options(workers=1), **profiles)


def test_the_day_is_drawn(page, day):
    page.open_file(scacopf.write_report(day))
    assert page.texts("#day figcaption") == [
        *("Dispatch by unit", "State of charge", "Prices", "Curtailment"),
        *("Cost plus penalties", "Which outages bind when"),
    ]
    assert len(page.texts("#day svg")) == 6 and not page.texts("#scenarios, img")
    assert f"{day.score:,.2f} $" in page.text(".figures") and "$/h" not in page.text(".figures")
    assert f"{8 * day.by_period.curtailed_mw.sum():,.1f}" in page.text("#day p")
    assert set(page.texts("#day svg .strong")) == set(day.costliest_outages(6))
    assert NAME[:20] in page.texts("#day .legend")[1]
    shown = day.outages.groupby("period").cost_per_h.sum().idxmax()
    assert page.text("#period code").endswith(f"periods/{shown:03d}")


def test_a_year_is_drawn_with_few_marks(page, day, tmp_path):
    """The day's three periods stand for all."""
    folder, days = shutil.copytree(day.folder, tmp_path / "year"), 400
    for file in set(folder.glob("*.csv")) - {folder / "history.csv"}:
        table = pd.read_csv(file, dtype=str, keep_default_na=False)
        later = (table.assign(period=table.period.astype(int) + 3 * n) for n in range(days))
        pd.concat(later).to_csv(file, index=False)
    page.open_file(scacopf.write_report(folder))
    assert len(page.texts("#day svg")) == 6 and len(page.texts("#day .strip")) == 6 * days


def test_a_period_has_a_report_of_its_own(page, day):
    page.open_file(scacopf.write_report(day.folder / "periods" / "002"))
    assert not page.texts("#day, #period") and "2030-01-15 08:00" in page.text(".case")
    assert f"{day.by_period.score[1] / 8:,.2f} $/h" in page.text(".figures")


def test_scenarios_have_a_section(page, data, tmp_path):
    options = scacopf.Options(workers=1, scenarios=data / "ieee14-day" / "scenarios.csv")
    result = scacopf.assess(data / "ieee14", None, tmp_path / "run", options)
    page.open_file(result.folder / "report.html")
    assert page.texts("#scenarios td:first-child") == ["forecast", "lull", "cold"]
    assert f"Probability of a violation{100 * result.violation_probability:.3g} %" in page.text(".figures")
