"""Tables from files."""

import os

import pandas as pd


def read_table(path: str | os.PathLike[str], *, sheet: str | int | None = None) -> pd.DataFrame:
    raise NotImplementedError
