"""Only `scacopf.system` may name what some operating system lacks, or does in another way."""

import ast
import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PACKAGE = Path(__file__).parents[2] / "scacopf"
NOT_PORTABLE = re.compile(
    r"(fcntl|resource|pwd|grp|termios|tty|pty|posix|select|selectors|msvcrt)(\..*)?"
    r"|signal\.(?!(Signals|SIGINT|SIGTERM)$).*"
    r"|socket\.(?!gethostname$).*"
    r"|os\.(kill|killpg|fork.*|exec.*|wait.*|sched_.*|[gs]et(e?[ug]id|sid|pgid|pgrp|ppid|priority|loadavg)"
    r"|nice|uname|sysconf|statvfs|ctermid|lockf|mkfifo|f?chown|fchmod|fdatasync|sync|pread|pwrite|posix_.*"
    r"|link|symlink|rename|replace|utime|O_(DIRECTORY|TMPFILE|NOFOLLOW|NONBLOCK|CLOEXEC|SYNC))"
    r"|ctypes\.CDLL|shlex\.join|tempfile\.TemporaryFile"
    r"|(pass_fds|preexec_fn|process_group|start_new_session|dir_fd)="
    r"|'/(proc|dev|sys|tmp)\b.*"
)


def names(source):
    nodes = list(ast.walk(ast.parse(source)))
    modules = {
        each.asname or each.name for node in nodes if isinstance(node, ast.Import) for each in node.names
    }
    for node in nodes:
        match node:
            case ast.Import():
                yield from (each.name for each in node.names)
            case ast.ImportFrom():
                yield from (f"{node.module}.{each.name}" for each in node.names)
            case ast.Attribute(value=ast.Name(id=owner)) if owner in modules:
                yield f"{owner}.{node.attr}"
            case ast.keyword():
                yield f"{node.arg}="
            case ast.Constant(value=str()):
                yield repr(node.value)


def not_portable(source):
    return [name for name in names(source) if NOT_PORTABLE.fullmatch(name)]


def opens_text_by_the_locale(node):
    if not isinstance(node, ast.Call) or "encoding" in {each.arg for each in node.keywords}:
        return False
    if isinstance(node.func, ast.Attribute):
        return (node.func.attr, len(node.args)) in (("read_text", 0), ("write_text", 1))
    return ast.unparse(node.func) == "open" and not any("b" in ast.unparse(mode) for mode in node.args[1:2])


@pytest.fixture(scope="module")
def sources():
    files = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")]
    return {str(file): (PACKAGE / file).read_bytes() for file in files if file.parts[0] != "system"}


@pytest.mark.parametrize(
    "source",
    [
        "import fcntl",
        "from os import getuid",
        "import signal; signal.SIGHUP",
        "f(pass_fds=[])",
        "f'/proc/{p}'",
    ],
)
def test_each_way_to_name_a_call_is_seen(source):
    assert not_portable(source)


def test_no_other_module_names_such_a_call(sources):
    assert not [(file, name) for file, source in sources.items() for name in not_portable(source)]


def test_text_files_are_opened_with_an_encoding(sources):
    nodes = ((file, node) for file, source in sources.items() for node in ast.walk(ast.parse(source)))
    assert not [(file, node.lineno) for file, node in nodes if opens_text_by_the_locale(node)]
