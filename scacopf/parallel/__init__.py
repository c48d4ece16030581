"""Runs tasks in this process, in local processes or on MPI ranks, behind one interface.

Of the package it imports only `errors` and `system`. Importing it loads neither NumPy nor an MPI library.
"""

from scacopf.parallel.job import on_master, open_pool, set_exit_status
from scacopf.parallel.launcher import is_master
from scacopf.parallel.pool import GivenUp, Parcel, Pool
from scacopf.parallel.threads import ONE_THREAD

__all__ = [
    "ONE_THREAD",
    "GivenUp",
    "Parcel",
    "Pool",
    "is_master",
    "on_master",
    "open_pool",
    "set_exit_status",
]
