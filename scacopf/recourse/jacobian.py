"""The screen's linear algebra: one sparsity pattern for all outages, islands included.

A Newton step solves J·x − share·σ = r. J is singular, since each island's angles may turn together, so the
factors are those of J with one angle per island grounded. The grounded system gives J's left null vector ℓ,
the loss factors. Then ℓ·(r + share·σ) = 0 gives each island's σ, and one solve gives x.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from scacopf.arrays import Complexes, Flags, Floats, Ints
from scacopf.physics.flows import Ends
from scacopf.physics.situation import Situation
from scacopf.recourse import kernels
from scacopf.recourse.block_lu import BlockLU

NEARBY_ROWS = 512
GROUNDING = 100.0
"""Added to ∂P/∂θ at a reference bus. Any value will do; this one is of the size of an admittance."""


class SingularJacobian(ArithmeticError):
    """The power flow has no Newton step here."""


class Islands:
    def __init__(self, situation: Situation) -> None:
        self.of_bus, self.references = situation.island, situation.references
        self.size = np.bincount(self.of_bus)
        self.grounding = np.zeros(len(self.of_bus))
        self.grounding[self.references] = GROUNDING

    def __len__(self) -> int:
        return len(self.references)

    def spread(self, amounts: Floats) -> Floats:
        """Each island's amount, shared evenly among its buses."""
        return (amounts / self.size)[self.of_bus]


