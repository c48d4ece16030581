"""Holds the N-1 table of `assess` against the power flows of another program."""

from dataclasses import dataclass

import pandas as pd

import scacopf

VOLTAGE_TOLERANCE, OVERLOAD_TOLERANCE = 1e-4, 0.1
"""In per unit and in percent: the most that the product lets pass as no violation."""


@dataclass(frozen=True)
class Reference:
    """A power flow. Each table has a `value` per element, with its limits `low` and `high`."""

    buses: pd.DataFrame
    """By number."""
    branches: pd.DataFrame
    """By circuit, in percent of the rating, with the `error` that is allowed."""

    def is_violated(self):
        """None where a value lies within the product's tolerance of its limit."""
        v, loading = self.buses, self.branches
        beyond = pd.concat([v.low - v.value, v.value - v.high])
        overload = loading.value - 100
        if (beyond > VOLTAGE_TOLERANCE + 1e-6).any() or (overload > OVERLOAD_TOLERANCE + loading.error).any():
            return True
        return (
            None if (beyond > VOLTAGE_TOLERANCE - 1e-6).any() or (overload > -loading.error).any() else False
        )


def assess(source, folder, contingencies="n-1"):
    """With every voltage and loading in the N-1 table."""
    options = scacopf.Options(contingencies=contingencies, workers=1, voltage_margin=10, threshold=1e-9)
    return scacopf.assess(source, None, folder, options)


def assert_agreement(result, references):
    """`references` are by label, with "" for the base case. None says that there is no power flow."""
    if references[""] is None:
        assert result.secure is False and any("No power flow keeps" in each for each in result.warnings)
        return
    counts = result.outages.set_index("outage").violations.to_dict()
    counts[""] = int((result.violations.outage == "").sum())
    tables, verdicts = dict(list(result.n_minus_1.groupby("outage"))), []
    for label, reference in references.items():
        rows = tables[label]
        assert ("voltage collapse" in set(rows.quantity)) == (reference is None), label
        if reference is not None:
            _assert_same_values(rows, reference, label)
        verdicts.append(True if reference is None else reference.is_violated())
        assert verdicts[-1] in (None, counts[label] > 0), label
        assert rows.violated.any() == (counts[label] > 0), label
    if any(verdicts):
        assert result.secure is False and not result.verdict.startswith("Secure")
    elif None not in verdicts and references.keys() == counts.keys() and len(counts) > 1:
        assert result.secure and result.verdict.startswith("Secure")


def _assert_same_values(rows, reference, label):
    voltages = rows[rows.quantity == "voltage"].groupby("bus").value.first()
    _assert_close(voltages, reference.buses.assign(error=1e-6), label)
    loaded = rows[rows.quantity == "loading"]
    loadings = loaded.value.groupby(loaded.element.str.extract(r"circuit (\w+)")[0]).max()
    _assert_close(loadings, reference.branches, label)


def _assert_close(found, expected, label):
    """The N-1 table has no row for a value of zero."""
    found = found.reindex(expected.index, fill_value=0.0)
    wrong = ~((found - expected.value).abs() <= expected.error)
    assert not wrong.any(), f"{label}\n{expected.assign(found=found, off=found - expected.value)[wrong]}"
