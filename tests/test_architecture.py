"""The package's import statements, wherever they stand, against the layers in docs/architecture.md."""

import ast
import re
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
LAYERS = {
    name: int(layer)
    for layer, parts in re.findall(r"^\| (\d+) \| (.*?) \|", PAGE, re.MULTILINE)
    for name in re.findall(r"`(\w+)`", parts)
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "scacopf").rglob("*.py"))
}


def imported(source, package):
    """Our modules that a source in `package` imports. The version is a constant that any layer may read."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            members = {f"{origin}.{alias.name}" for alias in node.names} - {"scacopf.__version__"}
            names |= {member if member in MODULES else origin for member in members}
    return names & MODULES.keys()


def part(module):
    return module.removeprefix("scacopf.").partition(".")[0]


@pytest.fixture(scope="module")
def imports():
    return {
        module: imported(path.read_bytes(), ".".join(path.parent.relative_to(ROOT).parts))
        for module, path in MODULES.items()
    }


@pytest.mark.parametrize(
    ("source", "module"),
    [
        ("import numpy, scacopf.run.run as run", "scacopf.run.run"),
        ("def late():\n    from scacopf.run.run import Run", "scacopf.run.run"),
        ("if TYPE_CHECKING:\n    from scacopf.run import run", "scacopf.run.run"),
        ("from ..run import run", "scacopf.run.run"),
        ("from scacopf import __version__, solve", "scacopf"),
    ],
)
def test_every_kind_of_import_is_seen(source, module):
    assert imported(source, "scacopf.physics") == {module}


def test_every_part_has_a_layer():
    assert set(map(part, MODULES)) == LAYERS.keys()


@pytest.mark.slow
def test_parts_import_only_from_lower_layers(imports):
    assert not [
        f"{module} imports {other}"
        for module, others in imports.items()
        for other in sorted(others)
        if part(other) != part(module) and LAYERS[part(other)] >= LAYERS[part(module)]
    ]


@pytest.mark.parametrize(
    ("name", "allowed"),
    [
        ("parallel", {"errors", "system"}),
        ("optimize", {"arrays", "compiled", "errors", "parallel", "timing", "vectors"}),
        ("report", {"arrays", "errors"}),
    ],
)
def test_some_parts_know_nothing_of_grids(imports, name, allowed):
    used = {part(other) for module, others in imports.items() if part(module) == name for other in others}
    assert used - {name} <= allowed


def test_modules_have_no_cycles(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


@pytest.mark.parametrize("page", ["architecture.md", "method.md"])
def test_the_files_that_a_page_names_exist(page):
    names = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / page).read_text(encoding="utf-8"))
    assert names
    assert not [name for name in names if not ((ROOT / "scacopf" / name).exists() or (ROOT / name).exists())]


@pytest.mark.slow
def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_bytes()) for path in MODULES.values())
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]
