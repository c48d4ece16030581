"""What a user may choose where a profile can be read in two ways."""

from dataclasses import dataclass

from scacopf.errors import Fault, InputError

CHOICES = {
    "columns": ("bus", "area", "element", "system"),
    "per_unit": ("own", "base"),
    "decimal": ("point", "comma"),
    "time_marks": ("start", "end"),
}


@dataclass(frozen=True)
class Choices:
    columns: str | None = None
    """What a heading that is only a number stands for."""
    per_unit: str | None = None
    decimal: str | None = None
    time_marks: str | None = None

    def __post_init__(self) -> None:
        if faults := [
            Fault(f"{name} is {getattr(self, name)!r}", f"Give {' or '.join(allowed)}")
            for name, allowed in CHOICES.items()
            if getattr(self, name) not in (None, *allowed)
        ]:
            raise InputError(faults)


NO_CHOICES = Choices()
