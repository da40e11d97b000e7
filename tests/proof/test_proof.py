import numpy as np
import pytest
from dense import least_h
from problems import (
    BOX2,
    BOX3,
    BOX4,
    CORNERS,
    EX2,
    EX3,
    EX4,
    GRID3,
    GRID4,
    HARD,
    area,
    concentration,
    decay,
    peak,
    peak_time,
)

import pyomo_design as od
from pyomo_design.criteria.criterion import bind
from pyomo_design.criteria.oracle import Context
from pyomo_design.design import as_measure
from pyomo_design.proof.branching import AUTO_BUDGET, Budget
from pyomo_design.proof.enclosure import Enclosure

EXAMPLES = {
    "2 E": (lambda: od.ExtendedE(EX2, BOX2), CORNERS),
    "2 c": (lambda: od.ExtendedC(EX2, BOX2, lambda a: a), CORNERS),
    "2 G": (lambda: od.ExtendedG(EX2, BOX2), CORNERS),
    "3 E": (lambda: od.ExtendedE(EX3, BOX3), GRID3),
    "3 area": (lambda: od.ExtendedC(EX3, BOX3, area), GRID3),
    "3 peak time": (lambda: od.ExtendedC(EX3, BOX3, peak_time), GRID3),
    "3 peak": (lambda: od.ExtendedC(EX3, BOX3, peak), GRID3),
    "3 G": (lambda: od.ExtendedG(EX3, BOX3), GRID3),
    "4 E": (lambda: od.ExtendedE(EX4, BOX4), GRID4),
    "4 c": (lambda: od.ExtendedC(EX4, BOX4, lambda ke: ke), GRID4),
    "4 G": (lambda: od.ExtendedG(EX4, BOX4), GRID4),
    "K and scale": (lambda: od.ExtendedE(EX3, BOX3, K=2, scale="nominal"), GRID3),
    "ball": (lambda: od.ExtendedE(EX2, od.Ball(1.5)), CORNERS),
    "ball, G": (lambda: od.ExtendedG(EX2, od.Ball(1.5), K=0.1), CORNERS),
    "listed nominals": (
        lambda: od.ExtendedE(EX2, BOX2, worst_case_over=od.FiniteSet([{"a": 0.125}, {"a": 1}])),
        CORNERS,
    ),
}
THREE_TIMES = od.Design({"time": [0.2, 1.4, 21]})


def assert_proved(result):
    assert result.proved
    assert result.value * (1 - 1e-4) <= result.lower <= result.value
    assert "not proved" not in str(result)


@pytest.mark.parametrize("name", EXAMPLES)
def test_optima_are_proved_by_default(name):
    criterion, candidates = EXAMPLES[name]
    result = od.optimize(criterion(), candidates)
    assert result.status == "optimal"
    assert_proved(result)


@pytest.mark.parametrize("name", HARD)
def test_hard_regions_are_proved_by_default(name):
    response, nominal, bounds, candidates = HARD[name]
    result = od.optimize(od.ExtendedE(od.Regression(response, nominal), od.Box(bounds)), candidates)
    assert_proved(result)
    assert result.lower <= least_h(response, nominal, bounds, result.design)


def test_several_responses_with_their_own_sd():
    def both(time, a, rate):
        return decay(time, a, rate), a - decay(time, a, rate)

    def in_units(time, a, rate):
        left, made = both(time, a, rate)
        return left / 0.5, made / (1 + time)

    nominal, bounds = {"a": 1.0, "rate": 0.5}, {"a": (0.5, 3), "rate": (0.1, 2)}
    regression = od.Regression(both, nominal, sd=[0.5, lambda time: 1 + time])
    design, over = od.Design({"time": [0.5, 3]}), od.grid(time=range(6))
    for criterion, form in (
        (od.ExtendedE(regression, od.Box(bounds)), {}),
        (od.ExtendedG(regression, od.Box(bounds), over=over), {"over": over}),
    ):
        found = od.evaluate(criterion, design)
        assert_proved(found)
        assert found.value == pytest.approx(
            least_h(in_units, nominal, bounds, design, **form), 1e-4
        )


