"""Whatever is in the model holds in the answer, or is refused. Nothing is overlooked."""

import numpy as np
import pyomo.environ as pyo
import pytest
from by_hand import CRITERIA, DECAY_E, assert_optimum, e_cuts, full_lp, g_cuts, table
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.gdp import Disjunction
from pyomo.repn.beta.matrix import compile_block_linear_constraints

import pyomo_design as od
from pyomo_design.driver import mirror
from pyomo_design.formulation import reading
from pyomo_design.formulation.model import LAZY_ABOVE

TABLE = table(12)
X, COST = TABLE["x"].to_numpy(), TABLE["cost"].to_numpy()
FREE, CHEAP = full_lp(e_cuts(X)), full_lp(e_cuts(X), [(None, COST, 1.6)])


def cheap(m):
    return od.weighted_sum(m, "cost") <= 1.6


@pytest.mark.parametrize("size", [LAZY_ABOVE, LAZY_ABOVE + 1])
def test_runs_stay_whole_under_a_bound_on_all_the_weights(size):
    result = od.optimize(
        CRITERIA["D"], table(size), runs=4, constraints=lambda m: m.w.setub(0.3), rel_gap=1e-2
    )
    assert result.design.counts.tolist() == [1] * 4


def test_a_param_is_matched_by_label_and_stays_mutable():
    m = od.build_model(DECAY_E, TABLE.iloc[::-1])
    m.cost = pyo.Param(m.points, initialize=TABLE["cost"].to_dict(), mutable=True)
    m.budget = pyo.Constraint(expr=od.weighted_sum(m, m.cost) <= 1.6)
    assert_optimum(od.solve(m), CHEAP)
    m.cost.store_values(1.0)
    assert_optimum(od.solve(m), FREE)


def test_a_sum_of_zeros_warns():
    m = od.build_model(DECAY_E, TABLE.assign(town="Graz"))
    with pytest.warns(UserWarning, match="misspelt"):
        od.weighted_sum(m, lambda town: town == "Gratz")


def test_a_constraint_above_the_solved_block_is_refused():
    m = pyo.ConcreteModel()
    m.study = od.build_model(DECAY_E, TABLE)
    m.budget = pyo.Constraint(expr=cheap(m.study))
    with pytest.raises(od.InputError, match="'budget' lies outside 'study'"):
        od.solve(m.study)
    assert_optimum(od.solve(m), CHEAP)


@pytest.mark.parametrize("use", [lambda other: other.t >= 1, lambda other: other.w[0] >= 1])
@pytest.mark.parametrize("apart", [False, True])
def test_a_variable_of_a_criterion_elsewhere_is_refused(use, apart):
    m, other = pyo.ConcreteModel(), od.build_model(DECAY_E, TABLE)
    m.study = od.build_model(DECAY_E, TABLE)
    if not apart:
        m.other = other
    m.study.stray = pyo.Constraint(expr=use(other))
    with pytest.raises(od.InputError, match="another model" if apart else "outside this block"):
        od.solve(m.study)


def test_the_t_of_a_block_that_is_on_no_model_is_refused():
    m = od.build_model(DECAY_E, TABLE)
    loose = od.CriterionBlock(CRITERIA["D"], TABLE, weights=m.w)
    m.floor = pyo.Constraint(expr=loose.t >= 100)
    with pytest.raises(od.InputError, match="not on any model"):
        od.solve(m)


def test_a_nested_model_keeps_its_criterion():
    m = od.build_model(DECAY_E, TABLE)
    m.second = od.build_model(CRITERIA["eG"], TABLE)
    m.second.objective.deactivate()
    m.objective.expr = m.t + m.second.t
    result = od.solve(m)
    assert_optimum(result, FREE + full_lp(g_cuts(X)))
    assert list(result.designs) == ["t", "second"]


def test_an_edited_link_holds():
    m = od.build_model(CRITERIA["D"], TABLE, runs=4)
    for i in m.points:
        m.whole_runs[i].set_value(m.n[i] == 9 * m.w[i])
    assert od.solve(m).design.counts.sum() == sum(n.value for n in m.n.values()) == 9


