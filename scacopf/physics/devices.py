"""The tap changers and the banks as one vector of settings, and what the study lets each of them do."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.grid import Grid, State
from scacopf.grid.devices import NOTHING, VOLTAGE, Banks, Taps
from scacopf.physics.taps import SAME_POSITION

TIED, FIXED, FREE = range(3)
"""After an outage a device keeps the base case's setting, has one of its own, or may take any."""
STEPS_IN_A_RANGE = 32
"""What counts as a step of a continuous device. PSS/E's default for a tap changer has as many."""


class Devices:
    """The taps come first. A tap's setting is its position, and a bank's is its susceptance."""

    def __init__(self, grid: Grid) -> None:
        self.taps, self.banks = taps, banks = grid.taps or Taps.joined([]), grid.banks or Banks.joined([])
        self._periods, self._step_cost = grid.periods, grid.step_cost
        self.low, self.high = np.append(taps.low, banks.low), np.append(taps.high, banks.high)
        self.initial = np.append(taps.position, banks.position)
        self.is_tap: Flags = np.arange(len(self.low)) < len(taps)
        self.is_discrete: Flags = np.append(taps.is_discrete, banks.counts > 0)
        self.size = np.append(taps.size, np.ones(len(banks)))
        """A setting times its size is the variable of a program, and the entry of u."""
        steps = np.where(self.is_discrete, np.append(taps.knots, banks.counts) - 1, STEPS_IN_A_RANGE)
        self.step = ((self.high - self.low) / steps.clip(1)).clip(1e-9)
        """The mean, for a bank of unequal blocks."""

        kind = np.append(np.where(taps.is_shifter, "shifters", "taps"), ["shunts"] * len(banks))
        self.is_control: Flags = np.isin(kind, list(grid.controls or ()))
        self.band = np.hstack([taps.band, banks.band])
        self.regulated_bus: Ints = np.append(taps.regulated_bus, banks.regulated_bus)
        self.regulates: Ints = np.append(taps.regulates, np.isfinite(banks.band).all(axis=0) * VOLTAGE)
        self.is_automatic: Flags = (self.regulates != NOTHING) & (grid.after_outage == "automatic")
        self.is_optimised: Flags = self.is_control & (
            ~self.is_tap if grid.after_outage is None else grid.after_outage == "optimised"
        )
        self.acts: Flags = self.is_automatic | self.is_optimised
        self.coupled: Ints = np.flatnonzero(self.is_control & ~self.is_optimised)
        """Those whose base settings an outage sees."""
        self.moves_taps = bool((self.is_tap & (self.is_control | self.acts)).any())

        self.is_node = grid.node is not None
        whole = np.where(self.is_control, [self.low, self.high], self.initial)
        self.base_range: Floats = whole if grid.node is None else grid.node
        self.is_relaxed = self.is_node and bool((np.less(*self.base_range) & self.is_discrete).any())

    @classmethod
    def chosen(cls, grid: Grid) -> "Devices | None":
        """None unless the study has a choice of controls, and the grid has any."""
        return None if grid.controls is None or not (grid.taps or grid.banks) else cls(grid)

    def __len__(self) -> int:
        return len(self.low)

    def of(self, state: State) -> Floats:
        return np.append(self.taps.position if state.taps is None else state.taps, state.b[self.banks.bus])

    def into(self, state: State, settings: Floats) -> State:
        b = state.b.copy()
        b[self.banks.bus] = settings[~self.is_tap]
        return replace(state, b=b, taps=settings[self.is_tap] if self.moves_taps else None)

    def around(self, settings: Floats) -> Floats:
        """Of shape (2, devices): the real settings next below and next above, or twice the same."""
        within = np.clip(settings, self.low, self.high)
        pair = np.array([np.floor(within + SAME_POSITION), np.ceil(within - SAME_POSITION)])
        if len(blocks := self._blocks):
            own = within[~self.is_tap, None]
            below = np.where(blocks <= own + SAME_POSITION, blocks, -np.inf).max(axis=1)
            above = np.where(blocks >= own - SAME_POSITION, blocks, np.inf).min(axis=1)
            pair[:, ~self.is_tap] = np.where(np.isfinite([below, above]), [below, above], [above, below])
        return np.where(self.is_discrete, pair, within)

    def nearest(self, settings: Floats) -> Floats:
        below, above = self.around(settings)
        return np.where(settings - below <= above - settings, below, above)

    def stepped(self, settings: Floats, direction: Floats) -> Floats:
        """The next real settings of the discrete devices, upwards or downwards."""
        below, above = self.around(settings + 10 * SAME_POSITION * direction)
        beyond = np.where(direction > 0, np.maximum(above, settings), np.minimum(below, settings))
        return np.where(direction == 0, settings, beyond)

    @cached_property
    def _blocks(self) -> Floats:
        """A row of settings per bank, filled up with NaN."""
        counts = self.banks.counts
        blocks = np.full((len(counts), counts.max(initial=1)), np.nan)
        blocks[np.arange(blocks.shape[1]) < counts[:, None]] = self.banks.settings
        return blocks

    def at_rest(self, base: State, relaxed: bool) -> Floats:
        """The settings after an outage before anything has acted. NaN leaves a bank to the response."""
        return self.released(self.of(base), relaxed)

    def released(self, settings: Floats, relaxed: bool) -> Floats:
        """With NaN for the banks that may take any value."""
        return np.where(self.is_free(relaxed) & ~self.is_tap, np.nan, settings)

    def is_free(self, relaxed: bool) -> Flags:
        return self.is_optimised & (relaxed | ~self.is_discrete)

    def freedom(self, base: State, settings: Floats, relaxed: bool) -> Ints:
        is_tied = self.is_control & ~self.is_optimised & (np.abs(settings - self.of(base)) < SAME_POSITION)
        return np.where(self.is_free(relaxed), FREE, np.where(is_tied, TIED, FIXED))

    @cached_property
    def period(self) -> Ints:
        """Of a schedule."""
        counts = len(self.taps), len(self.banks)
        return np.concatenate([np.arange(count) // max(count // self._periods, 1) for count in counts])

    @cached_property
    def earlier(self) -> Ints:
        """The same device in the period before, or −1."""
        per_period = np.where(self.is_tap, len(self.taps), len(self.banks)) // self._periods
        return np.where(self.period > 0, np.arange(len(self)) - per_period, -1)

    @property
    def move_prices(self) -> Floats:
        """In $/h per unit of each setting."""
        return self._step_cost * self.is_control / self.step

    def steps_taken(self, base: State) -> Floats:
        """From the file's settings, or from those of the period before."""
        settings = self.of(base)
        return (settings - np.where(self.earlier < 0, self.initial, settings[self.earlier])) / self.step

    def move_cost(self, base: State) -> float:
        return self._step_cost * float(np.abs(self.steps_taken(base)) @ self.is_control)
