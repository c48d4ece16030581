"""What `help()` shows for each public name: numpydoc sections that fit the code, and an example that runs."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap
import typing
from enum import Enum
from functools import cached_property

import pytest

import scacopf
from scacopf import optimize
from scacopf.errors import Fault
from scacopf.formats import writer
from scacopf.run import progress

CALLED_BY_THE_SOLVER = {
    *("Observer", "Smooth"),
    *("ConvexifiedHessian", "CutsPerTerm", "OneSubgradient", "ScaledIdentity"),
}
"""Users do not call the methods of these classes, so the class's example is enough."""
FOREIGN = dict.fromkeys(["DataFrame", "OptimizeResult"], object)
"""Annotations that the package imports only for type checking."""


def methods(owner):
    members = {name: getattr(owner, name) for name in vars(owner) if not name.startswith("_")}
    return [member for member in members.values() if callable(member) and defined_in(owner, member)]


def defined_in(owner, member):
    """False for a function that is only the default of a field."""
    return getattr(member, "__qualname__", "").startswith(f"{owner.__qualname__}.")


def our_classes(hint):
    if inspect.isclass(hint) and hint.__module__.startswith("scacopf."):
        yield hint
    for inner in hint if isinstance(hint, list) else typing.get_args(hint):
        yield from our_classes(inner)


def public():
    """The exported names, their methods, and every class of ours that they return or hold in a field."""
    modules = (scacopf, optimize, writer, progress)
    waiting = [getattr(module, name) for module in modules for name in module.__all__]
    waiting.append(Fault)  # Held by `InputError`, which is no dataclass.
    found = {}
    while waiting:
        item = waiting.pop()
        if not callable(item) or item.__qualname__ in found:
            continue
        found[item.__qualname__] = item
        hints = typing.get_type_hints(item, localns=FOREIGN)
        if inspect.isclass(item):
            waiting += [*methods(item), *our_classes(list(hints.values()))]
        else:
            waiting += our_classes(hints["return"])
    return dict(sorted(found.items()))


PUBLIC = public()
CLASSES = [name for name, item in PUBLIC.items() if inspect.isclass(item)]
FUNCTIONS = [name for name in PUBLIC if name not in CLASSES]
WITH_EXAMPLES = [name for name in PUBLIC if name.rpartition(".")[0] not in CALLED_BY_THE_SOLVER]


def sections(item):
    """Of its own docstring, not an inherited one."""
    summary, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(item.__doc__ or ""), flags=re.MULTILINE)
    assert summary.strip()
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(item, *titles):
    """The names in those sections that are followed by a description."""
    text = "\n".join(sections(item).get(title, "") for title in titles)
    heads = re.findall(r"^(\S.*)\n    \S", text, re.MULTILINE)
    return {name.lstrip("*") for head in heads for name in head.partition(" : ")[0].split(", ")}


def parameters(function):
    return inspect.signature(function).parameters.keys() - {"self"}


def raised(function):
    """The exceptions that its own body raises."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    calls = [node.exc for node in ast.walk(tree) if isinstance(node, ast.Raise)]
    names = {ast.unparse(call.func) for call in calls if isinstance(call, ast.Call)}
    return {name for name in names if name.endswith("Error")}


def check_raises(item, function):
    stated = described(item, "Raises")
    assert raised(function) <= stated | ({"InputError"} if "ValueError" in stated else set())


def test_returned_classes_and_methods_are_found():
    assert PUBLIC.keys() >= {"Bound", "Comparison.to_frame", "SetPoint", "Violation", "Buses", "Result.of"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_result_and_errors(name):
    function = PUBLIC[name]
    assert described(function, "Parameters") == parameters(function)
    returns = inspect.signature(function).return_annotation is not None
    assert bool(described(function, "Returns", "Yields")) == returns
    check_raises(function, function)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_fields_and_properties(name):
    owner = PUBLIC[name]
    own = vars(owner)
    if dataclasses.is_dataclass(owner):
        fields = {field.name for field in dataclasses.fields(owner)}
        if owner is scacopf.Schedule:  # It describes only those that it adds.
            fields -= {field.name for field in dataclasses.fields(scacopf.Result)}
    elif issubclass(owner, Enum):
        fields = set(owner.__members__)
    elif inspect.isfunction(own.get("__init__")) and defined_in(owner, own["__init__"]):
        fields = parameters(owner.__init__)
    else:
        fields = {"args"} if issubclass(owner, Exception) else set(inspect.get_annotations(owner))
    assert described(owner, "Parameters", "Attributes") == {each for each in fields if each[0] != "_"}
    assert all(member.__doc__ for member in own.values() if isinstance(member, property | cached_property))
    if "__post_init__" in own:
        check_raises(owner, owner.__post_init__)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, data, tmp_path, monkeypatch):
    """Each stands alone: it starts with no names, in a folder that holds only the shipped cases."""
    (tmp_path / "data").symlink_to(data)
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(sections(PUBLIC[name])["Examples"], {}, name, None, 0)
    assert any(step.want for step in example.examples)
    report = []
    assert not doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed, "".join(report)