@pytest.mark.parametrize("how", ["added", "new list", "in place of ours"])
def test_a_constraint_among_the_cuts_holds(how):
    m = od.build_model(DECAY_E, TABLE)
    od.solve(m)
    if how == "new list":
        m.del_component("cuts")
        m.cuts = pyo.ConstraintList()
    if how == "in place of ours":
        m.cuts[1].set_value(cheap(m))
    else:
        m.cuts.add(cheap(m))
    assert_optimum(od.solve(m), CHEAP)


def test_a_cut_of_the_users_caps_t(solver):
    m, extra = od.build_model(DECAY_E, TABLE), X / 40
    m.cuts.add(m.t <= od.weighted_sum(m, extra))
    expected = full_lp(np.vstack([e_cuts(X), extra]))
    assert expected < 0.99 * FREE
    assert_optimum(od.solve(m, solver), expected)


@pytest.mark.parametrize("name", ["total", "whole_runs", "weighted_sums", "n"])
def test_no_name_is_special(name):
    m = od.build_model(DECAY_E, TABLE)
    m.mine = pyo.Block()
    (m.mine if name == "total" else m).add_component(name, pyo.Constraint(expr=cheap(m)))
    assert_optimum(od.solve(m), CHEAP)


def either(m):
    mean = od.weighted_sum(m, "x")
    m.either = Disjunction(expr=[[mean <= 0.2], [mean >= 2.2]])
    return max(full_lp(e_cuts(X), [row]) for row in [(None, X, 0.2), (2.2, X, None)])


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.hull"])
def test_a_disjunction(transformation, solver):
    m = od.build_model(DECAY_E, TABLE)
    m.w.setub(1)
    expected = either(m)
    with pytest.raises(od.InputError, match="add_cuts"):
        od.solve(m)
    pyo.TransformationFactory(transformation).apply_to(m)
    assert_optimum(od.solve(m, solver), expected)


def test_a_huge_big_m_never_gives_a_broken_plan(solver):
    m = od.build_model(DECAY_E, TABLE)
    expected = either(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e10)
    try:
        result = od.solve(m, solver, time_limit=10)
    except od.SolverError:
        assert m.t.value is None
    else:
        assert not 0.2001 < pyo.value(od.weighted_sum(m, "x")) < 2.1999
        assert result.value <= expected * (1 + 1e-6) <= result.bound * (1 + 2e-6)


def test_an_upper_bound_caps_only_the_variable():
    m = od.build_model(DECAY_E, TABLE)
    m.t.setub(FREE / 2)
    result = od.solve(m)
    assert_optimum(result, FREE / 2)
    assert result.criteria["t"].value >= m.t.value == pytest.approx(FREE / 2)


@pytest.mark.parametrize("representation", ["INC", "CC", "MC", "DCC"])
@pytest.mark.parametrize("kind", ["UB", "EQ"])
def test_a_piecewise_worth_of_the_criterion(representation, kind):
    """The best plan has t at a corner of the worth, or of the cost that a t needs."""
    m = od.build_model(DECAY_E, TABLE)
    m.t.setlb(0), m.t.setub(2 * FREE)
    corners, worths = FREE * np.array([0, 0.5, 0.8, 2]), [0, 0.1, 3, 3.5]
    m.worth = pyo.Var()
    m.curve = pyo.Piecewise(
        m.worth,
        m.t,
        pw_pts=corners.tolist(),
        f_rule=worths,
        pw_constr_type=kind,
        pw_repn=representation,
    )
    m.objective.expr = m.worth - od.weighted_sum(m, "cost")
    result = od.solve(m)
    costs = np.linspace(COST.min(), 2.5, 60)
    values = [full_lp(e_cuts(X), [(None, COST, cost)]) for cost in costs]
    sampled = (np.interp(values, corners, worths) - costs).max()
    assert result.status == "optimal"
    assert sampled - 1e-6 <= result.value <= sampled + np.diff(costs)[0]


