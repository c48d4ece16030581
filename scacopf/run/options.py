"""What a user may choose about a run."""

import math
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, Literal

from scacopf import tuning
from scacopf.errors import Fault, InputError

METHODS = ("default", "paper", "esqm", "sl1qp")
RESPONSES = ("droop", "corrective")
RECOURSES = ("auto", "ipopt")
RULES = ("competition", "file")
PICKUPS = ("island", "area")
CONTROLS = ("taps", "shifters", "shunts")
AFTER_OUTAGE = ("units", "automatic", "optimised")
MOST_LOAD_FACTOR = 10
_FLAGS = ("bound", "solution2", "overwrite", "resume", "secure")
_LISTS = ("contingencies", "load_range", "controls")


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a user may choose about a run, by keyword. One set of defaults serves all cases.

    `solve` and `assess` take each field as a keyword too.

    Attributes
    ----------
    contingencies : path, str, list of str or None
        In place of the case's own outages: a file, "n-1", "branches", "generators" or "none"; or labels, of
        the case's own outages or of those of "n-1". With a loaded `Case`, it cannot be a file.
    time_limit : float or None
        Seconds of wall clock for the whole run, writing included. By default there is none; in a Slurm job,
        it is the rest of the job.
    response : {"droop", "corrective"}
        How units answer an outage: by the competition's rules, or by a redispatch within their ramp limits.
    ramp : float or None
        For a corrective response, each unit's ramp limit as a share of its capacity. By default, the case's
        own limits.
    workers : int or None
        Local processes; by default all cores, within what Slurm grants. Under an MPI launcher, the ranks are
        the workers.
    method : {"default", "paper", "esqm", "sl1qp"}
        The master: ours, Wang and Petra's as published, or one of Bolte and Pauwels's.
    bound : bool
        Whether to prove a lower bound on the score, and report the gap.
    load_range : (float, float) or None
        Factors on all loads, between which the intact network must stay within its limits.
    mu : float
        Weight of the quadratic penalty that ties an outage's Ipopt subproblem to the base case.
    tolerance : float
        Gains below this share of the score are not pursued.
    solution2 : bool
        Whether to write `solution2.txt`. The score is the same without it.
    overwrite : bool
        Whether an earlier run in the output folder may be replaced.
    resume : bool
        Whether to go on from the output folder's checkpoint, if it has one.
    warm_start : path or None
        The folder of an earlier run on the same grid.
    ipopt_options : mapping
        For every Ipopt solve, over the solver's own.
    recourse : {"auto", "ipopt"}
        Which outages give the default master the value and the subgradient of Ipopt's penalised subproblem:
        those with a large penalty or an unsettled repair, or all that have a penalty.
    secure : bool
        Whether to find the cheapest dispatch that leaves no violation, in the base case or after any outage.
        The score stays that of the files, at the standard prices.
    violation_price : float
        A factor on the prices of all violations, for the search alone.
    rules : {"competition", "file"} or None
        Whether devices follow the competition's conventions, or do what the file says. By default a case with
        a .rop file has the first and every other the second; a resumed run keeps its own.
    pickup : {"island", "area"} or None
        Whose units make up a loss. By default the island's under the file's rules, and otherwise the area's.
    threshold : float
        For `assess`: its N-1 table lists each branch that is loaded above this percentage.
    voltage_margin : float
        It also lists each bus whose voltage is beyond a limit, or nearer to it than this, in per unit.
    subsystems : path or None
        The .sub file that the rules of an outage list refer to. By default it is looked for beside the list.
    monitor : path, "all" or None
        A .mon file, which chooses the limits that count. By default, the one with the stem of the list or the
        case.
    scenarios : path, DataFrame or None
        Weighted scenarios of load and available power. Each, intact and with each outage, is an event that
        the dispatch must survive.
    controls : str, sequence of str or None
        The devices that the dispatch sets, at real positions: any of "taps", "shifters" and "shunts", or
        "none". By default it sets the switched shunts, to any value in their range.
    after_outage : {"units", "automatic", "optimised"} or None
        What acts after an outage: the units alone; also the devices' own controllers; or also the `controls`,
        as it is best. By default the switched shunts are optimised, and the taps stay. At the file's own
        operating point, switched shunts with a band follow it by default.
    step_cost : float
        In $/h, of each step of a control from the file's position, or from that of the period before. It
        steers the search, and is no part of the score.

    Raises
    ------
    InputError
        If a value is not valid. The values of `response`, `ramp` and `ipopt_options` are checked by the run.

    Examples
    --------
    >>> import scacopf
    >>> options = scacopf.Options(contingencies="none", time_limit=60, workers=1)
    >>> round(scacopf.solve("data/ieee14", "run", options).cost, -1)
    3100.0
    """

    contingencies: str | os.PathLike[str] | Iterable[str] | None = None
    time_limit: float | None = None
    response: Literal["droop", "corrective"] = "droop"
    ramp: float | None = None
    workers: int | None = None
    method: Literal["default", "paper", "esqm", "sl1qp"] = "default"
    bound: bool = False
    load_range: tuple[float, float] | None = None
    mu: float = 1e9
    tolerance: float = 1e-5
    solution2: bool = True
    overwrite: bool = False
    resume: bool = False
    warm_start: str | os.PathLike[str] | None = None
    ipopt_options: Mapping[str, str | int | float] = field(default_factory=dict)
    recourse: Literal["auto", "ipopt"] = "auto"
    secure: bool = False
    violation_price: float = 1.0
    rules: Literal["competition", "file"] | None = None
    pickup: Literal["island", "area"] | None = None
    threshold: float = 90.0
    voltage_margin: float = 0.0
    subsystems: str | os.PathLike[str] | None = None
    monitor: str | os.PathLike[str] | None = None
    scenarios: str | os.PathLike[str] | Any = None
    controls: str | Sequence[str] | None = None
    after_outage: Literal["units", "automatic", "optimised"] | None = None
    step_cost: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _plain(name, value))
        if faults := self._wrong_types() or self._wrong_values():
            raise InputError(faults)

    def _wrong_types(self) -> list[Fault]:
        """Those that the checks of the values could not even compare."""
        remedies = {
            name: "Give True or False" for name in _FLAGS if not isinstance(getattr(self, name), bool)
        }
        for name in ("warm_start", "subsystems", "monitor"):
            if not _is_path(getattr(self, name)):
                remedies[name] = "Give a path"
        if not (_is_path(self.contingencies) or _holds(self.contingencies, tuple, str)):
            remedies["contingencies"] = "Give a path, a keyword or a list of labels"
        if not (_is_path(self.scenarios) or hasattr(self.scenarios, "iloc")):
            remedies["scenarios"] = "Give a path or a DataFrame"
        if not _holds(self.ipopt_options, Mapping, str):
            remedies["ipopt_options"] = "Give a dict, such as {'max_iter': 500}"
        if not isinstance(self.load_range, tuple | None):
            remedies["load_range"] = "Give two positive factors, the lower first"
        for name, value in vars(self).items():
            if name != "scenarios" and hasattr(value, "ndim"):
                remedies.setdefault(name, "Give a single value")
        return [Fault(f"{name} is {_shown(getattr(self, name))}", text) for name, text in remedies.items()]

    def _wrong_values(self) -> list[Fault]:
        faults = [
            Fault(f"{name} is {value!r}", "Give a positive, finite number")
            for name, value in (
                ("time_limit", self.time_limit),
                ("mu", self.mu),
                ("tolerance", self.tolerance),
                ("violation_price", self.violation_price),
                ("threshold", self.threshold),
            )
            if not (_is_positive(value) or (name == "time_limit" and value in (None, math.inf)))
        ]
        if self.workers is not None and not (type(self.workers) is int and self.workers >= 1):
            faults.append(Fault(f"workers is {self.workers!r}", "Give a whole number, 1 or more"))
        if self.method not in METHODS:
            faults.append(Fault(f"method is {self.method!r}", f"Choose from {', '.join(METHODS)}"))
        for name, choices in (("rules", RULES), ("pickup", PICKUPS), ("after_outage", AFTER_OUTAGE)):
            if getattr(self, name) not in (None, *choices):
                faults.append(Fault(f"{name} is {getattr(self, name)!r}", f"Give {' or '.join(choices)}"))
        if self.recourse not in RECOURSES:
            faults.append(Fault(f"recourse is {self.recourse!r}", f"Give {' or '.join(RECOURSES)}"))
        if self.voltage_margin != 0 and not _is_positive(self.voltage_margin):
            faults.append(
                Fault(f"voltage_margin is {self.voltage_margin!r}", "Give zero or more, in per unit")
            )
        if self.step_cost != 0 and not _is_positive(self.step_cost):
            faults.append(Fault(f"step_cost is {self.step_cost!r}", "Give zero or more, in $/h per step"))
        if (names := self.control_names) != ("none",) and not set(names or ()) <= set(CONTROLS):
            faults.append(
                Fault(f"controls is {self.controls!r}", f"Give some of {','.join(CONTROLS)}, or none")
            )
        if self.secure and self.method != "default":
            faults.append(Fault("Only the default master can find a secure dispatch", "Leave out --method"))
        if (levels := self.load_range) is not None and not (
            len(levels) == 2 and all(map(_is_positive, levels)) and levels[0] <= levels[1]
        ):
            faults.append(Fault(f"load_range is {levels!r}", "Give two positive factors, the lower first"))
        elif levels is not None and levels[1] > MOST_LOAD_FACTOR:
            faults.append(Fault(f"load_range is {levels!r}", "Give factors, such as 0.95:1.05, not percent"))
        return faults

    @property
    def control_names(self) -> tuple[str, ...] | None:
        """The `controls`, one by one."""
        if (given := self.controls) is None:
            return None
        names = given if isinstance(given, list | tuple | set | frozenset) else str(given).split(",")
        return tuple(str(name).strip() for name in names)

    def tolerance_at(self, score: float) -> float:
        """The tolerance as an amount of money.

        Parameters
        ----------
        score : float
            In $/h.

        Returns
        -------
        float
            The least gain that is pursued at that score, in $/h.

        Examples
        --------
        >>> import scacopf
        >>> scacopf.Options(tolerance=0.01).tolerance_at(5000.0)
        50.0
        """
        return tuning.tolerance_at(self.tolerance, score)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data.

        Returns
        -------
        dict
            JSON has no infinity, so no time limit is None.

        Examples
        --------
        >>> import scacopf
        >>> print(scacopf.Options(time_limit=float("inf")).to_dict()["time_limit"])
        None
        """
        limit = None if self.time_limit == math.inf else self.time_limit
        scenarios = self.scenarios if isinstance(self.scenarios, str | os.PathLike | None) else "a DataFrame"
        return vars(self) | {
            "contingencies": "none" if self.contingencies == () else self.contingencies,
            "time_limit": limit,
            "scenarios": scenarios,
            "controls": self.control_names and ",".join(self.control_names),
            "ipopt_options": dict(self.ipopt_options),
        }


