"""A checkpoint survives a kill and a full disk, and nothing in it is trusted."""

import errno
import json
import math
import os

import numpy as np
import pandas as pd
import pytest
from problems import BOX2, BOX3, CORNERS, EX2, EX3, GRID3, LINE, PARABOLA, cubic
from stopping import OPTIMUM3, child

import pyomo_design as od

E2, OPTIMUM2 = od.ExtendedE(EX2, BOX2), 0.00877859
D, OPTIMUM_D = od.DOptimal(PARABOLA), (4 / 27) ** (1 / 3)


class Trace(od.Criterion):
    def linearize(self, points, weights):
        slopes = (1 + points["x"] ** 2).to_numpy()
        return slopes @ weights, slopes


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def check_optimum(result, optimum):
    assert result.status == "optimal"
    assert (result.value, result.bound) == pytest.approx((optimum, optimum), rel=1e-5)


def test_a_killed_run_resumes(path):
    code = """
        import os, sys, time
        from problems import *

        saves = [0]

        def wait(row):
            saves.append(os.stat(sys.argv[1]).st_mtime_ns)
            if saves[-1] == saves[-2]:  # A slow disk is written less often.
                time.sleep(2)
            elif row.gap < 1e-2:
                print(row.value)
                time.sleep(100)

        od.optimize(od.ExtendedE(EX3, BOX3), GRID3, checkpoint=sys.argv[1], callback=wait)
    """
    with child(code, path) as process:
        reached = float(process.stdout.readline())
        process.kill()
        assert process.wait() != 0
    assert [file.name for file in path.parent.iterdir()] == ["run.json"]
    fresh = od.optimize(od.ExtendedE(EX3, BOX3), GRID3, max_iterations=1, prove=False)
    resumed = od.optimize(od.ExtendedE(EX3, BOX3), GRID3, checkpoint=path)
    check_optimum(resumed, OPTIMUM3)
    assert resumed.history["value"][0] > 0.99 * reached > fresh.value
    assert resumed.history["cuts"][0] > fresh.history["cuts"][0]


@pytest.mark.parametrize(
    ("criterion", "space", "optimum"),
    [(E2, CORNERS, OPTIMUM2), (D, od.Box({"x": (-1, 1)}), OPTIMUM_D), (Trace(PARABOLA), LINE, 2)],
    ids=["extended", "continuous", "own criterion"],
)
def test_a_finished_run_resumes_at_its_end(path, criterion, space, optimum):
    od.optimize(criterion, space, checkpoint=str(path))
    again = od.optimize(criterion, space, checkpoint=path)
    check_optimum(again, optimum)
    assert again.history["value"][0] == pytest.approx(optimum, rel=1e-5)


def test_an_exact_design_is_not_lost_by_a_resumed_run_that_is_killed_early(path):
    od.optimize(D, LINE, runs=4, checkpoint=path)
    with pytest.raises(ZeroDivisionError):
        od.optimize(D, LINE, runs=4, checkpoint=path, callback=lambda row: 1 / 0)
    counts = 4 * np.array(json.loads(path.read_text())["design"]["weights"])
    assert counts == pytest.approx(counts.round())


@pytest.mark.parametrize(
    "levels",
    [["süß", "1"], [True, False], pd.to_datetime(["2026-01-01", "2026-02-01"])],
    ids=["text", "truth values", "dates"],
)
def test_factors_that_are_not_numbers(path, levels):
    def response(x, kind, a, b):
        return np.where(kind == kind_a, a, b) * x

    kind_a = levels[0]
    criterion = od.DOptimal(od.Regression(response, {"a": 1, "b": 1}))
    table = pd.DataFrame({"x": [1, 1, 2, 2], "kind": [*levels, *levels]})
    for _ in range(2):
        check_optimum(od.optimize(criterion, table, checkpoint=path), 2)


def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path):
    for bad in (tmp_path / "missing" / "run.json", tmp_path, ""):
        with pytest.raises(od.InputError, match=r"cannot be (written|read)|must be a file"):
            od.optimize(D, LINE, checkpoint=bad, callback=pytest.fail)


def test_a_disk_that_fills_up_costs_neither_the_run_nor_the_last_checkpoint(path, monkeypatch):
    kept = []

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_disk(row):
        if row.iteration == 2:
            kept.append(path.read_bytes())
            monkeypatch.setattr(os, "fsync", full)

    result = od.optimize(E2, CORNERS, checkpoint=path, callback=fill_disk)
    check_optimum(result, OPTIMUM2)
    assert "the checkpoint is out of date" in result.message
    assert "No space left" in result.message
    assert [file.read_bytes() for file in path.parent.iterdir()] == kept


def test_a_file_of_another_kind_is_refused_and_left_alone(path):
    od.optimize(E2, CORNERS, checkpoint=path, max_iterations=1)
    whole = path.read_bytes()
    od.save(od.Design({"x": [0]}), path)
    for content, message in [
        (path.read_bytes(), "holds a design"),
        (whole, "another problem"),
        (whole[:-50], "cut off"),
        (b"my notes", "not a pyomo_design file"),
    ]:
        path.write_bytes(content)
        with pytest.raises(od.InputError, match=message):
            od.optimize(D, LINE, checkpoint=path)
        assert path.read_bytes() == content


@pytest.mark.parametrize(
    "other",
    [
        od.ExtendedE(EX2, od.Box({"a": (-9, 9), "b": (-9, 9)})),
        od.ExtendedE(od.Regression(lambda x1, x2, a, b: a * x1 + b * x2, dict(EX2.nominal)), BOX2),
        od.ExtendedE(od.Regression(cubic, {"a": 0.5, "b": -0.25}), BOX2),
        od.EOptimal(EX2),
    ],
    ids=["region", "response", "nominal values", "criterion"],
)
def test_the_cuts_of_a_similar_problem_are_rebuilt(path, other):
    small = od.ExtendedE(EX2, od.Box({"a": (-0.5, 1), "b": (-0.5, 1)}))
    od.optimize(other, CORNERS, checkpoint=path, prove=False, max_iterations=4)
    resumed = od.optimize(small, CORNERS, checkpoint=path, prove=False)
    check_optimum(resumed, od.optimize(small, CORNERS, prove=False).value)


def with_numbers(item, change):
    if isinstance(item, dict):
        return {key: with_numbers(value, change) for key, value in item.items()}
    if isinstance(item, list):
        return [with_numbers(value, change) for value in item]
    return change(item) if isinstance(item, float) else item


CHANGES = {
    "smaller": lambda x: x / 100,
    "tiny": lambda x: x * 1e-161,
    "huge": lambda x: x * 1e200,
    "zero": lambda x: 0.0,
    "NaN": lambda x: math.nan,
    "text": lambda x: "one",
    "nested": lambda x: [x],
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("criterion", "table", "optimum"),
    [(od.AOptimal(PARABOLA), LINE, 3 / 8), (E2, CORNERS, OPTIMUM2), (Trace(PARABOLA), LINE, 2)],
    ids=["A", "extended", "own criterion"],
)
def test_a_tampered_file_is_refused_or_harmless(path, criterion, table, optimum, change):
    od.optimize(criterion, table, checkpoint=path, max_iterations=1, prove=False)
    saved = json.loads(path.read_text())
    for part in ("cuts", "design"):
        path.write_text(json.dumps(saved | {part: with_numbers(saved[part], CHANGES[change])}))
        try:
            result = od.optimize(criterion, table, checkpoint=path, prove=False)
        except od.InputError as error:
            assert f"{path} is damaged" in str(error)  # noqa: PT017
        else:
            check_optimum(result, optimum)