def test_a_reference_to_a_constraint_and_to_the_block():
    m = od.build_model(DECAY_E, TABLE)
    m.d = od.CriterionBlock(CRITERIA["D"], TABLE, weights=m.w)
    m.budget = pyo.Constraint(expr=cheap(m))
    m.again, m.d_again, m.t_again = map(pyo.Reference, (m.budget, m.d, m.t))
    result = od.solve(m)
    assert_optimum(result, CHEAP)
    assert list(result.criteria) == ["t", "d"]
    assert result.constraints.index.tolist() == ["budget"]
    assert result.shadow_prices[m.budget] > 0


def test_compiled_constraints_hold():
    m = od.build_model(DECAY_E, TABLE)
    m.limits = pyo.Block()
    m.limits.w = pyo.Reference(m.w)
    m.limits.budget = pyo.Constraint(expr=cheap(m))
    compile_block_linear_constraints(m.limits, "rows")
    assert_optimum(od.solve(m), CHEAP)


def test_a_matrix_constraint_is_refused_by_name():
    m = od.build_model(DECAY_E, TABLE)
    m.rows = MatrixConstraint(COST.tolist(), range(12), [0, 12], [None], [1.6], list(m.w.values()))
    with pytest.raises(od.InputError, match="'rows' is a MatrixConstraint"):
        od.solve(m)


@pytest.mark.parametrize("door", [od.solve, od.add_cuts])
@pytest.mark.parametrize("rename", [False, True])
def test_a_scaled_model_is_refused_by_name(door, rename):
    m = od.build_model(DECAY_E, TABLE)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.t] = 10
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m, rename=rename)
    with pytest.raises(od.InputError, match=r"core\.scale_model"):
        door(scaled)


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_duals_are_those_that_a_solver_gives(sense, solver):
    m = od.build_model(DECAY_E, TABLE)
    m.objective.set_value(m.t if sense == pyo.maximize else -m.t), m.objective.set_sense(sense)
    m.limits = pyo.Constraint(["dear", "late"], rule={"dear": cheap(m), "late": m.w[11] <= 0.5})
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    prices = od.solve(m, solver).shadow_prices
    ours = {each.name: dual for each, dual in m.dual.items()}
    assert prices[m.limits].to_dict() == {key: m.dual[m.limits[key]] for key in m.limits}
    assert prices[m.total] == prices["total"] == m.dual[m.total]
    assert m.limits["dear"] in prices
    pyo.SolverFactory("highs").solve(m)
    assert ours == pytest.approx({each.name: dual for each, dual in m.dual.items()}, rel=1e-5)


def test_the_solvers_log_is_shown_on_request(solver, capfd):
    od.optimize(DECAY_E, TABLE, solver=solver)
    assert capfd.readouterr().out == ""
    od.optimize(DECAY_E, TABLE, solver=solver, solver_log=True)
    assert solver in capfd.readouterr().out.lower()


@pytest.mark.parametrize("size", [12, LAZY_ABOVE + 1])
@pytest.mark.parametrize("fault", ["row", "bound", "domain", "t"])
def test_the_audit_catches_a_fault_in_reading_or_writing(monkeypatch, size, fault):
    def constrain(m):
        m.spare = pyo.Var(domain=pyo.Integers, bounds=(0, 1))
        m.budget = pyo.Constraint(expr=od.weighted_sum(m, "cost") + m.spare <= 2)
        m.objective.expr = m.t + m.spare / 1000
        models.append(m)

    def spoilt(read, *arguments, **options):
        write_values(read, *arguments, **options)
        m = read.model
        variable, value = {"bound": (m.spare, -1), "domain": (m.spare, 1e-9), "t": (m.t, 1)}[fault]
        variable.set_value(value, skip_validation=True)

    models, write_values, ranged = [], mirror.write_values, reading.ranged
    if fault == "row":
        loose = lambda c: ranged(c)._replace(high=9) if c.name == "budget" else ranged(c)  # noqa: E731
        monkeypatch.setattr(reading, "ranged", loose)
    else:
        monkeypatch.setattr(mirror, "write_values", spoilt)
    message = {"row": "'budget'", "bound": "its bound", "domain": "whole", "t": "its criterion"}
    with pytest.raises(od.SolverError, match=message[fault]):
        od.optimize(DECAY_E, table(size), constraints=constrain)
    assert models[0].t.value is None
