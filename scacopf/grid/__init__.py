"""The network, its outages and its operating points: frozen arrays in per unit, no I/O."""

from scacopf.grid.case import Case, Outage, State
from scacopf.grid.network import Branches, Buses, Costs, Grid, Links, Units

__all__ = ["Branches", "Buses", "Case", "Costs", "Grid", "Links", "Outage", "State", "Units"]
