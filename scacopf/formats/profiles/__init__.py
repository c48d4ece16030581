"""Profiles of load and available power, stores and scenarios, from tables in files or DataFrames."""
