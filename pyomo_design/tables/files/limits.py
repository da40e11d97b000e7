"""How large a file may be. Reading one takes up to about ten times its size in memory."""

MAX_BYTES = 500_000_000
"""Of a file, and of a workbook once it is unpacked."""

MAX_COLUMNS = 16_384
"""As many as a sheet has in Excel."""

MAX_SHEET_CELLS = 20_000_000
"""From A1 to the last row and column in use. An empty cell takes memory too."""

SMALLER = "Save only the rows and columns that are needed."
