"""Every cell of the three tables of Pázman and Pronzato (2014)."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from problems import BOX2, BOX3, BOX4, CORNERS, EX2, EX3, EX4, GRID4, area, peak, peak_time
from problems import concentration as one_compartment
from problems import cubic as two_factors

import pyomo_design as od

TABLES = json.loads((Path(__file__).parents[1] / "data/paper_cells.json").read_text("utf-8"))[
    "tables"
]
EXAMPLES = {
    "example_2": (two_factors, EX2, BOX2, CORNERS),
    "example_3": (one_compartment, EX3, BOX3, None),
    "example_4": (one_compartment, EX4, BOX4, GRID4),
}
INTEREST = {"1": area, "2": peak_time, "3": peak}
CURVATURES = {"C_par": "parametric", "C_int": "intrinsic", "C_tot": "total"}
ROWS = [(example, name) for example, table in TABLES.items() for name in table["designs"]]


def cells(example, name, kind):
    table = TABLES[example]
    return dict(zip(table["columns"], table["designs"][name][kind], strict=False))


def printed_design(example, name):
    row = TABLES[example]["designs"][name]
    points = pd.DataFrame(row["support"], columns=list(EXAMPLES[example][1].factors))
    return od.Design(points, row["weights"])


def computed(example, design, column):
    _, model, region, candidates = EXAMPLES[example]
    if column in CURVATURES:
        return getattr(od.curvature(model, design), CURVATURES[column])
    if column[-1] in INTEREST and column != "det13":
        g = INTEREST[column[-1]]
        criterion = od.COptimal(model, g) if column[0] == "c" else od.ExtendedC(model, region, g)
    else:
        criterion = {
            "det13": od.DOptimal(model),
            "lambda_min": od.EOptimal(model),
            "eE": od.ExtendedE(model, region),
            "eG": od.ExtendedG(model, region),
        }[column]
    value = od.evaluate(criterion, design, candidates=candidates, prove=False).value
    # The tables take the cube root of the determinant, whatever the number of parameters.
    return value ** (len(model.parameters) / 3) if column == "det13" else value


@pytest.mark.parametrize(("example", "name"), ROWS)
def test_a_row_has_the_recomputed_values(example, name):
    design, expected = printed_design(example, name), cells(example, name, "recomputed")
    found = {column: computed(example, design, column) for column in expected}
    assert found == {
        column: pytest.approx(value, rel=1e-3, abs=0 if value else 1e-8)
        for column, value in expected.items()
    }


def test_27_of_the_258_cells_differ_from_print_and_each_is_explained():
    total, differing = 0, 0
    for example, name in ROWS:
        printed, recomputed = (cells(example, name, kind) for kind in ("printed", "recomputed"))
        off = {c for c in printed if printed[c] != pytest.approx(recomputed[c], rel=0.01, abs=1e-8)}
        assert off == set(TABLES[example]["designs"][name]["witnesses"])
        total, differing = total + len(printed), differing + len(off)
    assert (total, differing) == (258, 27)


def witnesses(kind):
    return [
        (example, name, column, np.array(witness))
        for example, name in ROWS
        for column, witness in TABLES[example]["designs"][name]["witnesses"].items()
        if column.startswith(kind)
    ]


@pytest.mark.parametrize(("example", "name", "column", "theta"), witnesses("e"))
def test_a_parameter_value_scores_below_the_printed_minimum(example, name, column, theta):
    response, model, _, candidates = EXAMPLES[example]
    design, nominal = printed_design(example, name), np.array(list(model.nominal.values()))

    def change(points):
        columns = points.to_numpy().T
        return response(*columns, *theta) - response(*columns, *nominal)

    if column == "eE":
        distance = np.linalg.norm(theta - nominal)
    elif column == "eG":
        distance = abs(change(candidates)).max()
    else:
        distance = area(*theta) - area(*nominal)
    score = design.weights @ change(design.points) ** 2 / distance**2
    assert score < 0.99 * cells(example, name, "printed")[column]
    assert score == pytest.approx(cells(example, name, "recomputed")[column], rel=1e-3)


@pytest.mark.parametrize(("example", "name", "column", "direction"), witnesses("C_"))
def test_a_direction_bends_more_than_the_printed_maximum(example, name, column, direction):
    response, model, _, _ = EXAMPLES[example]
    design, nominal = printed_design(example, name), np.array(list(model.nominal.values()))

    def surface(move):
        return np.sqrt(design.weights) * response(*design.points.to_numpy().T, *(nominal + move))

    slopes = np.transpose([surface(1e-20j * axis).imag / 1e-20 for axis in np.eye(len(nominal))])
    bend = (surface(1e-3 * direction) - 2 * surface(0) + surface(-1e-3 * direction)) / 1e-6
    along = slopes @ np.linalg.lstsq(slopes, bend)[0]
    part = {"C_par": along, "C_int": bend - along, "C_tot": bend}[column]
    score = np.linalg.norm(part) / np.linalg.norm(slopes @ direction) ** 2
    assert score > 1.01 * cells(example, name, "printed")[column]
    assert score == pytest.approx(cells(example, name, "recomputed")[column], rel=1e-3)
