"""What the command prints, and how it exits. Output that nobody reads any more is dropped."""

import json
import os
import re
import sys
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, TextIO

from scacopf.system.terminal import has_lost_its_reader

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Exit(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    BAD_INPUT = 2
    NOT_SECURE = 3


Column = tuple[str, str]
"""A heading and a format. Texts, whose format is "s", stand on the left."""


def say(line: str = "") -> None:
    _write(sys.stdout, _printable(line + "\n", sys.stdout))


def say_bytes(content: bytes) -> None:
    _write(sys.stdout, content)


def complain(line: str) -> None:
    _write(sys.stderr, _printable(line + "\n", sys.stderr))


def warn(message: str) -> None:
    complain(f"warning: {message}")


def flush() -> None:
    _write(sys.stdout, b"")


def say_json(content: Mapping[str, Any]) -> None:
    say(json.dumps(content, indent=2))


def say_figures(figures: Mapping[str, object]) -> None:
    width = max(map(len, figures))
    for name, figure in figures.items():
        say(f"{name:<{width}}  {figure}")


def say_table(columns: Sequence[Column], rows: Sequence[Sequence[object]], indent: str = "") -> None:
    headings, styles = zip(*columns, strict=True)
    lines = [headings, *(tuple(map(_cell, row, styles)) for row in rows)]
    pads = [
        ("<" if style == "s" else ">") + str(max(map(len, cells)))
        for style, *cells in zip(styles, *lines, strict=True)
    ]
    for line in lines:
        say(indent + "  ".join(map(format, line, pads)).rstrip())


def _cell(value: object, style: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else format(value, style)


def verdict(score: float, cost: float, penalty: float, feasible: bool, unit: str = "$/h") -> dict[str, str]:
    """The figures by which every solution is judged."""
    money = {"score": f"{score:,.2f}", "cost": f"{cost:,.2f}", "penalty": f"{penalty:,.2f}"}
    width = max(map(len, money.values()))
    figures = {name: f"{amount:>{width}} {unit}" for name, amount in money.items()}
    return figures | {"feasible": _cell(feasible, "")}


def _printable(text: str, stream: TextIO) -> bytes:
    """A name cannot steer the terminal, and a path that the locale cannot decode keeps its bytes."""
    text = _CONTROLS.sub(lambda control: repr(control[0])[1:-1], text)
    try:
        return text.encode(stream.encoding or "utf-8", "surrogateescape")
    except UnicodeError:
        return text.encode(stream.encoding or "utf-8", "backslashreplace")


lost_output: list[OSError] = []
"""The command goes on, as a run's files matter more than its log, but it ends as a failure."""


def _write(stream: TextIO, content: bytes) -> None:
    try:
        stream.flush()
        if hasattr(stream, "buffer"):
            stream.buffer.write(content)
        else:
            stream.write(content.decode(errors="replace"))
        stream.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is sys.stdout and not has_lost_its_reader(error):
            lost_output.append(error)
            complain(f"error: Standard output cannot be written ({error.strerror}). Redirect it elsewhere.")
