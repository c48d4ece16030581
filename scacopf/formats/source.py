"""The case that a call is about, however it was given."""

import os
from dataclasses import replace
from typing import Any

from scacopf.errors import Fault, InputError
from scacopf.formats.case import Choice, load_case
from scacopf.formats.findings import Findings
from scacopf.formats.labels import Contingencies, labelled_outages, labels_in
from scacopf.formats.outages.selection import KEYWORDS, select_outages
from scacopf.grid import Case

CaseSource = Case | str | os.PathLike[str] | Any
"""A loaded case, a path, or a pandapower net."""


def resolve_case(
    case: CaseSource,
    contingencies: Contingencies,
    rules: str | None = None,
    subsystems: Choice = None,
    monitor: Choice = None,
) -> Case:
    if not isinstance(case, Case):
        return load_case(case, contingencies, rules=rules, subsystems=subsystems, monitor=monitor)
    if subsystems is not None or monitor not in (None, "all"):
        raise InputError(
            Fault("A loaded case already has its limits", "Give subsystems and monitor to load_case")
        )
    if rules not in (None, case.grid.rules):
        raise InputError(
            Fault(f"The loaded case already has the {case.grid.rules} rules", "Give rules to load_case")
        )
    if contingencies is None:
        return case
    findings = Findings()
    if (labels := labels_in(contingencies)) is not None:
        outages = labelled_outages(labels, case.outages, case.grid, case.source, findings)
    elif isinstance(contingencies, str) and contingencies in KEYWORDS:
        outages = select_outages(case.grid, contingencies, case.source, findings)
    else:
        raise InputError(Fault("A loaded case already has its outages", "Give contingencies to load_case"))
    return replace(
        case, outages=outages, warnings=case.warnings + findings.warnings, left_out=tuple(findings.left_out)
    )
