"""One thread per process in BLAS and OpenMP: the processes already fill the cores."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "BLIS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
"""The environment to set before a numerical library is loaded."""


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit the libraries that are loaded and, through the environment, those still to be loaded."""
    from threadpoolctl import threadpool_limits

    before = {name: os.environ[name] for name in ONE_THREAD if name in os.environ}
    os.environ.update(ONE_THREAD)
    try:
        with threadpool_limits(limits=1):
            yield
    finally:
        for name in ONE_THREAD:
            os.environ.pop(name, None)
        os.environ.update(before)
