"""A run's history as lines of text: a short table of its main steps, or the full one."""

from collections.abc import Iterable

from scacopf.run.progress import HistoryRow

# Field of a row: heading, width, format.
COLUMNS = {
    "iteration": ("iter", 4, "d"),
    "phase": ("phase", 6, "s"),
    "seconds": ("seconds", 8, ".1f"),
    "objective": ("objective", 16, ",.2f"),
    "outages": ("outages", 7, "d"),
    "violation": ("violation", 9, ".1e"),
    "step_norm": ("step", 8, ".1e"),
    "step_length": ("length", 8, ".2g"),
    "predicted_decrease": ("predicted", 9, ".1e"),
    "mu": ("mu", 5, ".0e"),
}
ROWS_PER_HEADING = 30
STEPS = {
    "base": "base case alone",
    "sweep": "checked the outages",
    "prices": "raised the penalties",
    "positions": "tried taps and shunts",
    "window": "solved a window",
    "final": "final result",
}
OTHER_STEP = "improved the dispatch"
ALL_SHOWN_UP_TO = 4
LONGEST_GAP_SECONDS = 30.0


class FullTable:
    def __init__(self) -> None:
        self._rows = 0

    def lines(self, row: HistoryRow) -> list[str]:
        headings = [_line((heading for heading, _, _ in COLUMNS.values()), "event")]
        headings *= self._rows % ROWS_PER_HEADING == 0
        self._rows += 1
        cells = ((getattr(row, field), style) for field, (_, _, style) in COLUMNS.items())
        texts = ("" if value is None else format(value, style) for value, style in cells)
        return [*headings, _line(texts, row.event)]


class ShortTable:
    """Of a main step that is repeated, it shows the first few, then the 8th, the 16th and so on.

    After a long gap it shows any row.
    """

    def __init__(self) -> None:
        self._counts = dict.fromkeys(STEPS, 0)
        self._last_seconds: float | None = None

    def lines(self, row: HistoryRow) -> list[str]:
        if not self._is_due(row):
            return []
        headings = [_short_line("seconds", "step", "outages", "cost + penalty")] * (
            self._last_seconds is None
        )
        self._last_seconds = row.seconds
        step, outages = STEPS.get(row.phase, OTHER_STEP), f"{row.outages:,}"
        amount = f"{row.objective:,.2f}"
        if row.phase == "prices":  # Its objective is the same dispatch at other prices.
            outages = amount = ""
        note = row.event if row.phase in ("sweep", "prices", "window") else ""
        return [*headings, _short_line(f"{row.seconds:.1f}", step, outages, amount, note)]

    def _is_due(self, row: HistoryRow) -> bool:
        if row.phase in STEPS:
            count = self._counts[row.phase] = self._counts[row.phase] + 1
            if count <= ALL_SHOWN_UP_TO or count.bit_count() == 1:
                return True
        return self._last_seconds is None or row.seconds - self._last_seconds >= LONGEST_GAP_SECONDS


def _line(cells: Iterable[str], event: str) -> str:
    aligned = (cell.rjust(width) for cell, (_, width, _) in zip(cells, COLUMNS.values(), strict=True))
    return f"{' '.join(aligned)}  {event}".rstrip()


def _short_line(seconds: str, step: str, outages: str, amount: str, note: str = "") -> str:
    return f"{seconds:>7}  {step:<21}  {outages:>7}  {amount:>16}  {note}".rstrip()
