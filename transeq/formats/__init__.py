"""One reader for each format, all giving the same checked tables."""

from transeq.formats.read import Inputs, read_inputs, read_tables

__all__ = ["Inputs", "read_inputs", "read_tables"]
