"""Every call that only some operating systems have, each with a fallback from the standard library.

The bottom layer: it imports nothing of the package, and no numerical library. Where it can, it asks whether a
name exists and not which system this is, so the fallbacks can be tested anywhere.
"""
