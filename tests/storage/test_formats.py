"""Files of every released format open. The samples are as the releases wrote them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from problems import BOX2, CORNERS, EX2

import pyomo_design as od

FORMAT_1, FORMAT_2 = (Path(__file__).parents[1] / "data" / f"format-{n}" for n in (1, 2))


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_a_design(folder):
    design = od.load(folder / "design.json")
    points = design.points
    assert design.counts.tolist() == [1, 2, 4]
    assert design.weights.tolist() == [1 / 7, 2 / 7, 4 / 7]
    assert (points.index.name, points.index.tolist()) == ("návštěva", ["α", "β", "β"])
    assert points["time"].tolist() == [0.1 + 0.2, 1.4, 21.2]
    assert points["form"].tolist() == ["錠剤", "syrup", "錠剤"]
    assert points["form"].dtype == pd.CategoricalDtype(["錠剤", "gel", "syrup"], ordered=True)
    assert points["cost"].array.equals(pd.array([10, None, 30], dtype="Int16"))
    assert str(points["start"].iloc[0]) == "2024-07-01 08:00:00+02:00"
    assert points["wait"].iloc[2] == pd.Timedelta(minutes=90)
    assert list(map(repr, points[7])) == ["1.0", "'1'", "(True, None)"]


def test_a_result_of_format_1():
    """A line on doses 0 and 1, with a mean dose of at most b = 0.2: the value is √(b − b²)."""
    result = od.load(FORMAT_1 / "result.json")
    assert (result.status, result.solver, result.proved) == (od.Status.optimal, "highs", True)
    assert [result.value, result.bound, result.lower] == pytest.approx([0.4] * 3, rel=1e-5)
    assert result.design.points["dose"].tolist() == [0, 1]
    assert result.design.weights == pytest.approx([0.8, 0.2])
    assert result.shadow_prices["budget"] == pytest.approx(0.75, rel=1e-3)
    assert result.history["bound"].iloc[-1] == result.bound


def test_a_result_of_format_2():
    """Two lines on doses 0 and 1, whose D is half their runs, share a budget of 20.

    A child costs 2, and their study must reach 2. That leaves 12 runs for the adults.
    """
    result = od.load(FORMAT_2 / "result.json")
    assert (result.status, result.value) == ("optimal", pytest.approx(6))
    assert list(result.designs) == ["adults", "children"]
    assert result.amounts["adults"].to_dict() == pytest.approx({"none": 6, "full": 6})
    assert result.amounts["children"].to_dict() == pytest.approx({"none": 2, "full": 2})
    assert result.designs["children"].points["dose"].tolist() == [0, 1]
    assert result.constraints["used"].to_dict() == pytest.approx({"budget": 20, "floor": 2})
    assert result.shadow_prices.to_dict() == pytest.approx({"budget": 0.5, "floor": -2})


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_a_checkpoint(folder, tmp_path):
    """The paper's example 2, with a criterion of each kind. Afresh, one iteration gives 0.006."""
    m = od.build_model(od.ExtendedE(EX2, BOX2), CORNERS)
    others = {
        "response": od.ExtendedG(EX2, BOX2),
        "sum": od.ExtendedC(EX2, BOX2, lambda a, b: a + b),
        "volume": od.DOptimal(EX2),
        "robust": od.AOptimal(EX2, worst_case_over=od.Box({"a": (0.1, 0.2), "b": (0.1, 0.2)})),
    }
    for name, criterion in others.items():
        od.add_criterion(m, name, criterion).t.setlb(1e-4)
    path = shutil.copy(folder / "checkpoint.json", tmp_path)
    result = od.solve(m, checkpoint=path, max_iterations=1, prove=False)
    assert (result.value, result.bound) == pytest.approx((0.00877859, 0.00877859), rel=1e-5)
    assert result.history["cuts"][0] > 500  # The file has over 530.
