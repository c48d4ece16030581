"""Flows, their derivatives, the response rules and the score. Each formula stands here once."""
