import math
import shlex
import subprocess
import sys

import pytest

from scacopf.report.columns import COLUMNS, HISTORY
from scacopf.report.page import render_page

ENTER, DOWN = "\ue007", "\ue015"
HOSTILE = "=cmd() </script><!--<script>alert(1)</script><img src=x onerror=alert(1)> {{data}} '\"$x\u2028&lt;"
SECTIONS = [
    "outages",
    "violations",
    "redispatch",
    "controls",
    "actions",
    "network",
    "voltages",
    "convergence",
    "time",
]


def test_the_headline_needs_no_script(made_up_run):
    html = render_page(*made_up_run())
    header = html[html.index("<header>") : html.index("</header>")]
    assert all(text in header for text in ["The grid is not secure.", "12,345.68", "1,234.68", "11.11%"])
    assert "default-src 'none'" in html
    assert html == render_page(*made_up_run())


def test_rendering_imports_no_heavy_library():
    code = "import sys, scacopf.report.page; print(*{'matplotlib', 'pandas', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_outages_sort_page_and_filter(page, made_up_run):
    summary, tables, history = made_up_run()
    tables["outages"]["cost_per_h"][3] = None
    tables["outages"]["penalty_per_h"][3] = math.nan
    page.open(summary, tables, history)
    assert page.each("section", "node.id") == SECTIONS
    assert page.first_column("outages") == [f"OUT-{k}" for k in range(25, 15, -1)]
    page.press("#outages th button", "Cost")
    assert page.first_column("outages")[:4] == ["OUT-1", "OUT-2", "OUT-3", "OUT-5"]
    page.find("#outages th button").send_keys(ENTER)
    assert page.each("#outages th[aria-sort]", "[node.textContent, node.ariaSort]") == [
        ["Outage", "ascending"]
    ]
    page.press("#outages .pager button", "Next")
    assert page.first_column("outages") == [f"OUT-{k}" for k in range(11, 21)]
    page.find("#outages input").send_keys("out-2")
    assert page.first_column("outages") == ["OUT-2", *(f"OUT-{k}" for k in range(20, 26))]
    page.choose("outages", "Violated (12)")
    assert page.first_column("outages") == ["OUT-2"]
    page.find("#outages input").send_keys("x")
    assert page.text("#outages [role=status]") == "No row matches."


def test_the_keyboard_leads_from_an_outage_to_its_place_and_back(page, made_up_run):
    page.open(*made_up_run(buses=200))
    assert page.text("#network figcaption").startswith("Whole grid of 200 buses")
    page.find("#outages td button").send_keys(DOWN)
    page.browser.switch_to.active_element.send_keys(ENTER)
    assert page.text("#details h3") == "Outage OUT-24"
    assert page.text("#details code") == "scacopf explain 'my run' OUT-24"
    assert page.text("#network figcaption").startswith("Neighbourhood")
    assert page.each("#network canvas", "node.getBoundingClientRect().top < innerHeight") == [True]
    page.press("#details button", "← Back")
    assert page.browser.switch_to.active_element.text == "OUT-24"


def test_a_neighbourhood_holds_the_buses_in_reach(page, made_up_run):
    summary, tables, history = made_up_run(buses=200)
    branches = tables["branches"]
    branches["worst_loading_percent"][branches["from_bus"].index(150)] = 120.0
    ends = list(zip(branches["from_bus"], branches["to_bus"], strict=True))
    page.open(summary, tables, history)
    assert page.pixels("--load-4") > 0
    page.find("#network input").send_keys("station 100" + ENTER)
    assert page.text("#details h3") == "Bus 100 Substation 100"
    reached = {100}
    for reach in (1, 2, 3):
        reached |= {bus for pair in ends if reached.intersection(pair) for bus in pair}
        page.choose("network", f"{reach} branch")
        assert page.text("#network figcaption").startswith(f"Neighbourhood of {len(reached)} buses")
    assert page.pixels("--load-4") == 0
    page.press("#network td button", "Line 150-151")
    assert page.pixels("--load-4") > 0
    page.choose("network", "Price")
    assert page.text("#network .legend b") == "Price, $/MWh"
    assert page.pixels("--load-4") == 0 < page.pixels("--ramp-3") + page.pixels("--ramp-2")


def test_the_drawing_zooms_and_a_click_chooses(page, made_up_run):
    page.open(*made_up_run(buses=2, outages=1, violations=0))
    before = page.each("#network canvas", "node.toDataURL()")
    page.find("#network canvas").click()
    assert page.text("#details h3") == "Line 1-2 circuit 1"
    chosen = page.each("#network canvas", "node.toDataURL()")
    page.find("#network canvas").send_keys("+")
    page.wait_for_drawing()
    assert before != chosen != page.each("#network canvas", "node.toDataURL()")


