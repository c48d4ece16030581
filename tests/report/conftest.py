"""Made-up runs, and one headless Chromium for all tests of the page."""

import json
import os
import shutil

import numpy as np
import pytest

from scacopf.report.columns import COLUMNS, HISTORY
from scacopf.report.page import render_page

BROWSER_FLAGS = [
    *["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
    *["--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"],
    *["--host-resolver-rules=MAP * ~NOTFOUND", "--window-size=1280,900"],
]


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    chromedriver = shutil.which("chromedriver")
    if not (chromium and chromedriver):
        stop = pytest.fail if os.environ.get("SCACOPF_TEST_BROWSER") == "1" else pytest.skip
        stop("chromium and chromedriver are not both on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in BROWSER_FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_OFFLINE", "true")
        patch.setenv("SE_AVOID_STATS", "true")
        driver = webdriver.Chrome(options, webdriver.ChromeService(chromedriver))
    yield driver
    driver.quit()


class Page:
    def __init__(self, browser, path):
        self.browser, self.path = browser, path

    def open(self, *run):
        self.path.write_text(render_page(*run), encoding="utf-8")
        self.open_file(self.path)

    def open_file(self, path):
        self.path = path
        self.browser.get(path.as_uri())
        self.wait_for_drawing()

    def wait_for_drawing(self):
        self.browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")

    def each(self, selector, expression, *arguments):
        script = f"return [...document.querySelectorAll(arguments[0])].map((node) => {expression})"
        return self.browser.execute_script(script, selector, *arguments)

    def texts(self, selector):
        return self.each(selector, "node.textContent")

    def text(self, selector):
        return self.texts(selector)[0]

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def starting(self, selector, text):
        return next(
            filter(None, self.each(selector, "node.textContent.startsWith(arguments[1]) && node", text))
        )

    def press(self, selector, text=""):
        self.browser.execute_script("arguments[0].click()", self.starting(selector, text))

    def choose(self, section, text):
        select = "arguments[0].selected = true; arguments[0].parentNode.dispatchEvent(new Event('change'))"
        self.browser.execute_script(select, self.starting(f"#{section} option", text))

    def first_column(self, section):
        return self.texts(f"#{section} td:first-child button")

    def pixels(self, colour):
        """How many pixels of the drawing have a colour of the style sheet."""
        script = """
            const canvas = document.querySelector("#network canvas");
            const hex = getComputedStyle(canvas).getPropertyValue(arguments[0]).trim().slice(1);
            const wanted = parseInt("ff" + hex.match(/../g).reverse().join(""), 16);
            const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            return new Uint32Array(image.data.buffer).filter((pixel) => pixel === wanted).length;"""
        return self.browser.execute_script(script, colour)


@pytest.fixture
def page(browser, tmp_path):
    """Every test also checks that nothing was logged as an error, and nothing but the page was requested."""
    page = Page(browser, tmp_path / "report.html")
    yield page
    errors = [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    address = page.path.as_uri()
    assert errors == []
    assert {r["request"]["url"] for r in requests if r["documentURL"] == address} - {"data:,"} == {address}


def _table(types, rows, random, **given):
    """Numbers that are not given are random, with all their digits."""
    makers = {
        float: lambda: random.uniform(1, 90, rows).tolist(),
        int: lambda: [1] * rows,
        bool: lambda: [True] * rows,
        str: lambda: [""] * rows,
    }
    return {name: list(given[name]) if name in given else makers[kind]() for name, kind in types.items()}


def _made_up_run(buses=30, outages=25, violations=12, workers=2):
    """Buses 1, 2, … form a chain, with a shortcut of 10 from every third. Outage k loses branch k."""
    random = np.random.default_rng(0)
    numbers = range(1, buses + 1)
    ends = [(k, k + 1) for k in numbers[:-1]] + [(k, k + 10) for k in numbers[:-10:3]]
    labels = [f"OUT-{k}" for k in range(1, outages + 1)]
    lost = [ends[k % len(ends)] for k in range(outages)]

    def some_labels(rows):
        return [labels[k % outages] if outages else "" for k in range(rows)]

    def violation_table():
        at = [k % buses + 1 for k in range(violations)]
        return _table(
            COLUMNS["violations"], violations, random,
            outage=some_labels(violations), bus=at, other_bus=[None] * violations, hard=[False] * violations,
            element=[f"bus {k}" for k in at], kind=["real imbalance"] * violations, unit=["MW"] * violations,
        )  # fmt: skip

    voltage = random.uniform(0.98, 1.04, buses)
    tables = {
        "buses": _table(
            COLUMNS["buses"], buses, random,
            bus=numbers, name=[f"Substation {k}" for k in numbers], base_kv=[138.0] * buses,
            v_pu=voltage, lowest_v_pu=voltage - 0.03, highest_v_pu=voltage + 0.01,
            lowest_v_outage=some_labels(buses), highest_v_outage=some_labels(buses),
        ),
        "branches": _table(
            COLUMNS["branches"], len(ends), random,
            from_bus=[a for a, _ in ends], to_bus=[b for _, b in ends], circuit=["1"] * len(ends),
            kind=["line"] * len(ends), worst_outage=some_labels(len(ends)),
        ),
        "dispatch": _table(
            COLUMNS["dispatch"], len(numbers[::5]), random,
            bus=numbers[::5], unit=["1"] * len(numbers[::5]),
            redispatch_mw=[(-1.0) ** k * (k + 1) for k in range(len(numbers[::5]))],
        ),
        "outages": _table(
            COLUMNS["outages"], outages, random,
            outage=labels, lost=[f"line {a}-{b}" for a, b in lost],
            cost_per_h=[7.0 * k for k in range(outages)],
            bus=[a for a, _ in lost], other_bus=[b for _, b in lost],
            violations=[int(k < violations) for k in range(outages)],
        ),
        "violations": violation_table(),
        "violations_before": violation_table(),
        "controls": _table(
            COLUMNS["controls"], 2, random,
            kind=["tap", "shunt"], element=["transformer 1-2", "bus 1"], unit=["ratio", "Mvar"],
        ),
        "actions": _table(
            COLUMNS["actions"], outages, random,
            outage=labels, kind=["shunt"] * outages, element=["bus 1"] * outages, unit=["Mvar"] * outages,
        ),
    }  # fmt: skip
    history = _table(HISTORY, 6, random, iteration=range(6), seconds=range(6), phase=["sweep", "sqp"] * 3)
    summary = {
        **{"verdict": "The grid is not secure.", "secure": False, "feasible": True, "status": "converged"},
        **{
            "score": 12345.678,
            "cost": 12000.0,
            "penalty": 345.678,
            "case": "cases/chain",
            "folder": "my run",
        },
        **{"score_without_outages": 11111.0, "cost_of_security": 1234.678, "seconds": 10.0, "warnings": []},
        "not_checked": [],
        **{"outages": outages, "violated_outages": min(outages, violations)},
        "phase_seconds": {"read": 1.0, "sweeps": 6.0, "master": 2.0},
        "worker_seconds": {f"rank {k}": {"sweeps": 4.0, "prices": 1.0} for k in range(1, workers + 1)},
    }
    return summary, tables, history


@pytest.fixture(scope="session")
def made_up_run():
    """Makes the arguments of `render_page`."""
    return _made_up_run
