"""The errors that a user is meant to see. The command prints them without a traceback."""

from collections.abc import Iterable
from dataclasses import dataclass


class ScacopfError(Exception):
    """A run cannot go on. The message says why, and what to try."""


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong with an input."""

    cause: str
    remedy: str = ""
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        sentence = f"{self.cause}. {self.remedy}." if self.remedy else f"{self.cause}."
        return f"{place}: {sentence}" if place else sentence


class InputError(ScacopfError, ValueError):
    """Bad input, with every fault that was found in it."""

    SHOWN = 50

    def __init__(self, faults: Fault | Iterable[Fault]) -> None:
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[: self.SHOWN]]
        if len(self.faults) > self.SHOWN:
            lines.append(f"... and {len(self.faults) - self.SHOWN} more.")
        return "\n".join(lines)


class Interrupted(ScacopfError):
    """A signal asked the run to stop. What was done is saved."""
