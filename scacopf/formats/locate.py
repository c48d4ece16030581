"""Finds the files of a case, given its folder or any one of them."""

import os
from dataclasses import dataclass
from pathlib import Path

from scacopf.errors import Fault, InputError

_NETWORK, _COSTS, _PARTICIPATION, _OUTAGES = (".raw",), (".rop",), (".inl",), (".con", ".cont")
_EXPECTED = "Give a folder with a PSS/E .raw file, or the .raw, .rop, .inl or .con file of a case"


@dataclass(frozen=True)
class CaseFiles:
    network: Path
    costs: Path | None
    participation: Path | None
    outages: Path | None


def locate(path: Path, outages: Path | None = None) -> CaseFiles:
    """The files that belong together. A list of `outages` takes the place of the case's own."""
    if not os.path.exists(path):
        raise InputError(Fault("There is no such file or folder", _EXPECTED, str(path)))
    given = None if path.is_dir() else path
    if given and given.suffix.lower() not in _NETWORK + _COSTS + _PARTICIPATION + _OUTAGES:
        raise InputError(Fault("This is not one of the files of a case", _EXPECTED, str(path)))
    folder = path.parent if given else path
    network = _choose(folder, _NETWORK, given, given.stem if given else None)
    if network is None:
        raise InputError(Fault("The folder holds no .raw file", _EXPECTED, str(folder)))

    def shared(suffixes: tuple[str, ...]) -> Path | None:
        """Scenarios of one network may share a file in the folder above theirs."""
        own = _choose(folder, suffixes, given, network.stem)
        parent = folder.resolve().parent
        if own or not os.access(parent, os.R_OK) or _files(parent, _NETWORK):
            return own
        return _choose(parent, suffixes, None, network.stem)

    outages = outages or _choose(folder, _OUTAGES, given, network.stem)
    return CaseFiles(network, shared(_COSTS), shared(_PARTICIPATION), outages)


def _choose(folder: Path, suffixes: tuple[str, ...], given: Path | None, stem: str | None) -> Path | None:
    """The given file, or else the one with the case's stem, or else the only one that is no other case's."""
    if given and given.suffix.lower() in suffixes:
        return given
    files = _files(folder, suffixes)
    candidates = [file for file in files if stem and file.stem.lower() == stem.lower()] or files
    if suffixes != _NETWORK and stem:
        other_cases = {file.stem.lower() for file in _files(folder, _NETWORK)} - {stem.lower()}
        candidates = [file for file in candidates if file.stem.lower() not in other_cases]
    if len(candidates) > 1:
        names = " and ".join(file.name for file in candidates)
        remedy = "Give the path of the one you mean, or move the others away"
        raise InputError(Fault(f"There are several candidates: {names}", remedy, str(folder)))
    return candidates[0] if candidates else None


def _files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Files of one kind, without the hidden companions that macOS and editors leave."""
    try:
        files = sorted(file for file in folder.iterdir() if file.suffix.lower() in suffixes)
        return [file for file in files if not file.name.startswith((".", "~$")) and not file.is_dir()]
    except OSError as error:
        cause = f"The folder cannot be read ({error.strerror})"
        raise InputError(Fault(cause, "Check its permissions", str(folder))) from None