def options_from(options: Options | None, keywords: Mapping[str, Any]) -> Options:
    """The options of a call. Its keywords count over the fields of `options`."""
    if not isinstance(options, Options | None):
        remedy = "Give a scacopf.Options, or each option as a keyword, such as secure=True"
        raise InputError(Fault(f"options is {_shown(options)}", remedy))
    names = [each.name for each in fields(Options)]
    if unknown := [name for name in keywords if name not in names]:
        raise InputError(_unknown(name, names) for name in unknown)
    return replace(options or Options(), **keywords)


def _unknown(name: str, names: list[str]) -> Fault:
    from difflib import get_close_matches

    nearest = get_close_matches(name.lower(), [*names, "out", "options", "observer"], 1, 0.0)[0]
    return Fault(f"There is no option {name!r}", f"The nearest is {nearest!r}; help(scacopf.Options) has all")


def _plain(name: str, value: Any) -> Any:
    """In Python's own types, where it is a number, a flag or a list in NumPy's or another library's."""
    dimensions = getattr(value, "ndim", None)
    if dimensions == 0 and hasattr(value, "item"):
        value = value.item()
    if name in _FLAGS and (value is None or (isinstance(value, int) and value in (0, 1))):
        return bool(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, Integral) else float(value)
    is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | os.PathLike)
    if name in _LISTS and is_list and dimensions in (None, 1):
        return tuple(_plain("", each) for each in value)
    return value


def _shown(value: object) -> str:
    return f"of type {type(value).__name__}" if hasattr(value, "ndim") else reprlib.repr(value)


def _holds(value: Any, container: Any, item: type) -> bool:
    return isinstance(value, container) and all(isinstance(each, item) for each in value)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike | None)


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf
