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
from scacopf.formats.text import read_text

Net = Any
OBJECT_TABLES = ("controller", "characteristic", "q_capability_characteristic", "protection", "output_writer")
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError, UserWarning)
"""What pandas and pandapower raise on tables that make no sense."""

_PLAIN_TYPE = re.compile(r"bool|boolean|object|string|(u?int|float)(8|16|32|64)", re.IGNORECASE)
_SAVE_AGAIN = "Save the net with pandapower.to_json"


def load_net(path: Path, findings: Findings | None = None) -> tuple[Net, dict[str, Any]]:
    """The net, and apart from it the entries that hold Python objects, which stay undecoded."""
    file = str(path)
    text = read_text(path, findings or Findings())
    try:
        return _decode(json.loads(text))
    except json.JSONDecodeError as error:
        cause = f"The file is not valid JSON ({error.msg})"
        raise InputError(Fault(cause, _SAVE_AGAIN, file, error.lineno)) from None
    except MALFORMED as error:
        raise InputError(Fault(f"The file holds no pandapower net ({error})", _SAVE_AGAIN, file)) from None


def dump_net(net: Net, undecoded: dict[str, Any]) -> bytes:
    document = json.loads(pandapower.to_json(net))
    document["_object"].update(undecoded)
    return json.dumps(document, indent=2).encode()


def _decode(document: Any) -> tuple[Net, dict[str, Any]]:
    entries = document.get("_object", document)
    if isinstance(entries, str):
        entries = json.loads(entries)
    if not _is_table(entries.get("bus")):
        raise ValueError("it has no bus table")
    net = pandapower.create_empty_network()
    net.format_version = entries.get("version", net.format_version)
    undecoded = {}
    for name, entry in entries.items():
        if name.startswith("_"):
            continue
        kind = entry.get("_module") if isinstance(entry, dict) else None
        if _is_table(entry) and name not in OBJECT_TABLES:
            net[name] = _table(name, entry)
        elif kind == "numpy" and not isinstance(entry["_object"], list):
            net[name] = json.loads(str(entry["_object"]).lower())
        elif kind is None:
            net[name] = entry
        elif not _is_table(entry) or json.loads(entry["_object"])["data"]:
            undecoded[name] = entry
    convert_format(net)
    return net, undecoded


def _is_table(entry: Any) -> bool:
    if not isinstance(entry, dict) or entry.get("_class") != "DataFrame":
        return False
    return entry.get("orient", "split") == "split" and not entry.get("is_multiindex")


def _table(name: str, entry: dict[str, Any]) -> pd.DataFrame:
    parts = json.loads(entry["_object"])
    index = pd.Index(parts["index"], dtype=None if parts["index"] else "int64")
    table = pd.DataFrame(parts["data"], index=index, columns=parts["columns"], dtype=object)
    types = entry.get("dtype") or {}
    for column in table:
        kind = str(types.get(column))
        try:
            plain = _PLAIN_TYPE.fullmatch(kind)
            table[column] = table[column].astype(kind) if plain else table[column].infer_objects()
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"column {column!r} of table {name!r} is not of type {kind}") from None
    return table
