"""Whether a classical criterion is enough."""

import numpy as np
import pytest
from problems import BOX2, CORNERS, EX2, PARABOLA

import pyomo_design as od

NOMINALS_2 = od.FiniteSet({"a": [0.125, -0.5, 0.75], "b": [0.125, 0.75, -0.25]})


def test_screening_example_2_calls_for_the_worst_case_design():
    found = od.screen(od.ExtendedE(EX2, BOX2), CORNERS, nominals=NOMINALS_2, prove=False)
    assert found.verdict == "extended"
    first = [0.125, 0.125, 0.00877859, 0.367395, 0.00877859 / 0.367395]
    assert found.table.iloc[0].tolist() == pytest.approx(first, rel=1e-4)
    assert found.result.value == pytest.approx(0.00486817, rel=1e-5)
    assert found.design == found.result.design
    assert "extended" in repr(found).splitlines()[0]


def test_screening_compares_g_with_one_over_p():
    nominal = od.FiniteSet([EX2.nominal])
    found = od.screen(od.ExtendedG(EX2, BOX2), CORNERS, nominals=nominal, prove=False)
    assert found.table[["extended", "classical"]].iloc[0].tolist() == pytest.approx(
        [1 / 3, 1 / 2], rel=1e-5
    )
    assert found.verdict == "extended"
    lenient = od.screen(od.ExtendedG(EX2, BOX2), CORNERS, nominals=nominal, threshold=0.6)
    assert (lenient.verdict, lenient.result.value) == ("classical", pytest.approx(0.5, rel=1e-5))


CUBE = od.Box(dict.fromkeys(PARABOLA.parameters, (-1, 2)))


@pytest.mark.parametrize(
    ("criterion", "value", "weights"),
    [
        (od.ExtendedE(PARABOLA, CUBE), 1 / 5, [0.2, 0.6, 0.2]),
        (od.ExtendedG(PARABOLA, CUBE), 1 / 3, [1 / 3] * 3),
        (od.ExtendedC(PARABOLA, CUBE, lambda b2: b2), 1 / 4, [0.25, 0.5, 0.25]),
    ],
    ids=["E", "G", "c"],
)
def test_a_linear_model_passes_the_screening(criterion, value, weights):
    found = od.screen(criterion, {"x": [-1, -0.5, 0, 0.5, 1]}, nominals=2, prove=False)
    assert found.verdict == "classical"
    assert found.table[["extended", "classical"]].to_numpy() == pytest.approx(value, rel=1e-5)
    drawn = found.table[list(PARABOLA.parameters)].to_numpy()
    assert ((drawn > -1) & (drawn < 2)).all()
    assert found.design.weights == pytest.approx(weights, abs=2e-3)


def test_the_seed_decides_the_nominal_values():
    model = od.Regression(lambda x, rate: np.exp(-rate * x), {"rate": 1})
    criterion = od.ExtendedE(model, od.Box({"rate": (0.2, 3)}))
    first, again, other = (
        od.screen(criterion, [0.3, 1, 3], nominals=2, seed=seed).table for seed in (4, 4, 5)
    )
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: od.screen(od.DOptimal(EX2), CORNERS), "ExtendedE"),
        (lambda: od.screen(od.ExtendedE(EX2, od.Ball(1)), CORNERS), "FiniteSet"),
        (lambda: od.screen(od.ExtendedE(EX2, BOX2), CORNERS, threshold=80), "at most 1"),
        (lambda: od.screen(od.ExtendedE(EX2, BOX2), CORNERS, max_iterations=1), "iteration_limit"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(od.InputError, match=message):
        call()
