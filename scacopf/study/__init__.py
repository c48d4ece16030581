"""Whole runs, from a case to the files of a run folder."""
