"""The first stage: the base case as a problem for `scacopf.optimize`."""
