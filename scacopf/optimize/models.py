"""Models of the nonsmooth terms, one ingredient of the SQP's subproblem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from scacopf.arrays import Floats
from scacopf.optimize.problem import Polyhedron, Term
from scacopf.optimize.qp import Step

Thinning = Callable[[Floats], csr_array]


class Model(Protocol):
    def around(self, u: Floats, terms: tuple[Term, ...]) -> Polyhedron:
        """The model of the terms' sum at the current iterate, whose coupled variables are u."""

    def learn(self, step: Step, u: Floats, terms: tuple[Term, ...]) -> None:
        """Take in the terms at a trial point u along `step`, accepted or not."""


class OneSubgradient:
    """Wang and Petra's model (3.3), the sum's value and one subgradient: a `model` for `nonsmooth_sqp`.

    Examples
    --------
    >>> import numpy as np
    >>> from scacopf.optimize import OneSubgradient, Term
    >>> terms = Term(1.0, np.array([2.0])), Term(3.0, np.array([-1.0]))
    >>> plane = OneSubgradient().around(np.zeros(1), terms)
    >>> plane.offset, plane.gradient
    (4.0, array([1.]))
    """

    def around(self, u: Floats, terms: tuple[Term, ...]) -> Polyhedron:
        """Model the terms' sum at the current iterate.

        Parameters
        ----------
        u : ndarray
            Its coupled variables.
        terms : tuple of Term
            The terms there.

        Returns
        -------
        Polyhedron
            The model, as a function of the step from `u`.
        """
        total = sum((term.subgradient for term in terms), np.zeros(len(u)))
        return Polyhedron.plane(sum(term.value for term in terms), total)

    def learn(self, step: Step, u: Floats, terms: tuple[Term, ...]) -> None:
        """Keep nothing of a trial point.

        Parameters
        ----------
        step : Step
            The QP's solution, along which the point lies.
        u : ndarray
            The point's coupled variables.
        terms : tuple of Term
            The terms there.
        """


@dataclass(eq=False)
class _Cut:
    u: Floats
    value: float
    slope: Floats
    idle: int = 0
    """For how many steps in a row it has not mattered."""


class CutsPerTerm:
    """Each term is the largest of its floor, its local model or tangent, and a few cuts from earlier points.

    The terms are not convex, so an old cut may lie above a term's current value. It is then lowered to lie as
    far below: left touching, it would make a kink that is not there, and the iteration would stop at it.

    It is the default `model` of `nonsmooth_sqp`. It keeps its cuts, so give each run a new one.

    Parameters
    ----------
    depth : int
        How many old cuts to keep per term.
    patience : int
        A cut is dropped when it has been idle for this many steps.
    negligible : float
        A term's local model is given a cut only where it missed the term by more than this.
    thin : callable
        Makes rows of slopes sparse, and may drop their small entries.

    Examples
    --------
    After both sides of the kink of abs(u), the model has a row for the tangent and one for the cut:

    >>> import numpy as np
    >>> from scacopf.optimize import CutsPerTerm, Term
    >>> model = CutsPerTerm()
    >>> for u in np.array([[-1.0], [2.0]]):
    ...     pieces = model.around(u, (Term(abs(u[0]), np.sign(u)),))
    >>> pieces.slope.toarray().ravel()
    array([ 1., -1.])
    """

    def __init__(
        self, depth: int = 4, patience: int = 2, negligible: float = 0.0, thin: Thinning = csr_array
    ) -> None:
        self._depth, self._patience, self._negligible = depth, patience, negligible
        self._thin = thin
        self._cuts: dict[int, list[_Cut]] = {}
        self._parts: list[tuple[Polyhedron, list[_Cut]]] = []

    def around(self, u: Floats, terms: tuple[Term, ...]) -> Polyhedron:
        """Model the terms' sum at the current iterate.

        Parameters
        ----------
        u : ndarray
            Its coupled variables.
        terms : tuple of Term
            The terms there.

        Returns
        -------
        Polyhedron
            The model, as a function of the step from `u`.
        """
        self._u, self._parts = u, []
        for index, term in enumerate(terms):
            cuts = [
                cut for cut in self._cuts.get(index, []) if cut.u is not u and not np.array_equal(cut.u, u)
            ]
            self._parts.append((_term_model(u, term, cuts, self._thin), cuts))
            if term.model is None and len(cuts) == len(self._cuts.get(index, [])):
                self._remember(index, u, term)
        if not terms:
            return Polyhedron.plane(0.0, np.zeros(len(u)))
        parts = [part for part, _ in self._parts]
        return summed(parts, np.sum([part.gradient for part in parts], axis=0))

    def learn(self, step: Step, u: Floats, terms: tuple[Term, ...]) -> None:
        """Take cuts from a trial point, accepted or not, and drop those that have been idle too long.

        Parameters
        ----------
        step : Step
            The QP's solution, along which the point lies.
        u : ndarray
            The point's coupled variables.
        terms : tuple of Term
            The terms there.
        """
        row = column = 0
        for index, (term, (part, cuts)) in enumerate(zip(terms, self._parts, strict=True)):
            row, column = row + len(part.constant), column + len(part.cost)
            for cut, multiplier in zip(cuts, step.model_multipliers[row - len(cuts) : row], strict=True):
                cut.idle = 0 if multiplier > 1e-4 else cut.idle + 1
            self._cuts[index] = [cut for cut in self._cuts.get(index, []) if cut.idle < self._patience]
            predicted = part.offset + part.gradient @ (u - self._u)
            predicted += part.cost @ step.w[column - len(part.cost) : column]
            if term.model is None or term.value > predicted + self._negligible:
                self._remember(index, u, term)

    def subgradients(self, step: Step) -> Iterator[Floats]:
        """Split `step.model_subgradient` by term.

        Parameters
        ----------
        step : Step
            The QP's solution for the latest model.

        Yields
        ------
        ndarray
            Each term's part.
        """
        row = 0
        for part, _ in self._parts:
            row += len(part.constant)
            yield part.gradient + part.slope.T @ step.model_multipliers[row - len(part.constant) : row]

    def _remember(self, index: int, u: Floats, term: Term) -> None:
        if term.subgradient.any() or term.value > term.floor:
            cuts = self._cuts.setdefault(index, [])
            # The trials of one line search often lie on one piece, and must not crowd out the others.
            cuts[:] = [cut for cut in cuts if not np.array_equal(cut.slope, term.subgradient)]
            cuts.append(_Cut(u, term.value, term.subgradient))
            if len(cuts) > self._depth:
                cuts.remove(max(cuts[:-1], key=lambda cut: cut.idle))


