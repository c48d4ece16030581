"""The cells of Excel workbooks and Parquet files. No formula, macro or stored object is run."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from scacopf.errors import Fault, InputError
from scacopf.formats import limits
from scacopf.formats.findings import Findings
from scacopf.formats.text import read_bytes

WORKBOOKS, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")
OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods")


def workbook_rows(path: Path, findings: Findings) -> list[list[Any]]:
    """Of the first sheet with a table, from its first line. A formula gives its saved value."""
    import pandas as pd

    content = io.BytesIO(read_bytes(path))
    with _reading(path, "an Excel workbook", "openpyxl", "defusedxml"):
        with zipfile.ZipFile(content) as archive:
            _check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        with pd.ExcelFile(content, engine="openpyxl") as book:
            sheets, cells = book.book.worksheets, 0
            for sheet in sheets:
                rows, cells = _rows(path, sheet, cells)
                if sum(len(row) - row.count(None) > 1 for row in rows) > 1:
                    break
            if len(sheets) > 1:
                findings.warn(str(path), f"Only the sheet {sheet.title!r} is read")
            return rows


def _rows(path: Path, sheet: Any, before: int) -> tuple[list[list[Any]], int]:
    """With the cells so far. pandas would pad the rows before they could be counted."""
    sheet.reset_dimensions()
    rows, width = [], 1
    for row in sheet.iter_rows():
        rows.append([_shown(cell) for cell in row])
        width = max(width, len(row))
        limits.check_counts(path, cells=before + width * len(rows))
    return rows, before + width * len(rows)


def _shown(cell: Any) -> Any:
    """A cell that shows 30% holds 0.3."""
    is_percent = isinstance(cell.value, int | float) and "%" in (cell.number_format or "").split('"')[0]
    return f"{100 * cell.value:.15g}%" if is_percent else cell.value


def parquet_frame(path: Path) -> Any:
    import pandas as pd

    content = io.BytesIO(read_bytes(path))
    with _reading(path, "a Parquet file", "pyarrow"):
        import pyarrow.parquet

        file = pyarrow.parquet.ParquetFile(content, arrow_extensions_enabled=False)
        groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
        columns = [group.column(at) for group in groups for at in range(group.num_columns)]
        limits.check_counts(path, cells=sum(column.num_values for column in columns))
        _check_unpacked(path, sum(column.total_uncompressed_size for column in columns))
        if any(pyarrow.types.is_nested(field.type) for field in file.schema_arrow):
            raise ValueError("a column holds lists or records")
        # As categories, a long text that many rows repeat is held once.
        texts = [each.name for each in file.schema if each.physical_type == "BYTE_ARRAY"]
        return pd.read_parquet(content, engine="pyarrow", read_dictionary=texts)


def _check_unpacked(path: Path, size: int) -> None:
    if size > limits.FILE_BYTES:
        cause = f"The file unpacks to {size:,} bytes, and the limit is {limits.FILE_BYTES:,}"
        raise InputError(Fault(cause, "Cut the table to the time that you study", str(path)))


@contextmanager
def _reading(path: Path, kind: str, *packages: str) -> Iterator[None]:
    for package in packages:
        try:
            import_module(package)
        except ImportError:
            remedy = "Install it with pip install 'scacopf[tables]', or save the table as CSV"
            raise InputError(Fault(f"Reading {kind} needs {package}", remedy, str(path))) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # The engines raise errors of many kinds on a damaged file.
        cause = f"The file cannot be read as {kind} ({error!s:.200})"
        raise InputError(Fault(cause, "Save it again, or as CSV", str(path))) from None
