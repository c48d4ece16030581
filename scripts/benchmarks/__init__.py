"""The parts of the benchmark. Each has `measure`, which yields rows, and `tables`, which shows them."""

# First, because lightsim2grid (which pandapower imports) loads its own KLU with global symbols. Loaded after
# it, nbklu would call that KLU, and crash.
import nbklu  # noqa: F401
