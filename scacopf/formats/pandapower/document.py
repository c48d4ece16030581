"""pandapower's JSON files, read as data: `from_json` would import the modules that a file names."""

import json
import re
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd
from pandapower.convert_format import convert_format

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.limits import MEBIBYTE
from scacopf.formats.pandapower import bounded_json
from scacopf.formats.pandapower.bounded_json import BeyondLimit, check_count, check_text, parse
from scacopf.formats.pandapower.catalogue import HARMLESS, MODELLED, REFUSED
from scacopf.formats.pandapower.other_kinds import SAVE_AGAIN, binary_kind, json_kind, text_kind
from scacopf.formats.text import read_bytes, read_text

Net = Any
OBJECT_TABLES = ("controller", "characteristic", "q_capability_characteristic", "protection", "output_writer")
CONTROLLERS_AS_TEXT = "_controllers_as_text"
"""The entry in which a net from a file has its table `controller` as JSON. pandapower does not save it."""
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError, UserWarning)
"""What pandas and pandapower raise on tables that make no sense."""

_FORMER_TABLES = ("polynomial_cost", "piecewise_linear_cost")
"""`convert_format` turns these into today's."""
_PLAIN_TYPE = re.compile(r"bool|boolean|object|string|(u?int|float)(8|16|32|64)", re.IGNORECASE)
_REDUCE = "Check that it is the right file, or save the net without its results, geodata and own tables"


def load_net(path: Path, findings: Findings | None = None) -> tuple[Net, dict[str, Any]]:
    """The net, and apart from it the entries that hold Python objects, which stay undecoded.

    A table that pandapower does not know stays in the net as the file spells it.
    """
    file = str(path)
    try:
        return _decode(_json_text(path, findings or Findings()), file)
    except InputError:
        raise
    except MemoryError:
        fault = Fault("The file does not fit into the memory", _REDUCE, file)
    except MALFORMED as error:
        fault = _fault("The file", error, file, getattr(error, "lineno", None))
    raise InputError(fault)


def dump_net(net: Net, undecoded: dict[str, Any]) -> bytes:
    document = json.loads(pandapower.to_json(net))
    document["_object"].update(undecoded)
    return json.dumps(document, indent=2).encode()


def _fault(subject: str, error: Exception, file: str, line: int | None) -> Fault:
    if isinstance(error, BeyondLimit):
        return Fault(f"{subject} {error}", _REDUCE, file, line)
    if isinstance(error, json.JSONDecodeError):
        return Fault(f"{subject} is not valid JSON ({error.msg})", SAVE_AGAIN, file, line)
    return Fault(f"{subject} cannot be read as pandapower's ({error!s:.300})", SAVE_AGAIN, file, line)


def _json_text(path: Path, findings: Findings) -> str:
    if path.is_file() and path.stat().st_size > bounded_json.FILE_BYTES:
        raise BeyondLimit(f"has more than {bounded_json.FILE_BYTES // MEBIBYTE} MiB, the limit for JSON")
    if fault := binary_kind(read_bytes(path), str(path)):
        raise InputError(fault)
    text = read_text(path, findings)
    if fault := text_kind(text, str(path)):
        raise InputError(fault)
    return text


def _decode(text: str, file: str) -> tuple[Net, dict[str, Any]]:
    entries = parse(text)
    if isinstance(entries, dict) and "_object" in entries:
        entries = entries["_object"]
        entries = parse(entries) if isinstance(entries, str) else entries
    if not (isinstance(entries, dict) and _is_table(entries.get("bus"))):
        raise InputError(json_kind(entries, file))
    check_count(len(entries), bounded_json.ENTRIES, "entries")
    net = pandapower.create_empty_network()
    net.format_version = entries.get("version", net.format_version)
    known = {*net, *MODELLED, *HARMLESS, *_FORMER_TABLES}
    undecoded: dict[str, Any] = {}
    for name, entry in entries.items():
        try:
            if not name.startswith("_"):
                _add_entry(net, undecoded, name, entry, name in known)
        except MALFORMED as error:
            found = re.search(rf'"{re.escape(name)}":\s*\{{\s*"_module"', text)
            line = text.count("\n", 0, found.start()) + 1 if found else None
            raise InputError(_fault(f"The entry {name[:60]!a}", error, file, line)) from None
    convert_format(net)
    return net, undecoded


def _add_entry(net: Net, undecoded: dict[str, Any], name: str, entry: Any, is_known: bool) -> None:
    module = entry.get("_module") if isinstance(entry, dict) else None
    if _is_table(entry) and name in OBJECT_TABLES:
        if parse(entry["_object"])["data"]:
            undecoded[name] = entry
            if name == "controller":
                net[CONTROLLERS_AS_TEXT] = entry["_object"]
    elif _is_table(entry) and is_known:
        net[name] = decoded_table(entry)
    elif name in MODELLED + REFUSED and entry is not None:
        raise ValueError("it is not a table with one level of rows and columns")
    elif module is None:
        net[name] = entry
    elif module == "numpy" and not isinstance(entry["_object"], list):
        value = entry["_object"]
        net[name] = parse(value.lower()) if isinstance(value, str) else value
    elif entry.get("_class") == "DataFrame" and not is_known:
        check_text(entry["_object"])
        net[name] = entry
    else:
        undecoded[name] = entry


def _is_table(entry: Any) -> bool:
    if not isinstance(entry, dict) or entry.get("_class") != "DataFrame":
        return False
    return entry.get("orient", "split") == "split" and not entry.get("is_multiindex")


def decoded_table(entry: dict[str, Any]) -> pd.DataFrame:
    parts = parse(entry["_object"])
    width = len(parts["columns"])
    check_count(width, bounded_json.COLUMNS, "columns")
    # pandas would pad what is missing, and so let a short text stand for a vast table.
    if width and (
        len(parts["data"]) != len(parts["index"]) or any(len(row) != width for row in parts["data"])
    ):
        raise ValueError("its rows do not match its index and columns")
    index = pd.Index(parts["index"], dtype=None if parts["index"] else "int64")
    table = pd.DataFrame(parts["data"], index=index, columns=parts["columns"], dtype=object)
    types = entry.get("dtype") or {}
    for column in table:
        kind = str(types.get(column))
        try:
            if str(column).startswith(("min_", "max_")) and table[column].isna().all():
                kind = "float64"  # SimBench stores limits that are not given as objects.
            plain = _PLAIN_TYPE.fullmatch(kind)
            table[column] = table[column].astype(kind) if plain else table[column].infer_objects()
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"column {column!r} is not of type {kind}") from None
    return table
