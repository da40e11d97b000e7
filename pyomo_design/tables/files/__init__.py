"""Tables from files, as people and spreadsheets save them."""

from .reading import read_table

__all__ = ["read_table"]
