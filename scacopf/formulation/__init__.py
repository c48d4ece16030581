"""The grid's equations as pieces of a nonlinear program, shared by the base case and the outages."""
