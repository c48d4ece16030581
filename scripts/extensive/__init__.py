"""The whole problem as one program for Ipopt: the reference in tests and benchmarks."""
