"""The documented path of `write_case`, which writes a case as the competition's four files."""

from scacopf.formats.psse.writer import write_case, write_outages

__all__ = ["write_case", "write_outages"]
