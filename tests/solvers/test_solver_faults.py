"""A solver that lies, crashes or answers NaN is retried, and its answer is never passed on."""

import math

import pyomo.environ as pyo
import pytest
from problems import LINE, PARABOLA

import pyomo_design as od

STRAIGHT = od.DOptimal(od.Regression.linear(lambda x: [1, x]))
OPTIMUM = (0.3 + 0.7 * 0.81) ** 0.5  # √(E x²) with 0.3 at ±1 and the rest at ±0.9


class Faulty:
    """HiGHS through Pyomo, with a `fault` in the calls that `when(number, is_milp)` picks."""

    def __init__(self, fault, when):
        self.fault, self.when, self.calls, self.faults = fault, when, 0, 0
        self.highs = pyo.SolverFactory("highs")

    def solve(self, model, **options):
        self.calls += 1
        milp = any(variable.is_integer() for variable in model.component_data_objects(pyo.Var))
        if not self.when(self.calls, milp):
            return self.highs.solve(model, **options)
        self.faults += 1
        return self.fault(model, lambda: self.highs.solve(model, **options))


def edit(part, change):
    def fault(model, solve):
        results = solve()
        for solution in results.solution:
            for entry in getattr(solution, part).values():
                entry.update({key: change(value) for key, value in entry.items()})
        return results

    return fault


def says(condition):
    def fault(model, solve):
        results = solve()
        results.solver.termination_condition = condition
        return results

    return fault


def crash(model, solve):
    raise RuntimeError("segmentation fault")


def not_the_best(model, solve):
    """A feasible point with consistent duals, but for half of the objective's reach."""
    objective = next(model.component_data_objects(pyo.Objective))
    model.solutions.load_from(solve())
    model.held_back = pyo.Constraint(expr=objective.expr <= pyo.value(objective) - 0.5)
    return solve()


FAULTS = {
    "crash": crash,
    "returns nothing": lambda model, solve: None,
    "too high": edit("variable", lambda value: 1.01 * value),
    "all zero": edit("variable", lambda value: 0.0),
    "NaN": edit("variable", lambda value: math.nan),
    "infinite": edit("variable", lambda value: math.inf),
    "not the best": not_the_best,
    "infeasible": says(pyo.TerminationCondition.infeasible),
    "unbounded": says(pyo.TerminationCondition.unbounded),
    "error": says(pyo.TerminationCondition.error),
}
each_fault = pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)


def capped_model():
    model = od.build_model(STRAIGHT, LINE)
    model.cap = pyo.Constraint(expr=model.w[0] + model.w[20] <= 0.3)
    return model


def check(result):
    assert result.status == "optimal"
    assert result.value == pytest.approx(OPTIMUM, rel=1e-6)
    assert result.bound >= OPTIMUM * (1 - 1e-12)
    assert result.shadow_prices["cap"] == pytest.approx(0.19 / (2 * OPTIMUM), rel=1e-3)


@each_fault
def test_a_fault_now_and_then_changes_nothing(fault):
    engine = Faulty(fault, lambda number, milp: number % 3 == 2)
    check(od.solve(capped_model(), engine))
    assert engine.faults


@each_fault
def test_a_lasting_fault_is_an_error_and_leaves_the_model_usable(fault):
    model = capped_model()
    with pytest.raises(od.SolverError, match=r"'Faulty' failed.*Try another solver"):
        od.solve(model, Faulty(fault, lambda number, milp: True))
    assert len(model.cuts) > 0
    check(od.solve(model))


def test_a_crash_is_the_cause_of_the_error():
    with pytest.raises(od.SolverError, match="segmentation fault") as caught:
        od.solve(capped_model(), Faulty(crash, lambda number, milp: True))
    assert isinstance(caught.value.__cause__, RuntimeError)


def no_duals(model, solve):
    if hasattr(model, "dual"):
        raise RuntimeError("no duals")
    return solve()


@pytest.mark.parametrize(
    "fault",
    [
        no_duals,
        edit("constraint", lambda dual: -dual),
        edit("constraint", lambda dual: math.nan),
        edit("constraint", lambda dual: 0.0),
        edit("constraint", lambda dual: float(f"{dual:.4g}")),
    ],
    ids=["none", "other sign", "NaN", "zero", "four digits"],
)
def test_bad_duals_are_replaced(fault):
    check(od.solve(capped_model(), Faulty(fault, lambda number, milp: True)))


@each_fault
def test_a_faulty_milp_is_retried_or_refused(fault):
    def exact(engine):
        return od.optimize(od.EOptimal(PARABOLA), {"x": [-1, 0, 1]}, runs=4, solver=engine)

    once = Faulty(fault, lambda number, milp: milp and not once.faults)
    result = exact(once)
    assert once.faults
    assert (result.status, result.bound) == ("optimal", pytest.approx((3 - 5**0.5) / 4, rel=1e-6))
    with pytest.raises(od.SolverError):
        exact(Faulty(fault, lambda number, milp: milp))


def test_a_failed_milp_is_not_taken_for_an_infeasible_one():
    model = od.build_model(STRAIGHT, {"x": [-1, 0, 1]})
    model.open = pyo.Var(domain=pyo.Binary)
    model.half = pyo.Constraint(expr=model.w[0] <= 0.2 + 0.6 * model.open)
    model.rent = pyo.Constraint(expr=model.w[2] <= 0.8 - 0.6 * model.open)
    with pytest.raises(od.SolverError, match="error"):
        od.solve(model, Faulty(FAULTS["error"], lambda number, milp: milp))
