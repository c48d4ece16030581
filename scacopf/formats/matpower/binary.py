"""Reads the case or the change table in a MATLAB .mat file."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from scacopf.errors import Fault, InputError
from scacopf.formats.matpower import kinds
from scacopf.formats.matpower.container import unpacked
from scacopf.formats.matpower.tables import LEAST_COLUMNS, NAME_FIELDS, TAP_FIELDS, Contents, Matrix
from scacopf.formats.matpower.versions import version_of
from scacopf.formats.text import read_bytes

_REMEDY = "Save it again with savecase or savechgtab, or with save -v7"


def read_binary(path: Path) -> Contents:
    """The fields of the one struct that has a bus matrix, or else the file's own variables."""
    variables = _variables(path)
    structs = _cases(variables)
    if sum(struct.size for struct in structs.values()) > 1:
        cause = f"The file holds several cases, in {' and '.join(structs)}"
        raise InputError(Fault(cause, "Save each to a file of its own", str(path)))
    for struct in structs.values():
        if struct.size:
            variables = {name: struct.flat[0][name] for name in struct.dtype.names or ()}
    kinds.require_case(variables, _shapes(variables), str(path))
    contents = Contents(is_struct=bool(structs))
    for name, value in variables.items():
        if name in LEAST_COLUMNS or name == "baseMVA" or (name in TAP_FIELDS and _is_numeric(value)):
            contents.matrices[name] = _matrix(name, value, path)
        elif name in NAME_FIELDS:
            contents.names[name] = _names(value)
        elif name == "version":
            contents.version = version_of(_names(value))
        elif not name.startswith("__") and np.size(value):
            contents.others.append(name)
    return contents


def read_binary_changes(path: Path) -> Matrix:
    variables = _variables(path)
    shapes = _shapes(variables) | {f"{name}.bus": () for name in _cases(variables)}
    name = kinds.change_table_among(shapes, [], str(path))
    return _matrix(name, variables[name], path)


def _cases(variables: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and "bus" in (value.dtype.names or ())
    }


def _shapes(variables: dict[str, Any]) -> kinds.Shapes:
    return {name: value.shape for name, value in variables.items() if hasattr(value, "shape")}


def _variables(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # Slow to load.

    content = read_bytes(path)
    try:
        with warnings.catch_warnings(action="error"):
            return dict(loadmat(io.BytesIO(unpacked(content))))
    except Exception as error:  # SciPy raises errors of many kinds on a damaged file.
        cause = f"This is not a MAT-file of version 5 to 7, or it is damaged ({error})"
        raise InputError(Fault(cause, _REMEDY, str(path))) from None


def _names(value: Any) -> list[list[str]]:
    """The rows of a cell array or of a matrix of characters."""
    cells = np.atleast_1d(value)
    return [["".join(map(str, np.ravel(cell))) for cell in np.ravel(row)] for row in cells if cells.size]


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiub"


def _matrix(name: str, value: Any, path: Path) -> Matrix:
    if isinstance(value, np.ndarray) and value.ndim == 2:
        if value.size == 0:
            return Matrix(np.zeros((0, 0)))
        if value.dtype.kind in "fiub" or (value.dtype.kind == "c" and not value.imag.any()):
            return Matrix(value.real.astype(np.float64))
    raise InputError(Fault(f"{name} is not a full matrix of real numbers", _REMEDY, str(path)))
