"""The plots draw the right numbers, keep labels as text, and refuse clearly."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from problems import (
    BOX2,
    BOX3,
    CORNERS,
    EX2,
    EX3,
    GRID3,
    LINE,
    PARABOLA,
    concentration,
    cubic,
    full_quadratic,
)

import pyomo_design as od

SAMPLES = od.Design({"time": [0.2, 1.5, 21]}, [0.2, 0.66, 0.14])
CLASSICAL = od.Design({"x1": [0, 1], "x2": [1, 0]}, [0.5113, 0.4887])
EXTENDED_2, EXTENDED_3 = od.ExtendedE(EX2, BOX2), od.ExtendedE(EX3, BOX3)
DECAYS = od.Regression(lambda t, k, j: (np.exp(-k * t), np.exp(-j * t)), {"k": 1, "j": 0.3})
CUBE, _ = full_quadratic(3, 3)
VERTICES = od.Design(od.grid(u=[-1, 1], v=[-1, 1], w=[-1, 1]))
TWIN = [-0.976, 1.057]


@pytest.fixture
def ax():
    """Axes that must render without error once the test has drawn on them."""
    figure = Figure(figsize=(4, 3), dpi=30)
    yield figure.subplots()
    figure.draw_without_rendering()


def marked(ax, label):
    return np.array(next(c for c in ax.collections if c.get_label() == label).get_offsets())


def mesh(ax):
    """The centres of the cells of a colour map, and their values."""
    corners = np.array(ax.collections[0].get_coordinates())
    x, y = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).transpose(2, 0, 1)
    return x, y, ax.collections[0].get_array().filled(np.nan)


def h_2(a, b):
    x1, x2 = CLASSICAL.points.to_numpy().T
    change = cubic(x1, x2, a[..., None], b[..., None]) - cubic(x1, x2, 0.125, 0.125)
    return change**2 @ CLASSICAL.weights / ((a - 0.125) ** 2 + (b - 0.125) ** 2)


def test_a_design_sits_on_the_response_curve(ax):
    assert od.plots.design(EX3, SAMPLES, candidates=od.Box({"time": (0, 24)}), ax=ax) is ax
    time, curve = ax.lines[0].get_data()
    assert (time[0], time[-1]) == (0, 24)
    assert curve == pytest.approx(concentration(time, **EX3.nominal))
    time, height = np.array(ax.collections[0].get_offsets()).T
    assert time.tolist() == [0.2, 1.5, 21]
    assert height == pytest.approx(concentration(time, **EX3.nominal))
    sizes = ax.collections[0].get_sizes()
    assert sizes / sizes.sum() == pytest.approx(SAMPLES.weights)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "response")


def test_each_response_has_a_curve_and_an_exact_design_shows_counts(ax):
    od.plots.design(DECAYS, od.Design.from_counts([1, 3], [2, 5]), ax=ax)
    for line, rate in zip(ax.lines, (1, 0.3), strict=True):
        assert line.get_ydata() == pytest.approx(np.exp(-rate * line.get_xdata()))
    assert [text.get_text() for text in ax.texts] == ["2", "5"] * 2


def test_bubbles_add_up_over_a_hidden_factor(ax):
    od.plots.design(CUBE, VERTICES, factors=["w", "u"], ax=ax)
    assert sorted(ax.collections[0].get_offsets().tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    assert [text.get_text() for text in ax.texts] == ["0.25"] * 4
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("w", "u")


@pytest.mark.parametrize("space", [LINE, od.Box({"x": (-1, 1)})], ids=["table", "box"])
def test_the_equivalence_curve_of_the_quadratic(ax, space):
    assert od.plots.equivalence(od.DOptimal(PARABOLA), od.Design([-1, 0, 1]), space, ax=ax) is ax
    x, psi = ax.lines[-1].get_data()
    assert psi == pytest.approx((4 / 27) ** (1 / 3) * 1.5 * (x**4 - x**2), abs=1e-9)
    assert ax.get_title() == "optimal"


def test_the_equivalence_map_takes_the_largest_value_over_a_hidden_factor(ax):
    # M = diag(1, 4, 1) / 3, so d(x) = 3u² + 3v²/4 + 3w².
    model = od.Regression.linear(lambda u, v, w: [u, v, w])
    design = od.Design({"u": [1, 0, 0], "v": [0, 2, 0], "w": [0, 0, 1]})
    space = od.Box({"u": (0, 1), "v": (0, 2), "w": (0, 1)})
    od.plots.equivalence(od.DOptimal(model), design, space, factors=["u", "v"], ax=ax)
    u, v, psi = mesh(ax)
    assert psi == pytest.approx(4 ** (1 / 3) / 3 * (u**2 + v**2 / 4), abs=1e-9)
    assert ax.get_title().startswith("not optimal")


def test_irregular_candidates_are_drawn_one_by_one(ax):
    model = od.Regression.linear(lambda u, v: [u, v])
    table = {"u": [0, 1, 2], "v": [1, 0, 2]}
    od.plots.equivalence(od.DOptimal(model), od.Design(table, [1, 1, 0]), table, ax=ax)
    assert ax.collections[0].get_array().tolist() == pytest.approx([0, 0, 3.5], abs=1e-9)


def test_convergence_shows_the_history_on_a_new_figure():
    result = od.optimize(EXTENDED_2, CORNERS)
    ax = od.plots.convergence(result)
    pyplot.close(ax.figure)
    assert {line.get_label(): list(line.get_ydata()) for line in ax.lines} == {
        name: result.history[name].tolist() for name in ("bound", "value")
    }


def test_the_region_shows_h_and_marks_the_twin(ax):
    assert od.plots.region(EXTENDED_2, CLASSICAL, ax=ax) is ax
    a, b, heights = mesh(ax)
    assert heights == pytest.approx(h_2(a, b), rel=1e-6)
    assert marked(ax, "binding")[0] == pytest.approx(TWIN, abs=1e-3)
    assert marked(ax, "nominal").tolist() == [[0.125, 0.125]]


def test_a_hidden_parameter_is_minimised_over(ax):
    od.plots.region(EXTENDED_2, CLASSICAL, parameters="b", ax=ax)
    b, heights = ax.lines[0].get_data()
    least = h_2(*np.meshgrid(np.linspace(-3, 4, 2000), b)).min(1)
    assert heights == pytest.approx(least, rel=0.05, abs=1e-3)


def test_two_of_three_parameters_reach_down_to_the_value(ax):
    od.plots.region(EXTENDED_3, SAMPLES, parameters=["ka", "a"], ax=ax)
    found = od.evaluate(EXTENDED_3, SAMPLES)
    assert np.nanmin(mesh(ax)[2]) == pytest.approx(found.value, rel=0.01)
    assert marked(ax, "binding")[0] == pytest.approx(found.worst_case[["ka", "a"]].iloc[0], 1e-3)


def test_one_free_parameter_gives_a_curve(ax):
    arc = od.Regression(lambda t, r, a: r * np.cos(t - 5 * a), {"r": 1, "a": 0})
    criterion = od.ExtendedE(arc, od.Box({"r": (1, 1), "a": (0, 1)}))
    od.plots.region(criterion, od.Design([0, np.pi / 2]), ax=ax)
    a, heights = (values[1:] for values in ax.lines[0].get_data())
    assert heights == pytest.approx((1 - np.cos(5 * a)) / a**2)
    assert marked(ax, "binding")[0] == pytest.approx([1, 1 - np.cos(5)])


def test_a_ball_is_blank_outside(ax):
    od.plots.region(od.ExtendedE(EX2, od.Ball(0.5)), CLASSICAL, ax=ax)
    a, b, heights = mesh(ax)
    radius = np.hypot(a - 0.125, b - 0.125)
    assert np.isnan(heights[radius > 0.501]).all()
    inside = (radius > 1e-3) & (radius < 0.499)
    assert heights[inside] == pytest.approx(h_2(a[inside], b[inside]), rel=1e-6)


def test_a_finite_region_is_drawn_value_by_value(ax):
    listed = od.FiniteSet(od.grid(a=[-1, 0, 1], b=[0, 1]))
    od.plots.region(od.ExtendedE(EX2, listed), CLASSICAL, ax=ax)
    dots = ax.collections[0]
    assert np.array(dots.get_array()) == pytest.approx(h_2(*np.array(dots.get_offsets()).T))
    assert marked(ax, "binding").tolist() == [[-1, 1]]


def test_a_worst_case_is_drawn_at_its_worst_nominal_value(ax):
    decay = od.Regression(lambda t, k: np.exp(-k * t), {"k": 1})
    rates = od.FiniteSet({"k": [1, 2]})
    criterion = od.ExtendedE(decay, od.Box({"k": (0.5, 3)}), worst_case_over=rates)
    od.plots.region(criterion, od.Design([1]), ax=ax)
    assert ax.lines[1].get_xdata() == [2, 2]
    assert marked(ax, "binding")[0] == pytest.approx([3, (np.exp(-2) - np.exp(-3)) ** 2])


def test_the_limit_at_the_nominal_value_can_bind(ax):
    # H = (eᵏ − 1)² / k² rises from 1, so no distant value is a local minimum.
    growth = od.Regression(lambda t, k: np.exp(k * t), {"k": 0})
    criterion = od.ExtendedE(growth, od.Box({"k": (0, 1)}))
    od.plots.region(criterion, od.Design([1]), ax=ax)
    assert marked(ax, "binding").tolist() == [pytest.approx([0, 1])]
    od.plots.rivals(criterion, od.Design([1]), ax=ax)


def test_the_hardest_rival_is_the_worst_case(ax):
    assert od.plots.rivals(EXTENDED_3, SAMPLES, candidates=GRID3, count=1, ax=ax) is ax
    worst = od.evaluate(EXTENDED_3, SAMPLES).worst_case.iloc[0].drop("measure")
    for line, theta in zip(ax.lines, (EX3.nominal, worst), strict=False):
        assert line.get_ydata() == pytest.approx(concentration(line.get_xdata(), **theta), 1e-4)
    assert [line.get_xdata()[0] for line in ax.lines[2:]] == [0.2, 1.5, 21]


def test_a_twin_agrees_on_the_support_only(ax):
    od.plots.rivals(EXTENDED_2, CLASSICAL, candidates=CORNERS, ax=ax)
    nominal, twin = ax.lines[:2]
    assert list(nominal.get_xdata()) == ["0, 0", "0, 1", "1, 0", "1, 1"]
    assert (abs(twin.get_ydata() - nominal.get_ydata()) < 1e-9).tolist() == [0, 1, 1, 0]
    assert twin.get_label() == "H=0: a=-0.976, b=1.06"


def test_rivals_of_several_responses_differ_in_line_style(ax):
    od.plots.rivals(od.ExtendedE(DECAYS, od.Ball(0.2)), od.Design([1, 3]), count=1, ax=ax)
    assert [line.get_linestyle() for line in ax.lines[:4]] == ["-", "--"] * 2


LABEL = r"$\oops_$"  # As mathematics, it would fail to render.
ODD = pyo.ConcreteModel()
ODD.x, ODD.a = pyo.Var([LABEL]), pyo.Var([LABEL], initialize=1)


def with_text_level():
    def response(dose, form, a):
        return np.exp(-a * dose) * np.where(form == LABEL, 1, 2)

    return od.Regression(response, {"a": 1}), od.grid(dose=[1, 2], form=[LABEL, "syrup"])


def with_text_factor_alone():
    model = od.Regression(lambda form, a: np.exp(np.where(form == LABEL, -a, -2 * a)), {"a": 1})
    return model, od.grid(form=[LABEL, "syrup"])


def with_odd_names():
    x, a = ODD.x[LABEL], ODD.a[LABEL]
    model = od.Regression.from_expression(pyo.exp(-a * x), factors=[x], parameters=[a])
    return model, od.grid(**{model.factors[0]: [1, 2]})


@pytest.mark.parametrize("problem", [with_text_level, with_text_factor_alone, with_odd_names])
def test_labels_stay_text(problem):
    model, table = problem()
    criterion = od.ExtendedE(model, od.Box({model.parameters[0]: (0.5, 2)}))
    design, figure = od.Design(table), Figure(dpi=30)
    axes = figure.subplots(4)
    od.plots.design(model, design, candidates=table, ax=axes[0])
    od.plots.equivalence(criterion, design, table, ax=axes[1])
    od.plots.rivals(criterion, design, candidates=table, ax=axes[2])
    od.plots.region(criterion, design, ax=axes[3])
    figure.draw_without_rendering()
    for ax in axes[:3]:
        assert any(r"oops_\$" in text.get_text() for text in ax.findobj(Text))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: od.plots.design(CUBE, VERTICES), r"factors=\[...\]"),
        (lambda: od.plots.design(CUBE, VERTICES, factors=["u"]), "Name two"),
        (lambda: od.plots.design(CUBE, VERTICES, factors=["u", "z"]), "'z'"),
        (lambda: od.plots.design(EX2, CLASSICAL, candidates=od.Box({"x1": (0, 1)})), "'x2'"),
        (lambda: od.plots.design(EX3, GRID3), "must be a Design"),
        (lambda: od.plots.design(EX3, SAMPLES, ax=Figure()), "ax must be"),
        (lambda: od.plots.equivalence(EXTENDED_3, SAMPLES, None), "candidates"),
        (lambda: od.plots.convergence(SAMPLES), "must be a Result"),
        (lambda: od.plots.region(EXTENDED_3, SAMPLES), r"parameters=\[...\]"),
        (lambda: od.plots.region(od.DOptimal(EX3), SAMPLES), "DOptimal has no region"),
        (lambda: od.plots.rivals(od.ExtendedG(EX2, BOX2), CLASSICAL), "candidates="),
    ],
)
def test_a_refusal_names_the_remedy_and_leaves_no_figure(call, message):
    before = pyplot.get_fignums()
    with pytest.raises(od.InputError, match=message):
        call()
    assert pyplot.get_fignums() == before


def test_matplotlib_is_imported_late_and_its_absence_is_explained():
    program = (
        "import sys, pyomo_design as od\n"
        "assert 'matplotlib' not in sys.modules\n"
        "sys.modules['matplotlib'] = None\n"
        "od.plots.design(od.Regression.linear(lambda x: [x]), od.Design([1]))"
    )
    child = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "DesignError: Plots need matplotlib" in child.stderr
    assert "pyomo-design[plot]" in child.stderr