def dip(b, *others):
    distance = ((b - 3.6) / 1e-7) ** 2 + sum(((x - 1) / 1e-7) ** 2 for x in others)
    return b - 2.34 * np.exp(-distance)


WELLS = {
    1: lambda x, guard, b: x * dip(b) + guard * b,
    2: lambda x, guard, b, c: (x * dip(b, c) + guard * b, c),
    3: lambda x, guard, b, c, d: (x * dip(b, c, d) + guard * b, c, d),
}


@pytest.mark.parametrize("size", WELLS)
def test_a_narrow_well_is_found_and_guarded_against(size):
    names = "bcd"[:size]
    regression = od.Regression(WELLS[size], dict.fromkeys(names, 1.0))
    criterion = od.ExtendedE(regression, od.Box(dict.fromkeys(names, (0, 5))))
    exposed = od.Design({"x": [1], "guard": [0]})
    found = od.evaluate(criterion, exposed)
    assert_proved(found)
    assert found.value == pytest.approx((0.26 / 2.6) ** 2, rel=1e-4)
    assert found.worst_case["b"].iloc[0] == pytest.approx(3.6, abs=1e-6)

    # Away from the well the first candidate scores 1 and the second 0.25; in it, 0.01 and 0.25.
    result = od.optimize(criterion, {"x": [1, 0], "guard": [0, 0.5]})
    assert_proved(result)
    assert result.value == pytest.approx(0.25, rel=1e-5)
    assert result.design.points["guard"].tolist() == [0.5]


def test_sampling_alone_misses_the_well():
    criterion = od.ExtendedE(od.Regression(WELLS[1], {"b": 1.0}), od.Box({"b": (0, 5)}))
    found = od.evaluate(criterion, od.Design({"x": [1], "guard": [0]}), prove=False)
    assert (found.value, found.proved, found.lower) == (pytest.approx(1), False, None)
    assert "found by search" in str(found)


def test_a_finite_region_is_proved_by_enumeration():
    rivals = [{"a": 20, "ke": 0.05, "ka": 4}, {"a": 25, "ke": 0.07, "ka": 5}]
    found = od.evaluate(od.ExtendedE(EX3, od.FiniteSet(rivals)), THREE_TIMES)
    time, nominal = np.array([0.2, 1.4, 21]), np.array([21.8, 0.05884, 4.298])
    expected = min(
        np.mean((concentration(time, *theta) - concentration(time, *nominal)) ** 2)
        / np.sum((theta - nominal) ** 2)
        for theta in np.array([list(rival.values()) for rival in rivals])
    )
    assert_proved(found)
    assert found.value == pytest.approx(expected, rel=1e-10)


def test_a_small_worst_case_over_a_box_is_proved():
    region = od.Box({"rate": (0.5, 2)})
    regression = od.Regression(lambda time, rate: np.exp(-rate * time), {"rate": 1.0})
    criterion = od.ExtendedE(regression, region, worst_case_over=region)
    found = od.evaluate(criterion, od.Design({"time": [1.0]}))
    assert_proved(found)
    assert found.value == pytest.approx(np.exp(-4), rel=1e-6)  # the least slope, squared


def test_a_black_box_is_never_proved():
    regression = od.Regression(lambda x, b: x * b if b > 0 else 0.0, {"b": 1.0})
    criterion, design = od.ExtendedE(regression, od.Box({"b": (0.5, 2)})), od.Design({"x": [1]})
    found = od.evaluate(criterion, design)
    assert (found.value, found.proved, found.lower) == (pytest.approx(1), False, None)
    assert "not proved" in str(found)
    with pytest.raises(od.InputError, match="prove=True cannot be met"):
        od.evaluate(criterion, design, prove=True)


