import numpy as np
import pytest
from problems import BOX2, BOX3, CORNERS, EX2, EX3, GRID3, cubic, decay
from scipy.optimize import linprog

import pyomo_design as od

NOMINALS = [{"a": 0.125, "b": 0.125}, {"a": -0.5, "b": 0.75}, {"a": 0.75, "b": -0.25}]
DECAY = od.Regression(lambda time, rate: np.exp(-rate * time), {"rate": 1.0})
TIMES = np.arange(1, 41) / 10


def test_example_2_over_three_nominal_values(solver):
    criterion = od.ExtendedE(EX2, BOX2, worst_case_over=od.FiniteSet(NOMINALS))
    result = od.optimize(criterion, CORNERS, solver=solver)
    assert (result.value, result.proved) == (pytest.approx(0.00486817, rel=1e-5), True)


def test_example_2_over_its_region_has_a_pair_of_twins():
    result = od.optimize(od.ExtendedE(EX2, BOX2, worst_case_over=BOX2), CORNERS)
    assert (result.status, result.value) == ("not_identifiable", 0)
    pair, (x1, x2) = result.worst_case.iloc[0], CORNERS.to_numpy().T
    one, other = pair[["a", "b"]].to_numpy(), pair[["nominal_a", "nominal_b"]].to_numpy()
    assert abs(one - other).max() > 0.01
    assert cubic(x1, x2, *one) == pytest.approx(cubic(x1, x2, *other), abs=1e-8)


def test_example_3_over_its_region():
    result = od.optimize(od.ExtendedE(EX3, BOX3, worst_case_over=BOX3), GRID3, prove=False)
    assert (result.status, result.value) == ("optimal", pytest.approx(0.154672, rel=1e-5))
    nominals = result.worst_case[["nominal_a", "nominal_ke", "nominal_ka"]].to_numpy()
    assert np.isclose(nominals, [16, 0.08, 6]).all(1).any()


@pytest.mark.parametrize(
    "criterion",
    [
        lambda model, region, **more: od.ExtendedE(model, region, K=0.5, **more),
        lambda model, region, **more: od.ExtendedC(model, region, lambda a, rate: a / rate, **more),
        lambda model, region, **more: od.ExtendedG(model, region, K=2, over=TIMES[::5], **more),
        lambda model, region, **more: od.AOptimal(model, **more),
    ],
)
def test_a_worst_case_is_the_least_over_its_nominal_values(criterion):
    model = od.Regression(decay, {"a": 1, "rate": 1})
    region, design = od.Box({"a": (0.5, 2), "rate": (0.3, 2)}), od.Design([0.1, 1, 3])
    nominals = od.grid(a=[0.8, 1.5], rate=[0.5, 1, 1.5])

    def value(model, **more):
        return od.evaluate(criterion(model, region, **more), design, prove=False).value

    least = min(value(model.with_nominal(row)) for row in nominals.to_dict("records"))
    assert value(model, worst_case_over=od.FiniteSet(nominals)) == pytest.approx(least, rel=1e-7)
    box = od.Box({"a": (0.8, 1.5), "rate": (0.5, 1.5)})
    assert 0.97 * least < value(model, worst_case_over=box) <= least * (1 + 1e-7)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("whole", [False, True])
def test_with_one_parameter_a_classical_worst_case_is_an_lp(standardize, whole):
    rates = np.linspace(0.3, 3, 1001 if whole else 4)
    h = (TIMES * np.exp(-rates[:, None] * TIMES)) ** 2
    h /= h.max(1, keepdims=True) if standardize else 1
    lp = linprog([0] * 40 + [-1], np.c_[-h, np.ones(len(h))], 0 * rates, [[1] * 40 + [0]], [1])
    over = od.Box({"rate": (0.3, 3)}) if whole else od.FiniteSet({"rate": rates})
    criterion = od.DOptimal(DECAY, worst_case_over=over, standardize=standardize)
    result = od.optimize(criterion, TIMES)
    assert (result.status, result.value) == ("optimal", pytest.approx(-lp.fun, rel=2e-5))
    assert result.proved != whole
