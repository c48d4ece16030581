"""The second stage: the best response to one outage, its value and how that depends on the base case."""
