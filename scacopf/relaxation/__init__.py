"""Convex relaxations of the base case, whose dual values are lower bounds on the score."""
