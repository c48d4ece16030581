"""Writes the text of solution files."""

from decimal import Decimal

import numpy as np

from scacopf.formats.solution.numbers import (
    Decimals,
    bus_decimals,
    delta_decimals,
    tap_decimals,
    unit_decimals,
)
from scacopf.formats.solution.tables import tap_keys
from scacopf.grid import Grid, State

_CONTINGENCY_HEADER = b"--contingency\nlabel\n"
_BUS_HEADER = b"--bus section\ni, v(p.u.), theta(deg), bcs(MVAR at v = 1 p.u.)\n"
_UNIT_HEADER = b"--generator section\ni, id, p(MW), q(MVAR)\n"
_DELTA_HEADER = b"--delta section\ndelta(MW)\n"
_TAP_HEADER = b"--tap section\nnumber, id, position\n"


def format_solution1(grid: Grid, state: State) -> bytes:
    """The whole of `solution1.txt`."""
    buses = _lines(_bus_keys(grid), bus_decimals(grid, state))
    units = _lines(_unit_keys(grid), unit_decimals(grid, state))
    text = _BUS_HEADER + buses + _UNIT_HEADER + units
    return (
        text if state.taps is None else text + _TAP_HEADER + _lines(_tap_keys(grid), tap_decimals(state.taps))
    )


class BlockFormatter:
    """Formats the blocks of `solution2.txt`, which is their concatenation in any order."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._buses = _CompiledLines(_bus_keys(grid))
        self._units = _CompiledLines(_unit_keys(grid))
        self._taps = (
            _CompiledLines(_tap_keys(grid)) if grid.after_outage in ("automatic", "optimised") else None
        )

    def format(self, label: str, state: State) -> bytes:
        """The block for the response `state` to the outage `label`."""
        delta = delta_decimals(self._grid, state)
        taps: list[bytes | memoryview] = []
        if self._taps is not None and state.taps is not None:
            taps = [_TAP_HEADER, self._taps.format(tap_decimals(state.taps))]
        return b"".join(
            [
                _CONTINGENCY_HEADER,
                f"{label}\n".encode(),
                _BUS_HEADER,
                self._buses.format(bus_decimals(self._grid, state)),
                _UNIT_HEADER,
                self._units.format(unit_decimals(self._grid, state)),
                _DELTA_HEADER,
                f"{_number(delta.digits.item(), delta.places.item())}\n".encode(),
                *taps,
            ]
        )


class _CompiledLines:
    """Gives the text of `_lines` far faster, at the price of loading Numba."""

    def __init__(self, keys: list[str]) -> None:
        encoded = [key.encode() for key in keys]
        self._keys = np.frombuffer(bytearray().join(encoded), dtype=np.uint8)
        self._key_bounds = np.cumsum([0, *map(len, encoded)], dtype=np.int64)

    def format(self, table: Decimals) -> memoryview:
        from scacopf.formats.solution.kernel import WIDEST_FIELD, print_lines

        longest = len(self._keys) + WIDEST_FIELD * table.digits.size + len(self._key_bounds)
        if table.digits.shape[1] != len(self._key_bounds) - 1:
            raise ValueError("the state belongs to another grid")
        text = np.empty(longest, dtype=np.uint8)
        return text[print_lines(self._keys, self._key_bounds, table.digits, table.places, text) :].data


def _bus_keys(grid: Grid) -> list[str]:
    return [str(number) for number in grid.buses.number.tolist()]


def _unit_keys(grid: Grid) -> list[str]:
    numbers = grid.buses.number[grid.units.bus].tolist()
    return [f"{number}, '{name}'" for number, name in zip(numbers, grid.units.id, strict=True)]


def _tap_keys(grid: Grid) -> list[str]:
    return [f"{number}, '{name}'" for number, name in tap_keys(grid)]


def _lines(keys: list[str], table: Decimals) -> bytes:
    rows = zip(keys, table.digits.T.tolist(), table.places.T.tolist(), strict=True)
    return "".join(
        f"{key}, {', '.join(map(_number, digits, places))}\n" for key, digits, places in rows
    ).encode()


def _number(digits: int, places: int) -> str:
    text = format(Decimal(f"{digits}e-{places}"), "f")
    return text.rstrip("0").rstrip(".") if places else text
