"""Outage lists: read from files, or made from the grid."""
