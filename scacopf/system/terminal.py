"""What systems do differently with a command's output and its shell."""

import errno
import os
import shlex
import subprocess
from collections.abc import Sequence
from contextlib import suppress

_IS_WINDOWS = os.name == "nt"


def command_line(arguments: Sequence[str]) -> str:
    """As the user would type it."""
    return subprocess.list2cmdline(arguments) if _IS_WINDOWS else shlex.join(arguments)


def has_lost_its_reader(error: OSError) -> bool:
    return isinstance(error, BrokenPipeError) or (_IS_WINDOWS and error.errno == errno.EINVAL)


def flush_c_streams() -> None:
    """Write out what compiled libraries have printed."""
    import ctypes

    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if _IS_WINDOWS else None).fflush(None)
