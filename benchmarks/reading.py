"""Time `read_table` against `read_csv`, which is told the format of each file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import in_turn, table

import pyomo_design as od

ROWS = 1_000_000


def numbers():
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "dose": random.uniform(0, 10, ROWS).round(4),
            "time": random.uniform(0, 24, ROWS),
            "cost": random.integers(10, 50_000, ROWS),
        }
    )


def labelled():
    return numbers().assign(site=np.resize(["Brno", "Graz", "Zürich", "Orléans"], ROWS))


def named():
    return numbers().assign(name=[f"run {row}" for row in range(ROWS)])


def grouped():
    frame = labelled()
    return frame.assign(cost=[f"{cost:,}".replace(",", ".") for cost in frame["cost"]])


EUROPEAN = {"sep": ";", "decimal": ","}
CASES = {
    "Three columns of numbers": (numbers, {}, {}),
    "The same with a column of labels": (labelled, {}, {}),
    "The same with a name for each row": (named, {}, {}),
    "Labels, tabs, UTF-16": (labelled, {"sep": "\t", "encoding": "utf-16"}, {}),
    "Labels, semicolons, decimal commas, cp1252": (labelled, EUROPEAN | {"encoding": "cp1252"}, {}),
    "Labels, decimal commas, thousands points": (grouped, EUROPEAN, {"thousands": "."}),
}


def row(name):
    make, form, more = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        make().to_csv(path, index=False, **form)
        jobs = (lambda: od.read_table(path), lambda: pd.read_csv(path, **form, **more))
        pd.testing.assert_frame_equal(*(job() for job in jobs))
        (ours, theirs), _ = in_turn(*(lambda job=job: len(job()) for job in jobs))
    return f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.1f}"


if __name__ == "__main__":
    table(["A million rows", "`read_table`", "`read_csv`", "Ratio"], CASES, row)
