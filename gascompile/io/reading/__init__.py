"""Data files as series: from bytes to a grid of cells, to a table in it, to rows in time order."""

from gascompile.io.reading.table import Table, read

__all__ = ["Table", "read"]
