"""The README and the tutorial, run as a reader would. A `text` block holds lines of the output before it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parent.parent
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")


def says(line, expected):
    """The same words. Other libraries or processors may move the last digits of a figure."""
    words, wanted = (NUMBER.sub("#", text).split() for text in (line, expected))
    figures, stated = ([float(n.replace(",", "")) for n in NUMBER.findall(text)] for text in (line, expected))
    return words == wanted and figures == pytest.approx(stated, rel=2e-3)


def follow(page, folder):
    """One shell runs all blocks, so that what one sets up lasts. Returns the number of blocks run."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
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


def test_the_tutorial(mpiexec, tmp_path):
    assert follow(CHECKOUT / "docs" / "tutorial.md", tmp_path) > 5


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text()
