"""The algorithm alone, with no files and no printing. `search.py` has its outer loop."""