def test_a_budget_that_runs_out_leaves_a_true_and_repeatable_bound(monkeypatch):
    monkeypatch.setattr("pyomo_design.proof.branching.AUTO_BUDGET", 1e7)
    criterion = od.ExtendedE(EX3, BOX3)
    one, other = (od.evaluate(criterion, THREE_TIMES) for _ in range(2))
    assert not one.proved
    assert one.lower == other.lower < one.value * (1 - 1e-4)
    assert_proved(od.evaluate(criterion, THREE_TIMES, prove=True))


def test_a_proof_that_will_not_close_is_given_up_early(monkeypatch):
    spent, test = [], Enclosure.test
    monkeypatch.setattr(Enclosure, "test", lambda *given: spent.append(test(*given)) or spent[-1])
    found = od.evaluate(od.ExtendedE(EX3, BOX3, worst_case_over=BOX3), THREE_TIMES)
    assert not found.proved
    assert sum(verdict.work for verdict in spent) < AUTO_BUDGET / 8


@pytest.mark.parametrize(
    ("response", "nominal", "x"),
    [
        (lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5), (636.4, 2.081e-4), [240, 760]),
        (lambda x, a, b, c: a * np.exp(b / (x + c)), (5.61e-3, 6181, 345.2), [50, 80, 125]),
    ],
)
def test_the_changes_next_to_the_nominal_value_keep_their_digits(response, nominal, x):
    """NIST's Misra1c and MGH10. Over a saturated design's own points, G is the least weight."""
    nominal = dict(zip("abc", nominal, strict=False))
    region = od.Box({name: (0.8 * value, 1.2 * value) for name, value in nominal.items()})
    criterion = od.ExtendedG(od.Regression(response, nominal), region, over=od.grid(x=x))
    found = od.evaluate(criterion, od.Design({"x": x}))
    assert_proved(found)
    assert found.value == pytest.approx(1 / len(x))


def test_known_information_and_a_lack_of_fit_are_proved():
    line = od.Regression(lambda x, a, b: a + b * x, {"a": 0.0, "b": 0.0})
    region, ends = (
        od.Box(dict.fromkeys("ab", (-2, 3))),
        od.Design({"x": [-1, 0, 1]}, [0.25, 0.5, 0.25]),
    )
    informed = od.evaluate(od.ExtendedE(line, region, known=np.diag([0, 0.25])), ends)
    misfit = od.evaluate(
        od.TOptimal(od.Regression(lambda x, c: c * x**2, {"c": 1}), line, region), ends
    )
    for found, expected in ((informed, 0.5 + 0.25), (misfit, 0.25)):
        assert_proved(found)
        assert found.value == pytest.approx(expected)


@pytest.mark.parametrize("size", [1e-80, 1e-170])
def test_a_tiny_change_of_g_does_not_pass_for_none(size):
    """The squares of its changes may underflow. H is 0.01·(1e-100 / size)² in the well."""
    regression = od.Regression(lambda x, b: 1e-100 * x * dip(b), {"b": 1.0})
    criterion = od.ExtendedC(regression, od.Box({"b": (0, 5)}), lambda b: size * b)
    measure, least = as_measure(od.Design({"x": [1]}), ("x",), "design"), (1e-101 / size) ** 2
    with np.errstate(all="ignore"):
        oracle = bind(criterion, Context(measure.points))
        lower, witness = oracle._bounded(measure, 2 * least, Budget(np.inf))
    assert lower <= least
    assert witness.theta[0, 0] == pytest.approx(3.6)


@pytest.mark.parametrize(
    "response",
    [
        lambda x, b: x * b + 1e-13 / (b - 3.14159) ** 2,
        lambda x, b: x * b + 1e-13 / (b - 3.14159),
        lambda x, b: x * b + 1e-9 * np.sqrt(abs(b - 3.14159) - 1e-9),
        lambda x, b: x * b + 1e-9 * np.log(abs(b - 3.14159) - 1e-9),
        lambda x, b: x * b + 1e-13 * np.tan(b),
    ],
)
@pytest.mark.parametrize("prove", ["auto", True])
def test_a_hidden_pole_or_hole_is_refused_or_left_unproved(response, prove):
    criterion = od.ExtendedE(od.Regression(response, {"b": 1.0}), od.Box({"b": (0, 5)}))
    try:
        outcome = od.evaluate(criterion, od.Design({"x": [1]}), prove=prove).basis
    except od.InputError as error:
        outcome = str(error)
    assert "not proved" in outcome or "not finite" in outcome


