"""A line-search SQP for a smooth objective plus nonsmooth, upper-C² terms, under smooth constraints.

It knows nothing of grids. Give `nonsmooth_sqp` a `Problem`: a `Smooth` part, and a function that returns each
`Term` with a subgradient. Two ingredients may be chosen:

    ingredient   default              Wang and Petra's
    model        CutsPerTerm          OneSubgradient
    curvature    ConvexifiedHessian   ScaledIdentity

Ingredients learn as the method runs, so give each run new ones.
"""

from scacopf.optimize.curvature import ConvexifiedHessian, ScaledIdentity
from scacopf.optimize.models import CutsPerTerm, OneSubgradient
from scacopf.optimize.problem import Problem, Smooth, Term
from scacopf.optimize.sqp import Outcome, Settings, Status, nonsmooth_sqp

__all__ = [
    "ConvexifiedHessian",
    "CutsPerTerm",
    "OneSubgradient",
    "Outcome",
    "Problem",
    "ScaledIdentity",
    "Settings",
    "Smooth",
    "Status",
    "Term",
    "nonsmooth_sqp",
]
