"""The parts of the benchmark. Each has `measure`, which yields rows, and `tables`, which shows them."""
