import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from scacopf.physics.outage_findings import OutageFindings, PackedFindings
from scacopf.physics.violations import LEAST_LISTED, MOST_LISTED, ROW, Finding


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(0, 30) | st.integers(0, MOST_LISTED), max_size=12))
def test_lists_are_cut_no_more_than_needed_in_any_order(counts):
    findings = OutageFindings()
    for outage, count in enumerate(counts):
        findings.put(PackedFindings.of({outage: Finding(0.0, 0.0, 0.0, count, np.zeros(count, ROW))}))
    totals = np.minimum.outer(np.arange(MOST_LISTED + 1), np.array(counts, dtype=int)).sum(axis=1)
    most = max(np.flatnonzero(totals <= MOST_LISTED)[-1], LEAST_LISTED)
    assert [len(finding.worst) for finding in findings.values()] == [min(count, most) for count in counts]
