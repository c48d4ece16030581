"""Security-constrained AC optimal power flow.

Names are imported on first use, so that the command starts quickly and sets up NumPy's threads in time.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "Case",
    "Evaluation",
    "InputError",
    "Observer",
    "Options",
    "Result",
    "ScacopfError",
    "__version__",
    "assess",
    "bound",
    "compare",
    "evaluate",
    "explain",
    "export",
    "load_case",
    "load_result",
    "solve",
    "write_report",
]

if TYPE_CHECKING:
    from scacopf.errors import InputError, ScacopfError
    from scacopf.formats.case import load_case
    from scacopf.grid import Case
    from scacopf.study.api import assess, solve
    from scacopf.study.bound import bound
    from scacopf.study.compare import compare
    from scacopf.study.evaluate import Evaluation, evaluate
    from scacopf.study.explain import explain
    from scacopf.study.export import export
    from scacopf.study.options import Options
    from scacopf.study.progress import Observer
    from scacopf.study.result import Result
    from scacopf.study.stored_run import load_result, write_report
else:
    _MODULES = {
        "Case": "grid",
        "Evaluation": "study.evaluate",
        "InputError": "errors",
        "Observer": "study.progress",
        "Options": "study.options",
        "Result": "study.result",
        "ScacopfError": "errors",
        "assess": "study.api",
        "bound": "study.bound",
        "compare": "study.compare",
        "evaluate": "study.evaluate",
        "explain": "study.explain",
        "export": "study.export",
        "load_case": "formats.case",
        "load_result": "study.stored_run",
        "solve": "study.api",
        "write_report": "study.stored_run",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