class Admittances:
    """The admittance matrix, fixed shunts included, row by row."""

    def __init__(self, intact: Situation) -> None:
        buses, ends = intact.grid.buses, intact.ends
        count = len(buses)
        near = np.concatenate([np.arange(count), ends.near, ends.near])
        far = np.concatenate([np.arange(count), ends.near, ends.far])
        keys, entry = np.unique(near * count + far, return_inverse=True)
        self.neighbours = (keys % count).astype(np.uint32)
        self.starts = np.searchsorted(keys // count, np.arange(count + 1)).astype(np.uint32)
        self.by_length = np.lexsort((np.diff(self.starts), np.arange(count) // NEARBY_ROWS)).astype(np.uint32)
        """An order in which the processor can foresee each row's length."""
        self.diagonal = entry[:count]
        self._own, self._across = entry[count:].reshape(2, -1)
        self._entry, self._shunts = entry, buses.g_shunt + 1j * buses.b_shunt
        self.take(ends)

    def take(self, ends: Ends) -> None:
        """Of the same branches, at other tap positions."""
        self._ends, self._y = ends, np.zeros(len(self.neighbours), dtype=complex)
        np.add.at(self._y, self._entry, np.concatenate([self._shunts, ends.y_own, ends.y_across]))

    def changed(self, y: Complexes, situation: Situation) -> tuple[Complexes, Ints]:
        """With the situation's own tap positions; and the ends at which that differs."""
        old, new = self._ends, situation.ends
        at = np.flatnonzero(((new.y_own != old.y_own) | (new.y_across != old.y_across)) & situation.live_ends)
        y = y.copy()
        np.add.at(y, self._own[at], (new.y_own - old.y_own)[at])
        np.add.at(y, self._across[at], (new.y_across - old.y_across)[at])
        return y, at

    def without(
        self, ends: list[int], shunts: Sequence[tuple[int, float, float, float, float]] = ()
    ) -> Complexes:
        y = self._y.copy() if ends or shunts else self._y
        for bus, g, b, _, _ in shunts:
            y[self.diagonal[bus]] -= complex(g, b)
        for end in ends:
            y[self._own[end]] -= self._ends.y_own[end]
            y[self._across[end]] -= self._ends.y_across[end]
        return y


@dataclass(eq=False)
class BusPowers:
    """Voltages, and what the network draws at them."""

    admittances: Admittances
    y: Complexes
    v: Floats
    theta: Floats
    phasor: Complexes
    """exp(jθ)."""
    load_slopes: Callable[[Floats], Complexes | None] | None = None
    """Gives those in v, where loads depend on it."""

    def __post_init__(self) -> None:
        self.voltage = np.empty(len(self.v), dtype=complex)
        self.power = np.empty(len(self.v), dtype=complex)
        self.update()

    def update(self) -> None:
        """After `v` or `phasor` was changed in place."""
        pattern = (self.admittances.by_length, self.admittances.starts, self.admittances.neighbours)
        kernels.bus_power(*pattern, self.y, self.v, self.phasor, self.voltage, self.power)


class Jacobian:
    """Factors whose rows may date from different points: each is brought up to date only when needed."""

    def __init__(self, admittances: Admittances, islands: Islands) -> None:
        self._pattern = (admittances.starts, admittances.neighbours)
        self._lu, self._diagonal = BlockLU(*self._pattern), admittances.diagonal
        self._entries = np.zeros((len(admittances.neighbours), 4))
        count = len(islands.of_bus)
        self._islands, self._held, self._null = islands, np.zeros(count, dtype=bool), np.zeros((count, 2))
        self._stale = np.ones(count, dtype=bool)
        self.save()

    def save(self) -> None:
        self._saved = (self._lu.blocks.copy(), self._islands, self._held, self._null, self._stale.copy())

    def restore(self, changed: list[int]) -> None:
        """Return to the saved factors, but for the rows of the buses whose admittances have changed."""
        self._lu.blocks[:], self._islands, self._held, self._null, stale = self._saved
        self._stale = stale.copy()
        self._stale[changed] = True

    def discard(self) -> None:
        """After a divergence, no row is worth keeping."""
        self._stale[:] = True

    def update(self, point: BusPowers, b: Floats, held: Flags, islands: Islands, every_row: bool) -> None:
        """Linearise at `point`, with susceptances `b`: every row, or only those that no longer fit."""
        switched, same_islands = held != self._held, islands is self._islands
        self._stale |= every_row or switched
        if not same_islands:
            self._stale |= islands.grounding != self._islands.grounding
        self._held, self._islands = held, islands
        if not len(rows := self._lu.affected(self._stale)):
            return
        network = (*self._pattern, point.y, point.voltage, point.power)
        kernels.fill_jacobian(rows, *network, point.v, b, held, islands.grounding, self._entries)
        if point.load_slopes and (slopes := point.load_slopes(point.v)) is not None:
            self._entries[self._diagonal[rows], 1] += slopes.real[rows]
            self._entries[self._diagonal[rows], 3] += (slopes.imag * ~held)[rows]
        regular = self._lu.factor(self._entries, rows)
        self._stale[:] = not regular
        if not regular:
            raise SingularJacobian
        if same_islands and len(rows) < len(held):
            # The loss factors hardly change, and the next step mends what they miss.
            self._null = self._null.copy()
            self._null[switched, 1] = 0.0
            return
        self._null = np.zeros(self._null.shape)
        self._null[islands.references, 0] = GROUNDING
        self._lu.solve_transposed(self._null[None])

    def solve(self, right: Floats, share: Floats) -> Floats:
        """Turns `right`, of shape (buses, 2), into the changes of θ and v. Returns those of σ."""
        sigma, slope = np.zeros((2, len(self._islands)))
        kernels.balance_islands(right, self._null, share, self._islands.of_bus, sigma, slope)
        self._lu.solve(right)
        return sigma

    def solve_transposed(self, gradients: Floats, in_sigma: Floats, share: Floats) -> None:
        """Turns gradients in θ and v, of shape (count, buses, 2), into slopes in the right-hand side."""
        self._lu.solve_transposed(gradients)
        kernels.balance_adjoints(
            gradients, in_sigma, self._null, share, self._islands.of_bus, np.zeros(len(self._islands))
        )

    def voltage_adjoints(self, buses: Ints, share: Floats) -> Floats:
        """The slopes of these voltages in the right-hand side, of shape (count, buses, 2)."""
        adjoints = np.zeros((len(buses), len(share), 2))
        adjoints[np.arange(len(buses)), buses, 1] = 1.0
        self.solve_transposed(adjoints, np.zeros((len(buses), len(self._islands))), share)
        return adjoints
