"""What a schedule needs of a solved window, as a zip file: its figures, and its rows of each table."""

import codecs
import io
import json
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from typing import Any
from zipfile import ZipFile

import numpy as np

from scacopf.arrays import Floats
from scacopf.decomposition.state import Ending, Reason, Stage
from scacopf.formats.files import atomic_stream
from scacopf.report.columns import LATER_TABLES, SCHEDULE_COLUMNS, Tables
from scacopf.report.course import SERIES, series_of
from scacopf.report.csv_files import format_csv, format_rows
from scacopf.results.history import RunRecord
from scacopf.results.period import PeriodOutcome
from scacopf.storage.folder import RunFolder
from scacopf.storage.packed_periods import quick_zip
from scacopf.storage.window_archive import WindowArchive

_FIGURES = "window.json"


def results_member(start: int) -> str:
    """Its name in the archive, by the window's first period from zero."""
    return f"results-{start + 1:05d}.zip"


@dataclass(frozen=True, eq=False)
class WindowResult:
    ending: Ending
    outcomes: list[PeriodOutcome]
    causes: dict[int, str]
    """Of those of its periods that are not served, by their place in the window."""
    stages: tuple[Stage, ...]
    record: RunRecord
    """Its seconds are those of the whole run when the window was done."""
    seams: str
    """A fingerprint of those that it was solved between."""
    solution2: bool


def pack_result(result: WindowResult, tables: Tables) -> bytes:
    rows = {
        name: format_rows({column: tables[name][column] for column in columns})
        for name, columns in SCHEDULE_COLUMNS.items()
    }
    figures = vars(result) | {
        "ending": vars(result.ending),
        "outcomes": list(map(vars, result.outcomes)),
        "causes": list(result.causes.items()),
        "stages": list(map(vars, result.stages)),
        "record": result.record.to_dict(),
    }
    with quick_zip(stream := io.BytesIO()) as packed:
        packed.writestr(_FIGURES, json.dumps(figures))
        for name, content in rows.items():
            packed.writestr(f"{name}.csv", content)
            packed.getinfo(f"{name}.csv").comment = b"" if content.isascii() else b"UTF-8"
        for name, values in series_of(tables, len(result.outcomes)).items():
            packed.writestr(f"{name}.f64", values.astype("<f8").tobytes())
    return stream.getvalue()


def unpack_result(packed: ZipFile) -> WindowResult:
    stored: dict[str, Any] = json.loads(packed.read(_FIGURES))
    return WindowResult(
        Ending(Reason(stored["ending"]["reason"]), stored["ending"]["message"]),
        [PeriodOutcome(**outcome) for outcome in stored["outcomes"]],
        dict(stored["causes"]),
        tuple(Stage(**stage) for stage in stored["stages"]),
        RunRecord.from_dict(stored["record"]),
        stored["seams"],
        stored["solution2"],
    )


def read_series(archive: WindowArchive) -> dict[str, Floats]:
    """Of all periods."""
    edges, whole = archive.plan.edges, dict[str, Floats]()
    for start, stop in pairwise(edges):
        with archive.zipped(results_member(start)) as packed:
            for name in SERIES:
                values = np.frombuffer(packed.read(f"{name}.f64"), "<f8")
                if name not in whole:
                    whole[name] = np.empty((edges[-1], len(values) // (stop - start)))
                whole[name][start:stop] = values.reshape(whole[name][start:stop].shape)
    return whole


def write_window_tables(folder: RunFolder, archive: WindowArchive) -> None:
    """The rows pass through as text, a window at a time."""
    members, marked = [results_member(start) for start in archive.plan.edges[:-1]], set[str]()
    for member in members:
        with archive.zipped(member) as packed:
            marked |= {each.filename for each in packed.infolist() if each.comment}
    with ExitStack() as stack:
        files = {folder.tables[name]: columns for name, columns in SCHEDULE_COLUMNS.items()}
        streams = {file.name: stack.enter_context(atomic_stream(file)) for file in files}
        for file, columns in files.items():
            heading = format_csv({name: [] for name in columns})
            streams[file.name].write(codecs.BOM_UTF8 * (file.name in marked) + heading)
        for member in members:
            with archive.zipped(member) as packed:
                absent = {f"{name}.csv" for name in LATER_TABLES} - set(packed.namelist())
                for name, stream in streams.items():
                    stream.write(b"" if name in absent else packed.read(name))
