"""The manual's examples, run as a reader would. A `text` block holds lines of the output before it."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
import yaml

import scacopf

CHECKOUT = Path(__file__).parent.parent
PAGES = [CHECKOUT / "README.md", CHECKOUT / "CONTRIBUTING.md", *sorted(CHECKOUT.glob("docs/*.md"))]
NOTEBOOKS = sorted(CHECKOUT.glob("docs/notebooks/*.ipynb"))
TEST_COMMAND = re.compile(r"^make test\S*", re.MULTILINE)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")


def says(line, expected):
    """The same words. Other libraries or processors may move the last digits of a figure."""
    words, wanted = (NUMBER.sub("#", text).split() for text in (line, expected))
    figures, stated = ([float(n.replace(",", "")) for n in NUMBER.findall(text)] for text in (line, expected))
    return words == wanted and figures == pytest.approx(stated, rel=2e-3)


def follow(page, folder):
    """One shell runs all blocks, so that what one sets up lasts. Returns the number of blocks run."""
    without_tests = TEST_COMMAND.sub(":", page.read_text())  # They would run this test again.
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", without_tests, re.DOTALL | re.MULTILINE)
    script, expected = [], []
    for language, text in blocks:
        if language == "text":
            expected[-1] += text.splitlines()
        else:
            script.append({"sh": text, "python": f"python - <<'END'\n{text}END\n"}[language])
            expected.append([])
    (folder / "page.sh").write_text("echo '<block>'\n".join(script))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment = {name: value for name, value in environment.items() if not name.startswith("MAKE")}
    settings = {"cwd": folder, "env": environment, "stdin": subprocess.DEVNULL, "timeout": 400}
    process = subprocess.run(["sh", "-e", "page.sh"], capture_output=True, text=True, **settings)
    assert process.returncode == 0, process.stdout + process.stderr
    for output, lines in zip(process.stdout.split("<block>\n"), expected, strict=True):
        for wanted in lines:
            assert any(says(line, wanted) for line in output.splitlines()), f"{wanted}\nis not in\n{output}"
    return len(script)


@pytest.mark.slow
def test_the_readme(mpiexec, tmp_path):
    """This environment stands in for the one that `make` would install."""
    if not Path(sys.executable).with_name("activate").exists():
        pytest.skip("this is not a virtual environment")
    for name in ("Makefile", "pyproject.toml", "data"):
        (tmp_path / name).symlink_to(CHECKOUT / name)
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv" / "bin").symlink_to(Path(sys.executable).parent)
    (tmp_path / ".venv" / "installed").touch()
    assert follow(CHECKOUT / "README.md", tmp_path) == 2
    assert (tmp_path / "runs" / "demo" / "report.html").exists()


def test_the_readme_names_the_test_command_of_ci():
    (command,) = TEST_COMMAND.findall(PAGES[0].read_text())
    assert f"exec {command}\n" in (CHECKOUT / ".ci" / "run").read_text()
    workflow = yaml.safe_load((CHECKOUT / ".github" / "workflows" / "ci.yml").read_text())
    assert {"run": ".ci/run"} in workflow["jobs"]["test"]["steps"]


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    assert follow(CHECKOUT / "docs" / "tutorial.md", tmp_path) > 5


def printed(name, folder, monkeypatch):
    """Runs a notebook, whose first result must show a secure verdict. Returns all that it has printed."""
    monkeypatch.setenv("TMPDIR", str(folder))
    notebook = nbformat.read(CHECKOUT / "docs" / "notebooks" / f"{name}.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.data for output in outputs if "data" in output]
    assert "Secure" in shown[0]["text/html"]
    assert any("image/png" in data for data in shown)
    return "".join(output.text for output in outputs if output.get("name") == "stdout")


@pytest.mark.slow
def test_the_notebook_of_a_secure_dispatch(tmp_path, monkeypatch):
    loading = re.search(r"loading is ([\d.]+)%", printed("secure-dispatch", tmp_path, monkeypatch))
    assert float(loading[1]) == pytest.approx(80, abs=0.1)


@pytest.mark.slow
def test_the_notebook_of_a_day(tmp_path, monkeypatch):
    assert re.search(r"saves [1-9]", printed("day-with-storage", tmp_path, monkeypatch))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_store_no_outputs(path):
    cells = nbformat.read(path, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"


@pytest.mark.parametrize("page", PAGES[1:] + NOTEBOOKS, ids=lambda page: page.name)
def test_the_readme_and_the_site_lead_to_every_page(page):
    path = page.relative_to(CHECKOUT)
    navigation = runpy.run_path(CHECKOUT / "docs" / "conf.py")["NAVIGATION"]
    assert f"({path.as_posix()})" in PAGES[0].read_text()
    assert any(path.with_suffix("").as_posix() in pages for pages in navigation.values())


def test_the_citation_has_this_version():
    assert yaml.safe_load((CHECKOUT / "CITATION.cff").read_text())["version"] == scacopf.__version__
