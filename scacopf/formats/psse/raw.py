"""The header of a .raw file, and the order of its sections."""

import re
from collections.abc import Callable
from pathlib import Path

from scacopf.errors import Fault, InputError
from scacopf.formats.findings import Findings
from scacopf.formats.limits import check_counts
from scacopf.formats.psse import (
    banks,
    buses,
    corrections,
    devices,
    lines,
    plants,
    shunts,
    tap_changers,
    transformers,
    unit_controls,
    vsc,
)
from scacopf.formats.psse.draft import Draft
from scacopf.formats.psse.records import Record, RecordFile, split_fields

REVISIONS = range(32, 36)
TITLE_LINES = 2
RECORDS_BETWEEN_SIZE_CHECKS = 1000
_EXPORT = "Export the case from its program as a PSS/E RAW file of revision 33"
_CHECK_SECTIONS = "Check that every section, even an empty one, ends with one line 0"
_BUS_RECORD = re.compile(
    r"""\s*\d+[\s,]+(['"].*['"]|[^\s,]*)\s*[\s,]\s*[\d.]+[\s,]+[1-4]([\s,]+[-+\d.eE]+)*[\s,]*(/.*)?"""
)


def _skip(draft: Draft, record: Record) -> None:
    """For records that change neither the network nor its limits."""


def _skip_short(draft: Draft, record: Record) -> None:
    """As `_skip`, for records of a few fields. A longer one has slipped in from another section."""
    if any(field.strip() for field in record.fields[4:]):
        record.refuse("it has too many fields", _CHECK_SECTIONS)


def _read_area(draft: Draft, record: Record) -> None:
    if record.number(2, "PDES", 0.0):
        record.warn("Scheduled area interchanges are not enforced", f"number {record.text(0)}")


_SECTIONS: tuple[tuple[str, Callable[[Draft, Record], None]], ...] = (
    ("bus", buses.read_bus),
    ("load", buses.read_load),
    ("fixed shunt", buses.read_fixed_shunt),
    ("generator", buses.read_generator),
    ("branch", lines.read_line),
    ("switching device", lines.read_switching_device),
    ("transformer", transformers.read_transformer),
    ("area", _read_area),
    ("two-terminal DC line", devices.read_two_terminal_line),
    ("VSC line", vsc.read_vsc_line),
    ("impedance correction", corrections.read_table),
    ("multi-terminal DC line", devices.read_multi_terminal_line),
    ("multi-section line", _skip),
    ("zone", _skip_short),
    ("inter-area transfer", _skip_short),
    ("owner", _skip_short),
    ("FACTS device", devices.read_facts_device),
    ("switched shunt", shunts.read_switched_shunt),
    ("GNE device", devices.read_gne_device),
    ("induction machine", devices.read_induction_machine),
)
SECTIONS_OF_REVISION_33 = tuple(element for element, _ in _SECTIONS if element != "switching device")
_OPTIONAL_SECTIONS = ("GNE device", "induction machine")


def read_raw(path: Path, findings: Findings, rules: str) -> Draft:
    """Read a network. Faults that leave the rest readable go to `findings`; the others are raised."""
    source = RecordFile(path, findings)
    draft = _read_header(source, rules)
    _skip_titles(source)
    if draft.revision >= 34:
        _skip_system_wide_data(source)
    for element, read in _SECTIONS:
        if draft.revision < 34 and element not in SECTIONS_OF_REVISION_33:
            continue
        for count, record in enumerate(source.section(element, required=element not in _OPTIONAL_SECTIONS)):
            read(draft, record)
            if count % RECORDS_BETWEEN_SIZE_CHECKS == 0:
                _check_size(draft, source)
        _check_size(draft, source)
        if not draft.buses:
            raise InputError(Fault("The file holds no buses", _EXPORT, source.name, source.position))
        if element == "generator":
            unit_controls.read_controls(draft)
        announced = source.lines[source.position - 1].upper()
        if "BEGIN SWITCHED SHUNT" in announced and element != "FACTS device":
            cause = f"This line announces the switched shunts, but it ends the {element} data"
            raise InputError(Fault(cause, _CHECK_SECTIONS, source.name, source.position))
    corrections.apply_tables(draft)
    if not findings.faults:
        buses.add_up_loads(draft)
        plants.regulate_remote_buses(draft)
        tap_changers.add_devices(draft)
        banks.add_banks(draft)
    _warn_of_overruled_settings(draft, source)
    return draft


def _warn_of_overruled_settings(draft: Draft, source: RecordFile) -> None:
    kinds = []
    for setting, records in draft.overruled.items():
        more = f", and {len(records) - 1:,} more" if len(records) > 1 else ""
        kinds.append(f"{setting} ({records[0].element}, line {records[0].line}{more})")
    if kinds:
        source.findings.warn(
            source.name,
            f"The competition's rules set aside these settings of the file: {'; '.join(kinds)}. "
            "Give --rules file to follow them",
        )


def _check_size(draft: Draft, source: RecordFile) -> None:
    check_counts(source.name, len(draft.buses), len(draft.branches), len(draft.units))


def _read_header(source: RecordFile, rules: str) -> Draft:
    record = source.next_record("the first line")
    if record is None:
        raise InputError(Fault("The file is empty", _EXPORT, source.name))
    if record.text(0) not in ("", "0", "1"):
        raise InputError(record.fault("it is not the header of a RAW file, '0, SBASE, REV'", _EXPORT))
    if record.text(0) == "1":
        raise InputError(record.fault("IC = 1 marks changes to another case, not a whole one", _EXPORT))
    base_mva, revision = record.positive(1, "SBASE", 100.0), record.integer(2, "REV", 0)
    if record.failed:
        raise InputError(record.fault("the rest of the file cannot be read without it", _EXPORT))
    if not record.text(2):
        # Older files name their revision only in the comment.
        comment = re.search(r"PSS\S{0,6}E-(\d\d)", source.lines[record.line - 1])
        revision = int(comment[1]) if comment else 33
        if not comment:
            source.findings.warn(source.name, "The first line names no revision, so it is read as 33")
    if revision not in REVISIONS:
        raise InputError(record.fault(f"revision {revision} is not one of 32 to 35", _EXPORT))
    draft = Draft(base_mva, revision, rules)
    _read_rating_units(draft, draft.controls(record))
    return draft


def _read_rating_units(draft: Draft, record: Record) -> None:
    """A positive code makes the ratings currents, and any other apparent powers."""
    record.identify("the header")
    if record.number(3, "XFRRAT", 0.0) > 0 and draft.follows(record, "transformer ratings as currents"):
        draft.transformers_limit_current = True
    if record.number(4, "NXFRAT", 1.0) <= 0 and draft.follows(record, "line ratings in MVA"):
        draft.lines_limit_current = False


def _skip_titles(source: RecordFile) -> None:
    for line in source.lines[source.position : source.position + TITLE_LINES]:
        if _BUS_RECORD.fullmatch(line[:200]):
            source.findings.faults.append(
                Fault(
                    f"Bus {split_fields(line)[0].strip()} stands where a title belongs, and would be lost",
                    "Put two title lines, which may be blank, after the first line",
                    source.name,
                    source.position + 1,
                )
            )
            return
        source.position += 1


def _skip_system_wide_data(source: RecordFile) -> None:
    """Skip the solver options and rating names, which not every program writes."""
    position = source.position
    first = source.next_record("system-wide")
    source.position = position
    if first and (first.text(0) == "0" or first.text(0)[:1].isalpha()):
        for _ in source.section("system-wide"):
            pass