def test_hostile_names_stay_text(page, made_up_run):
    summary, tables, history = made_up_run(outages=1)
    label = "-" + HOSTILE
    for types, table in [(HISTORY, history), *((COLUMNS[name], tables[name]) for name in COLUMNS)]:
        for column in (name for name, kind in types.items() if kind is str):
            text = label if column.endswith("outage") else HOSTILE + "\ud800"
            table[column] = [text] * len(table[column])
    summary |= dict.fromkeys(["verdict", "case", "status", "response"], HOSTILE + "\ud800")
    summary |= dict.fromkeys(["message", "rules", "pickup"], HOSTILE)
    summary |= {"not_checked": [HOSTILE], "unsecurable": {label: HOSTILE, "__proto__": HOSTILE}}
    summary |= {"folder": HOSTILE, "warnings": [HOSTILE], "versions": {"scacopf": HOSTILE}}
    summary |= {
        "phase_seconds": {HOSTILE: 1, "__proto__": 2},
        "worker_seconds": {HOSTILE: {"constructor": 1}},
    }
    page.open(summary, tables, history)
    page.each("details", "node.open = true")
    page.wait_for_drawing()
    assert page.text("h1") == HOSTILE + "?"
    assert page.text(".warnings li") == page.texts(".remark li")[-1] == HOSTILE
    for section in SECTIONS:
        assert any(page.each(f"#{section} td", "node.textContent.includes(arguments[1])", HOSTILE))
    for section in reversed(SECTIONS[:5]):
        page.press(f"#{section} td button")
        assert page.each("#details h3", "node.textContent.includes(arguments[1])", HOSTILE) == [True]
        assert page.each("script, img", "node.tagName") == ["SCRIPT", "SCRIPT"]
    assert shlex.split(page.text("#details code")) == ["scacopf", "explain", "--", HOSTILE, label]


def test_sections_without_content_say_so(page, made_up_run):
    summary, tables, history = made_up_run(buses=1, outages=0, violations=0, workers=0)
    summary |= {"cost_of_security": None, "score_without_outages": None, "phase_seconds": {}}
    tables["dispatch"]["redispatch_mw"] = [None]
    page.open(summary, tables, {name: [] for name in history})
    expected = [
        "no outages",
        "No limit",
        "no redispatch",
        "No branch",
        "base case",
        "no optimisation",
        "No times",
    ]
    for words, sentence in zip(expected, page.texts("h2 + p"), strict=True):
        assert words in sentence


@pytest.mark.parametrize("unknown", [None, math.nan, 0.0])
def test_numbers_that_are_unknown_or_all_alike(page, made_up_run, unknown):
    summary, tables, history = made_up_run()
    for types, table in [(HISTORY, history), *((COLUMNS[name], tables[name]) for name in COLUMNS)]:
        table |= {name: [unknown] * len(table[name]) for name, kind in types.items() if kind is float}
    summary |= {key: unknown for key, value in summary.items() if isinstance(value, float)}
    page.open(summary, tables, history)
    page.press("#violations td button")
    shown = page.each("body", "node.innerText")[0]
    assert [
        word for word in ["NaN", "nan ", "null", "None", "undefined", "∞", "false"] if word in shown
    ] == []


def test_a_phone_needs_no_sideways_scrolling(page, made_up_run):
    metrics = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        page.open(*made_up_run())
        assert page.each("html", "node.scrollWidth")[0] <= 360
    finally:
        page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


@pytest.mark.slow
def test_a_large_run_stays_small(page, made_up_run):
    page.open(*made_up_run(buses=10_000, outages=20_000, violations=60_000, workers=1000))
    assert page.path.stat().st_size < 10_000_000
    assert page.first_column("outages")[0] == "OUT-20000"
    assert "15,000 dearest of 20,000 rows" in page.text("#outages")
    assert "3,000 worst of 60,000 rows" in page.text("#violations")
    assert "60,000" in page.texts("#violations svg text")
    assert "1,000 workers were busy for 50% of the time" in page.text("#time")
    assert page.each("body", "node.querySelectorAll('*').length")[0] < 3000


def test_the_page_lists_the_controls_and_the_actions(page, made_up_run):
    summary, tables, history = made_up_run()
    figures = {"moved": {"tap": 1}, "position_nodes": 3, "saving_has_outages": True, "saving_of_moves": 12.5}
    page.open(summary | figures, tables, history)
    assert "12.50 $/h" in page.text("#controls") and "transformer 1-2" in page.first_column("controls")
    page.press("#actions td:first-child button", "OUT-1")
    assert "What moves after it" in page.text("#network")
