"""MATPOWER's matrices and the names of their columns, whichever kind of file they came from."""

from copy import copy
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from scacopf.arrays import Flags, Floats, Ints
from scacopf.errors import Fault
from scacopf.formats.findings import Findings

_HEADERS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
        "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
    ),
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST",
    "dclinecost": "MODEL STARTUP SHUTDOWN NCOST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    "branch_oltc_pst": "TM_MIN TM_MAX TA_MIN TA_MAX",
    "taps": "BRANCH KIND MIN MAX POSITIONS REGULATED_BUS LOW HIGH",
}
COLUMNS = {name: header.split() for name, header in _HEADERS.items()}
NAME_FIELDS = {"bus_name": "bus", "gen_name": "gen", "branch_name": "branch"}
"""The fields that name the rows of a matrix."""
LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 7, "dclinecost": 4}
TAP_FIELDS = ("branch_oltc_pst", "taps")
COST_FIELDS = ("gencost", "dclinecost")
LOAD_BUS, VOLTAGE_BUS, REFERENCE_BUS = 1, 2, 3
PIECEWISE, POLYNOMIAL = 1, 2
NO_ANGLE_LIMIT = 360.0
LARGEST_NUMBER = 1e15
"""Beyond this a limit counts as infinite, and any other value as a mistake."""
SAVECASE = "Load the case in MATPOWER, and give the file that savecase writes"


@dataclass
class Matrix:
    values: Floats
    lines: list[int] = field(default_factory=list)
    """The line of each row, in a text file."""
    column_names: list[str] = field(default_factory=list)
    """From a line %column_names% above it, as PowerModels reads one."""


@dataclass
class Contents:
    """The fields of a case's struct."""

    matrices: dict[str, Matrix] = field(default_factory=dict)
    """Those in `COLUMNS`, and baseMVA."""
    names: dict[str, list[list[str]]] = field(default_factory=dict)
    """The rows of those in `NAME_FIELDS`."""
    others: list[str] = field(default_factory=list)
    """The names of the further fields that are not empty."""
    version: str | None = None
    """That of the case format, if the file states it."""
    is_struct: bool = False
    """False where the fields are the file's own variables, as in version 1."""


class Table:
    """A matrix whose columns are taken by name, and whose rows can be refused or warned of."""

    def __init__(self, name: str, matrix: Matrix, file: str, findings: Findings) -> None:
        self.name, self.values, self.lines = name, matrix.values, matrix.lines
        self.file, self.findings = file, findings
        self.rows = np.arange(len(self.values))
        """Where each row stands in the file's matrix."""
        self._names = [""] * len(self.values)

    def __len__(self) -> int:
        return len(self.values)

    def without(self, rows: Flags) -> "Table":
        table = copy(self)
        table.values, table.rows = self.values[~rows], self.rows[~rows]
        return table

    def take_names(self, cells: list[list[str]]) -> None:
        """Name the rows from a list of either direction, or from the first of several columns."""
        names = [row[0] for row in cells] if len(cells) == len(self) else list(chain(*cells))
        if len(names) == len(self):
            self._names = [name.strip() for name in names]
        elif names:
            message = f"{self.name}_name does not hold one name per {self.name}, and is not used"
            self.findings.warn(self.file, message)

    def names(self) -> tuple[str, ...]:
        return tuple(self._names[row] for row in self.rows.tolist())

    def has(self, column: str) -> bool:
        return bool(COLUMNS[self.name].index(column) < self.values.shape[1])

    def raw(self, column: str) -> Floats:
        """A column as it stands; zeros if the matrix ends before it."""
        if not self.has(column):
            return np.zeros(len(self))
        return self.values[:, COLUMNS[self.name].index(column)].copy()

    def limits(self, column: str) -> Floats:
        """A column in which infinity has a meaning."""
        values = self.raw(column)
        self.refuse(np.isnan(values), f"{column} is NaN", "Write a number")
        values[np.isnan(values)] = 0.0
        return np.where(np.abs(values) > LARGEST_NUMBER, np.copysign(np.inf, values), values)

    def numbers(self, column: str) -> Floats:
        values = self.limits(column)
        self.refuse(np.isinf(values), f"{column} is infinite or far too large", "Write a finite number")
        return np.where(np.isinf(values), 0.0, values)

    def integers(self, column: str) -> Ints:
        values = self.numbers(column)
        self.refuse(values != np.round(values), f"{column} is not a whole number", "Correct it")
        return values.astype(np.int64)

    def refuse(self, rows: Flags, cause: str, remedy: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.refuse_row(row, cause, remedy)

    def refuse_row(self, row: int, cause: str, remedy: str) -> None:
        line = self.lines[self.rows[row]] if self.lines else None
        self.findings.faults.append(Fault(f"{self._element(row)}: {cause}", remedy, self.file, line))

    def warn(self, rows: Flags, message: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            place = f" (line {self.lines[self.rows[row]]})" if self.lines else ""
            self.findings.warn(self.file, message, self._element(row) + place)

    def _element(self, row: int) -> str:
        first, second = (f"{value:.15g}" for value in self.values[row, :2])
        match self.name:
            case "bus":
                return f"bus {first}"
            case "gen":
                return f"gen row {self.rows[row] + 1}, at bus {first}"
            case "gencost" | "dclinecost" | "branch_oltc_pst" | "taps":
                return f"{self.name} row {self.rows[row] + 1}"
        return f"{self.name} row {self.rows[row] + 1}, {first}-{second}"