def test_a_removable_singularity_is_solved_but_not_proved():
    def oral(time, ke, ka):
        return ka / (ka - ke) * (np.exp(-ke * time) - np.exp(-ka * time))

    nominal, bounds = {"ke": 0.3, "ka": 1.0}, {"ke": (0.1, 0.7), "ka": (0.5, 2)}
    criterion = od.ExtendedE(od.Regression(oral, nominal), od.Box(bounds))
    result = od.optimize(criterion, np.arange(1, 25) / 2, prove=True)
    assert (result.status, result.proved) == ("optimal", False)
    assert result.value == pytest.approx(least_h(oral, nominal, bounds, result.design), rel=1e-5)


TERMS = [
    lambda x, u, v: u * np.exp(-v * x),
    lambda x, u, v: np.sin(3 * u * x + v),
    lambda x, u, v: u * x / (v + x),
    lambda x, u, v: np.tanh(u - v * x),
    lambda x, u, v: x**u * v,
    lambda x, u, v: np.log1p(u * x) * np.sqrt(v),
    lambda x, u, v: abs(u - x) + np.maximum(v, x) * u,
    lambda x, u, v: np.arctan(u * v * x) + u**3,
]
FUNCTIONS = [lambda a, b: a * b, lambda a, b: a - b**2, lambda b: np.cos(2 * b)]


def random_case(seed):
    """A response, its nominal value and region, a design, and the arguments of a criterion."""
    rng = np.random.default_rng(seed)
    first, second = (TERMS[n] for n in rng.choice(len(TERMS), 2, replace=False))

    def response(x, a, b):
        return first(x, a, b) + 0.5 * second(x, b, a)

    bounds = {name: (rng.uniform(0.2, 0.8), rng.uniform(1.2, 3)) for name in "ab"}
    nominal = {n: rng.choice([*bounds[n], *rng.uniform(0.8, 1.2, 6)]) for n in bounds}
    form = [{}, {"g": FUNCTIONS[rng.integers(3)]}, {"over": od.grid(x=np.arange(7) / 2)}][seed % 3]
    form["K"] = rng.choice([0, 0, 0.3, 10])
    region = od.Box(bounds)
    if seed % 4 == 3:
        nominal, region = dict.fromkeys("ab", 1.0), od.Ball(0.7)
        bounds = dict.fromkeys("ab", (0.3, 1.7))
    kind = [od.ExtendedE, od.ExtendedC, od.ExtendedG][seed % 3]
    criterion = kind(od.Regression(response, nominal), region, **form)
    design = od.Design({"x": rng.uniform(0, 3, 4)}, rng.dirichlet(np.ones(4)))
    radius = 0.7 if seed % 4 == 3 else None
    return criterion, design, least_h(response, nominal, bounds, design, radius=radius, **form)


@pytest.mark.parametrize("seed", range(24))
def test_lower_is_never_above_a_dense_search(seed):
    criterion, design, least = random_case(seed)
    found = od.evaluate(criterion, design)
    assert found.lower <= least
    assert found.value <= least * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_a_claim_that_is_too_high_is_never_proved(seed, monkeypatch):
    """With a search that overstates its value, only the proof stands in the way."""
    criterion, design, least = random_case(seed)
    measure = as_measure(design, ("x",), "design")
    # Without its counterexamples, the proof has to fail by its bounds.
    test = Enclosure.test
    monkeypatch.setattr(
        Enclosure,
        "test",
        lambda *given: (verdict := test(*given))._replace(at_centre=verdict.at_centre + np.inf),
    )
    with np.errstate(all="ignore"):
        oracle = bind(criterion, Context(measure.points))
        proof = oracle.prove(measure, 1.003 * least, 0.0, Budget(1e8))
    assert proof.lower <= least * (1 + 1e-6)
