"""A matrix B for Wang and Petra's method as published, which learns the terms' curvature from their
slopes."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csc_array

from scacopf.arrays import Floats
from scacopf.optimize.curvature import ConvexifiedHessian
from scacopf.optimize.models import OneSubgradient
from scacopf.optimize.problem import Polyhedron, Problem, Term
from scacopf.optimize.qp import Step

MOST_DENSE = 600
"""Coupled variables. Beyond that a dense block would take most of a QP's time, and none is kept."""


@dataclass
class SecantCurvature(ConvexifiedHessian, OneSubgradient):
    """Give it as both `curvature` and `model`: the model stays one subgradient, and tells B of every trial.

    B is the convexified Hessian, plus a BFGS matrix on the coupled variables whose curvature is at most
    `largest`. After `fix`, it is a multiple of the identity.
    """

    largest: float = np.inf
    _block: Floats | None = field(default=None, init=False)
    _centre: tuple[Floats, Floats] | None = field(default=None, init=False)

    def fix(self, rho: float) -> None:
        self.rho, self.adapt = rho, False

    def matrix(self, problem: Problem, x: Floats, multipliers: Floats) -> csc_array:
        if not self.adapt:
            return sparse.eye_array(len(x), format="csc") * self.rho
        matrix = super().matrix(problem, x, multipliers)
        if self._block is None:
            return matrix
        rows, columns = np.meshgrid(problem.coupled, problem.coupled, indexing="ij")
        return matrix + csc_array((self._block.ravel(), (rows.ravel(), columns.ravel())), shape=matrix.shape)

    def around(self, u: Floats, terms: tuple[Term, ...]) -> Polyhedron:
        plane = super().around(u, terms)
        self._centre = (u, plane.gradient)
        return plane

    def learn(self, step: Step, u: Floats, terms: tuple[Term, ...]) -> None:
        assert self._centre is not None
        if len(u) > MOST_DENSE:
            return
        s, y = u - self._centre[0], super().around(u, terms).gradient - self._centre[1]
        block = np.zeros((len(u), len(u))) if self._block is None else self._block
        along = block @ s
        known, seen = float(s @ along), float(s @ y)
        if seen < 0.2 * known or y @ y > self.largest * seen:
            # Powell's damping keeps the block semidefinite where the terms are flat or concave.
            y, seen = 0.2 * along, 0.2 * known
        if known > 0:
            block = block - np.outer(along, along) / known
        self._block = block + np.outer(y, y) / seen if seen > 0 else block
