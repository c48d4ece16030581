"""The errors that a user is meant to see. The command prints them without a traceback."""

from collections.abc import Iterable
from dataclasses import dataclass


class ScacopfError(Exception):
    """A run cannot go on. The message says why, and what to try.

    Parameters
    ----------
    *args : str
        The message.

    Examples
    --------
    >>> import scacopf
    >>> try:
    ...     scacopf.bound("data/ieee14", "linear")
    ... except scacopf.ScacopfError as error:
    ...     print(error)
    There is no relaxation 'linear'. Choose soc or sdp.
    """


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong with an input.

    Attributes
    ----------
    cause : str
        What is wrong.
    remedy : str
        What to do about it; may be empty.
    file : str or None
        The file that it is in.
    line : int or None
        The line of that file, counted from 1.

    Examples
    --------
    >>> from scacopf.errors import Fault
    >>> print(Fault("Bus 7 is not known", "Add it", "case.raw", 31))
    case.raw:31: Bus 7 is not known. Add it.
    """

    cause: str
    remedy: str = ""
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        sentence = f"{self.cause}. {self.remedy}." if self.remedy else f"{self.cause}."
        return f"{place}: {sentence}" if place else sentence


class InputError(ScacopfError, ValueError):
    """Bad input, with every fault that was found in it. It is a `ScacopfError` and a `ValueError`.

    Parameters
    ----------
    faults : Fault or iterable of Fault
        What is wrong.

    Attributes
    ----------
    faults : tuple of Fault
        All of them. The message shows the first `SHOWN`.

    Examples
    --------
    >>> import scacopf
    >>> try:
    ...     scacopf.Options(time_limit=-1, workers=0)
    ... except scacopf.InputError as error:
    ...     print([fault.cause for fault in error.faults])
    ['time_limit is -1', 'workers is 0']
    """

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
