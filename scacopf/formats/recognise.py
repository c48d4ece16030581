"""Tells what a file that could not be read looks like, so that it gets one message and not one per line."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from scacopf.errors import Fault
from scacopf.formats.text import decoded

HEAD_BYTES = 65_536
RAW, ROP, INL, CON, CONT = (
    "a PSS/E network (.raw)",
    "a PSS/E cost file (.rop)",
    "a list of participation factors (.inl)",
    "a PSS/E outage list (.con)",
    "an ExaGO outage list (.cont)",
)
SUB, MON = "a PSS/E subsystem file (.sub)", "a PSS/E list of monitored elements (.mon)"
MATPOWER_CASE, CHANGE_TABLE, JSON = "a MATPOWER case (.m)", "a MATPOWER change table (.m)", "a JSON file"
_EXPORT = "Export the case from its program as a PSS/E RAW or MATPOWER file"
_AS_CASE, _AS_LIST = "Give it as the case, under that suffix", "Give it to --contingencies, under that suffix"
_BESIDE = "Put it beside the case, under that suffix"
_BINARY = (
    (b"%PDF", "a PDF document", _EXPORT),
    (b"FuP_pHyS", "a PSS/E saved case (.sav)", _EXPORT),
    (b"MATLAB ", "a MATLAB data file (.mat)", _AS_CASE),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", _EXPORT),
    (b"SQLite format", "a database", _EXPORT),
)
_OPENINGS = (
    (r"\Aversion https://git-lfs", "a Git LFS pointer", "Fetch the file itself with git lfs pull"),
    (
        r"\A\s*<(?:!DOCTYPE html|html)",
        "a web page",
        "Download the file itself, and not the page that shows it",
    ),
    (r"\A\s*<[?\w]", "an XML file, such as CIM", _EXPORT),
    (r'\A\s*[{\[]\s*["{\[]', JSON, "If it is a pandapower net, give it as the case, named .json"),
)
_CLUES = (
    (r"^--(?:bus section|contingency)", "a solution file", "Give it to assess --dispatch, or to evaluate"),
    (r"^[^%\n]*\bCT_T[A-Z]+\b", CHANGE_TABLE, _AS_LIST),
    (r"^[ \t]*(?:\w+\.)?(?:baseMVA|bus)[ \t]*=", MATPOWER_CASE, _AS_CASE),
    (
        r"^[ \t]*(?:CONTINGENCY[ \t]+[^(\s]|(?:SINGLE|DOUBLE)[ \t]+(?:BRANCH|LINE|TIE|UNIT|BUS)\b)",
        CON,
        _AS_LIST,
    ),
    (r"^[ \t]*MONITOR[ \t]+(?:ALL|BRANCH|LINE|TIES|VOLTAGE|INTERFACE)", MON, "Give it to --monitor"),
    (r"^[ \t]*SUBSYSTEM[ \t]", SUB, "Give it to --subsystems"),
    (r"^[ \t]*(?:DATA[ \t]*\(|(?:Bus|Contingency)[ \t]*\()", "a PowerWorld auxiliary file", _EXPORT),
    (r"^(?:solution parameters|bus data[ \t]+\[)", "a PSLF case (.epc)", _EXPORT),
    (r"^BUS DATA FOLLOWS", "a case in the IEEE Common Data Format", _EXPORT),
    (r"^##N\s*$", "a UCTE case", _EXPORT),
    (r"^\$\$General", "a PowerFactory export", _EXPORT),
    (r"^[ \t]*new[ \t]+(?:object=)?circuit\.", "an OpenDSS script", _EXPORT),
    (
        r"^[ \t]*\d+[ \t,]+'(?:GEN(?:ROU|SAL|CLS|ROE|TPJ)|REGC|IEEE|TGOV)\w* *'[ \t,]+[^\s,]+[ \t,]+[-.\d]",
        "PSS/E dynamic data (.dyr)",
        "Give the .raw file of the same case",
    ),
    (r"\A(?:@![^\n]*\n)*[ \t]*[01][ \t]*,[ \t]*[\d.]+[ \t]*,[ \t]*[23]\d[ \t]*[,/\r\n]", RAW, _AS_CASE),
    (r"\A[^\n]{0,10}END OF DATA MODIFICATION", ROP, _BESIDE),
    (r"\A(?:\d+,[1-4],\d+,\d+,\d+,[^,\n]+,[01],[^,\n]+\n){2}", CONT, _AS_LIST),
    (r"""\A"?[a-z][^\n,;]*(?:[,;][^\n,;]+)+\n(?:[^\n,;]*(?:[,;][^\n,;]*)+\n){2}""", "a table (CSV)", _EXPORT),
)


def looks_like(path: Path, wanted: str | None = None) -> tuple[str, str] | None:
    """What the file seems to be, and what to do with such a file. Of several clues, that of `wanted` wins."""
    with suppress(OSError), open(path, "rb") as stream:
        head = stream.read(HEAD_BYTES)
        for mark, kind, remedy in _BINARY:
            if head.startswith(mark):
                return kind, remedy
        text = "\n".join(line[:200] for line in decoded(head).lstrip("\ufeff").splitlines()) + "\n"
        for pattern, kind, remedy in (*_OPENINGS, *sorted(_CLUES, key=lambda clue: clue[1] != wanted)):
            if re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
                return kind, remedy
    return None


def condensed(faults: list[Fault], expected: Mapping[Path, str]) -> list[Fault]:
    """With one fault in place of all those of a file that is of another kind than `expected`.

    Where the kind is only a guess, that fault also tells the first of them.
    """
    for path, wanted in expected.items():
        own = [fault for fault in faults if fault.file == str(path)]
        if own and (found := looks_like(path, wanted)) and found[0] != wanted:
            kind, remedy = found
            if any(kind == clue[1] for clue in _CLUES):
                first = min(own, key=lambda fault: fault.line or 0)
                place = f" on line {first.line}" * bool(first.line)
                remedy += f". If it is {wanted} after all, its first fault is this{place}: {first.cause}"
                remedy += f". {first.remedy}" * bool(first.remedy)
            one = Fault(f"The file looks like {kind}, and not like {wanted}", remedy, str(path))
            faults = [one, *(fault for fault in faults if fault.file != str(path))]
    return faults
