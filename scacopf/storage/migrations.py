"""Brings what earlier releases stored to today's form."""

import numpy as np

from scacopf.decomposition.obstacle import Obstacle
from scacopf.storage import codecs
from scacopf.storage.archive import Arrays, Header, prefixed, under

_RENAMED = {
    "memories": "warm_starts.outages",
    "memory.relief": "warm_starts.slack",
    "memory.": "warm_starts.",
}


def migrated_checkpoint(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Version 1 is version 2 without its optional parts: baseline, prices, findings, extremes, load
    levels."""
    if header["format_version"] <= 2:
        header, arrays = _from_version_2(header, arrays)
    if header["format_version"] <= 3:
        header, arrays = _from_version_3(header, arrays)
    return header, arrays


def _from_version_3(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """It gave outages up without a reason, and kept the least violation of each.

    It had no test of stationarity either, so a search that was about to end runs its master once more.
    """
    least = codecs.to_findings(under("least", arrays))
    obstacles = {
        k: Obstacle(least[k].worst[:1], is_known=False) if k in least else Obstacle(is_known=False)
        for k in header["given_up"]
    }
    header = header | {
        "master": header["master"] and header["master"] | {"converged": False},
        "reason": "swept" if header["reason"] == "confirmed" else header["reason"],
    }
    return header, dict(arrays) | prefixed("obstacles", codecs.of_obstacles(obstacles))


def _from_version_2(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Its best score may be that of a partial sweep, and it kept no responses. So it has no incumbent.

    A search that was under way sweeps its best dispatch again, and then goes on from its current one.
    """
    old, new = header["standing"], dict(arrays) | prefixed("written", under("ledger", arrays))
    best, current = _candidate(under("best", arrays)), _candidate(under("current", arrays))
    status, unmoved = old["status"], all(np.array_equal(best[name], current[name]) for name in ("p", "v"))
    new |= prefixed("iterate", current if unmoved and not status else best)
    if not (status or unmoved):
        new |= prefixed("queued", current)
    new |= {"factors": np.ones(len(arrays["severity"]))} | prefixed("least", codecs.of_findings({}))
    message = "An earlier release of scacopf ended the search, with this status."
    return header | {
        "state": {name: old[name] for name in ("rho", "rounds", "escapes", "base_converged") if name in old},
        "reason": status or "moved",
        "ending": {"reason": status, "message": message} if status else None,
        "master": None,
        "stages": [],
        "given_up": [],
        "near": None,
        "incumbent": None,
    }, new


def _candidate(arrays: Arrays) -> dict[str, np.ndarray]:
    def renamed(name: str) -> str:
        return next(
            (new + name.removeprefix(old) for old, new in _RENAMED.items() if name.startswith(old)), name
        )

    nothing = prefixed("responses", codecs.of_responses({})) | prefixed("violations", codecs.of_findings({}))
    return {renamed(name): array for name, array in arrays.items()} | nothing
