"""The unit of measurement at the end of a heading."""

import re
from typing import Literal, NamedTuple

Quantity = Literal["real", "reactive", "share", "per unit", "price"]


class Measure(NamedTuple):
    name: str
    quantity: Quantity
    scale: float = 1.0
    """To MW, Mvar, a share, or money per MWh."""
    is_energy: bool = False


MW, MVAR = Measure("MW", "real"), Measure("Mvar", "reactive")
FACTOR, PERCENT = Measure("factor", "share"), Measure("%", "share", 0.01)
_PREFIXES = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}
_POWERS: dict[str, Quantity] = {"W": "real", "var": "reactive"}
_MEASURES = {
    **{
        f"{prefix}{base}{hours}".lower(): Measure(f"{prefix}{base}{hours}", quantity, scale, bool(hours))
        for prefix, scale in _PREFIXES.items()
        for base, quantity in _POWERS.items()
        for hours in ("", "h")
    },
    **dict.fromkeys(["factor", "factors", "faktor", "share", "scale", "scaling", "multiplier"], FACTOR),
    **dict.fromkeys(["percent", "pct"], PERCENT),
    **dict.fromkeys(["pu", "p_u", "per_unit"], Measure("p.u.", "per unit")),
    **{
        f"{money}_{per}{energy.lower()}": Measure(f"{money.upper()}/{energy}", "price", scale)
        for money in ("usd", "eur", "gbp", "chf", "cad", "aud")
        for per in ("", "per_")
        for energy, scale in (("MWh", 1.0), ("kWh", 1e3))
    },
}
_LONGEST = 3
_SIGNS = str.maketrans({"%": " percent ", "$": " usd ", "€": " eur ", "£": " gbp "})


def split_measure(heading: str) -> tuple[str, Measure | None]:
    """The other words, as a key, and the measure."""
    words = re.findall(r"[^\W_]+", re.sub(r"^(\d+)[.,]0+\b", r"\1", heading).casefold().translate(_SIGNS))
    for count in range(min(_LONGEST, len(words)), 0, -1):
        if measure := _MEASURES.get("_".join(words[-count:])):
            rest = words[:-count]
            return "_".join(rest[:-1] if rest[-1:] == ["in"] else rest), measure
    return "_".join(words), None


def is_measure(cell: str) -> bool:
    rest, measure = split_measure(cell)
    return measure is not None and not rest and measure is not FACTOR