def summed(parts: Sequence[Polyhedron], gradient: Floats) -> Polyhedron:
    """`gradient` is the sum of theirs."""
    return Polyhedron(
        offset=sum(part.offset for part in parts),
        gradient=gradient,
        constant=np.concatenate([part.constant for part in parts]),
        slope=sparse.vstack([part.slope for part in parts], format="csr"),
        matrix=sparse.block_diag([part.matrix for part in parts], format="csr"),
        cost=np.concatenate([part.cost for part in parts]),
        lower=np.concatenate([part.lower for part in parts]),
        upper=np.concatenate([part.upper for part in parts]),
    )


def _level(term: Term, local: Polyhedron) -> float:
    """A linear part below this is rounding beside the model's other slopes."""
    return 1e-4 * float(np.abs(term.subgradient).max(initial=0.0)) * bool(len(local.constant))


def _term_model(u: Floats, term: Term, cuts: list[_Cut], thin: Thinning) -> Polyhedron:
    """The epigraph form, in t = model − value. The cuts' rows come last."""
    local = term.model or Polyhedron.plane(term.value, term.subgradient)
    # A model with a linear part of any size would fall below the floor after a long step.
    if not cuts and (term.floor == -np.inf or np.abs(local.gradient).max(initial=0.0) <= _level(term, local)):
        return local
    errors = [abs(term.value - cut.value - cut.slope @ (u - cut.u)) for cut in cuts]
    # What thinning drops from the local gradient stays in the objective, so the model's slope is exact here.
    dropped = local.gradient - thin(local.gradient[None]).toarray()[0]
    slopes = thin(np.array([local.gradient, *(cut.slope for cut in cuts)]) - dropped)
    rows, columns = local.matrix.shape
    matrix = np.zeros((rows + 1 + len(cuts), columns + 1))
    matrix[:rows, :columns] = local.matrix.toarray()
    matrix[rows, :columns], matrix[rows:, columns] = local.cost, -1.0
    return Polyhedron(
        offset=term.value,
        gradient=dropped,
        constant=np.concatenate([local.constant, [local.offset - term.value], np.negative(errors)]),
        slope=sparse.vstack([local.slope, slopes], format="csr"),
        matrix=csr_array(matrix),
        cost=np.append(np.zeros(columns), 1.0),
        lower=np.append(local.lower, term.floor - term.value),
        upper=np.append(local.upper, np.inf),
    )
