"""Tables in any usual file format, as people and collars write them."""

from ssfbayes.tables.reading import read_table, read_tables
from ssfbayes.tables.table import Table

__all__ = ["Table", "read_table", "read_tables"]
