"""Finds the fields of a case, or a change table, among the variables of a .m file. The file is never run."""

import re
from pathlib import Path

from scacopf.errors import Fault
from scacopf.formats.findings import Findings
from scacopf.formats.matpower import kinds
from scacopf.formats.matpower.arithmetic import Operand
from scacopf.formats.matpower.interpreter import Interpreter
from scacopf.formats.matpower.syntax import Strings
from scacopf.formats.matpower.tables import LEAST_COLUMNS, NAME_FIELDS, SAVECASE, TAP_FIELDS, Contents, Matrix
from scacopf.formats.matpower.tokens import ScriptText
from scacopf.formats.matpower.versions import version_of
from scacopf.formats.text import read_lines

_OUTPUTS_OF_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_COLUMN_NAMES = "%column_names%"
_OF_A_CASE = re.compile(r"baseMVA\b|\.(?:bus|gen|branch)\s*=")
_OF_A_CHANGE_TABLE = re.compile(r"\b(?:CT_T[A-Z]+|chgtab|contab)\b")


def read_script(path: Path, findings: Findings) -> Contents:
    """The fields of the case that a file assigns or computes."""
    lines = read_lines(path, findings)
    text = ScriptText(lines, str(path))
    if not _OF_A_CASE.search(text.code) and _OF_A_CHANGE_TABLE.search(text.code):
        raise kinds.not_a_case(text.file)
    interpreter = Interpreter(text, SAVECASE, findings)
    interpreter.evaluate_file()
    contents = Contents()
    struct = _struct(interpreter)
    contents.is_struct = struct is not None
    fields = _fields(interpreter, struct, findings) if struct else _plain_fields(interpreter)
    kinds.require_case(fields, _shapes(interpreter), text.file)
    for name, target in fields.items():
        variable = interpreter.variables[target]
        value = variable.value
        if name in LEAST_COLUMNS or name == "baseMVA":
            contents.matrices[name] = _matrix(interpreter, target, findings)
        elif name in TAP_FIELDS and isinstance(value, Operand):
            contents.matrices[name] = interpreter.matrix(target)
            contents.matrices[name].column_names = _column_names(lines, variable.line)
        elif name in NAME_FIELDS:
            contents.names[name] = text.strings(value.code) if isinstance(value, Strings) else []
        elif name == "version":
            stated = text.strings(value.code) if isinstance(value, Strings) else value.values
            contents.version = version_of(stated)
        elif value.code.strip(" \n}") if isinstance(value, Strings) else value.values.size:
            contents.others.append(name.partition(".")[0])
    return contents


def read_scripted_changes(path: Path, findings: Findings) -> Matrix:
    """The change table that a file's function returns, or that its script assigns."""
    text = ScriptText(read_lines(path, findings), str(path))
    if _OF_A_CASE.search(text.code) and not _OF_A_CHANGE_TABLE.search(text.code):
        raise kinds.not_a_change_table(text.file)
    interpreter = Interpreter(text, kinds.SAVECHGTAB, findings)
    interpreter.evaluate_file()
    name = kinds.change_table_among(_shapes(interpreter), interpreter.outputs, text.file)
    return _matrix(interpreter, name, findings)


def _column_names(lines: list[str], assignment: int) -> list[str]:
    """Those among the comments just above a line."""
    for line in map(str.strip, reversed(lines[: assignment - 1])):
        if line.startswith(_COLUMN_NAMES):
            return line.removeprefix(_COLUMN_NAMES).replace(",", " ").split()
        if line and not line.startswith("%"):
            break
    return []


def _shapes(interpreter: Interpreter) -> dict[str, tuple[int, ...]]:
    values = {name: variable.value for name, variable in interpreter.variables.items()}
    return {name: value.values.shape for name, value in values.items() if isinstance(value, Operand)}


def _struct(interpreter: Interpreter) -> str | None:
    """The name of the struct that holds the case. Version 1 of the format has plain variables instead."""
    if len(interpreter.outputs) == 1:
        return interpreter.outputs[0]
    owners = [name.partition(".")[0] for name in interpreter.variables if "." in name]
    with_buses = [owner for owner in owners if f"{owner}.bus" in interpreter.variables]
    return next(iter(with_buses if "bus" in interpreter.variables else with_buses + owners), None)


def _fields(interpreter: Interpreter, struct: str, findings: Findings) -> dict[str, str]:
    """The variable of each field."""
    fields = {}
    for target, variable in interpreter.variables.items():
        owner, _, name = target.partition(".")
        if name and owner == struct:
            fields[name] = target
        elif name and not variable.is_read:
            findings.warn(interpreter.text.file, f"Only the fields of {struct} are read", target)
    return fields


def _plain_fields(interpreter: Interpreter) -> dict[str, str]:
    """A function's outputs count by their position. Variables that only serve formulas are no fields."""
    variables = interpreter.variables
    by_position = {
        output: name
        for output, name in zip(interpreter.outputs, _OUTPUTS_OF_VERSION_1, strict=False)
        if output not in _OUTPUTS_OF_VERSION_1 and name not in interpreter.outputs
    }
    fields = {
        name: name for name in variables if name in (*LEAST_COLUMNS, "baseMVA") or not variables[name].is_read
    }
    return {name: name for name in fields if name not in by_position} | {
        name: output for output, name in by_position.items() if output in variables
    }


def _matrix(interpreter: Interpreter, target: str, findings: Findings) -> Matrix:
    variable = interpreter.variables[target]
    if variable.discarded_line:
        cause = f"{target} is already assigned on line {variable.discarded_line}"
        findings.faults.append(Fault(cause, "Remove one of the two", interpreter.text.file, variable.line))
    return interpreter.matrix(target)
