"""The weights belong to the rows of the table as it was."""

import numpy as np
import pytest
from problems import decay

import pyomo_design as od

DECAY = od.Regression(decay, {"a": 1, "rate": 1})
D = od.DOptimal(DECAY)
TIMES, SPACE = np.linspace(0, 3, 7), od.Box({"time": (0, 3)})


@pytest.mark.parametrize(
    "edit",
    [
        lambda table: table[::-1],
        lambda table: table[::-1].reset_index(drop=True),
        lambda table: table * 2,
        lambda table: table[:3],
    ],
)
def test_moved_candidates_are_refused(edit):
    m = od.build_model(D, TIMES)
    original, m.candidates = m.candidates, edit(m.candidates)
    for use in (od.solve, lambda m: od.weighted_sum(m, "time")):
        with pytest.raises(od.InputError, match="Build a new model"):
            use(m)
    m.candidates = original.assign(note="kept")
    result = od.solve(m)
    assert result.value == pytest.approx(np.exp(-1) / 2)
    assert set(result.design.points["note"]) == {"kept"}
