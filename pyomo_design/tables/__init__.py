"""Tables as people have them, turned into clean frames and arrays."""

from .cells import as_array, as_numbers, cleaned, distinct, first_text
from .frames import (
    Table,
    aligned,
    as_frame,
    as_points,
    column,
    filled_rows,
    frame_without_blanks,
    is_filler,
    is_frame,
    matches,
    read_points,
    unread_frame,
    with_columns,
)

__all__ = [
    "Table",
    "aligned",
    "as_array",
    "as_frame",
    "as_numbers",
    "as_points",
    "cleaned",
    "column",
    "distinct",
    "filled_rows",
    "first_text",
    "frame_without_blanks",
    "is_filler",
    "is_frame",
    "matches",
    "read_points",
    "unread_frame",
    "with_columns",
]
