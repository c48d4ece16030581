"""The interfaces of a .mon file: sets of branches whose real flows together have a limit."""

import math
from dataclasses import dataclass, field

import numpy as np

from scacopf.grid import Grid
from scacopf.grid.devices import Interfaces


@dataclass
class ListedInterface:
    name: str
    line: int
    ratings_mw: list[float]
    """As the file gives them: none, or up to three."""
    members: dict[int, bool] = field(default_factory=dict)
    """By branch, whether the flow counts at its to end."""

    def ratings(self, grid: Grid) -> tuple[float, float]:
        """In the base case and after an outage. They are chosen as those of a branch in a .raw are."""
        branches = grid.branches
        if not self.ratings_mw:
            live = [branch for branch in self.members if branches.in_service[branch]]
            normal, emergency = branches.rating[live].sum(), branches.rating_emergency[live].sum()
            return float(normal) or math.inf, float(emergency) or math.inf
        last = next((rating for rating in reversed(self.ratings_mw) if rating), math.inf)
        return (self.ratings_mw[0] or math.inf) / grid.base_mva, last / grid.base_mva


def joined_interfaces(listed: list[ListedInterface], grid: Grid) -> Interfaces | None:
    if not listed:
        return None
    normal, emergency = np.array([each.ratings(grid) for each in listed]).T.copy()
    return Interfaces(
        name=tuple(each.name for each in listed),
        rating=normal,
        rating_emergency=emergency,
        interface=np.repeat(np.arange(len(listed)), [len(each.members) for each in listed]),
        branch=np.array([branch for each in listed for branch in each.members], dtype=np.int64),
        at_to_end=np.array([end for each in listed for end in each.members.values()], dtype=bool),
    )
