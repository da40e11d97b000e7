"""`CriterionBlock`: a criterion as a component of any Pyomo model."""

from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock

from .. import checks, tables
from ..control import without_collection
from ..criteria.criterion import Criterion, check
from ..design import Design, as_measure, exact_design
from ..errors import InputError
from ..points import Points
from ..regions import Box
from .state import CriterionState, Weighting, candidates_of, home_of, weighting_of
from .weights import matched, weight_forms


class CriterionBlock(ScalarBlock):  # type: ignore[misc]
    """A Block with a variable `t` ≤ φ(weights), which the linear `cuts` enforce.

    `weights` gives the amount measured at each row of `candidates`: a linear expression or a
    number that cannot be negative. An indexed Var or Expression, a dict or a Series is matched to
    the rows by label, and a list by order. The amounts need not sum to one. `previous` holds runs
    already made, each of which counts as an amount of one.

        m.open = pyo.Var(sites.index, domain=pyo.Binary)
        m.precision = CriterionBlock(DOptimal(plume), sites, weights=m.open)
        m.objective = pyo.Objective(expr=m.precision.t, sense=pyo.maximize)
    """

    @without_collection()
    def __init__(
        self,
        criterion: Criterion,
        candidates: tables.Table,
        *,
        weights: Any,
        previous: Design | tables.Table | None = None,
    ) -> None:
        check(criterion)
        if isinstance(candidates, Box):
            raise InputError("A CriterionBlock needs a table. Use grid, or optimize on the Box.")
        frame, weighting = read_candidates(criterion, candidates, previous)
        assert weighting.labels is not None
        weighting.given = matched(weights, weighting.labels, weighting.filled)
        weight_forms(weighting.given, frame.index.tolist())
        super().__init__(concrete=True)
        self.candidates, self._design_weighting = frame, weighting
        attach(self, criterion, weighting)


def add_criterion(m: pyo.Block, name: str, criterion: Criterion) -> CriterionBlock:
    """Add and return a Block with its own `t` and `cuts`, over the same weights.

    `m` is a model from `build_model` or a CriterionBlock. Constrain the new `t` from below, or
    put it into the objective.

        d = add_criterion(m, "d", DOptimal(drug))
        m.precise = pyo.Constraint(expr=d.t >= 11)
    """
    home = home_of(m)
    weighting = weighting_of(home)
    check(criterion)
    if not isinstance(name, str) or not name or hasattr(home, name):
        raise InputError(f"The model cannot take a block called {name!r}. Choose an unused name.")
    points = weighting.points
    new = [factor for factor in criterion.regression.factors if factor not in points.columns]
    if weighting.labels is None:
        checks.known_names(new, points.columns, "The criterion", "factors of the space")
    columns = {
        n: tables.as_array(tables.column(candidates_of(home), n, "the candidates")) for n in new
    }
    block: CriterionBlock = CriterionBlock.__new__(CriterionBlock)
    ScalarBlock.__init__(block, concrete=True)  # It has no table and no weights of its own.
    attach(block, criterion, weighting)
    weighting.points = Points(points.columns | columns, points.size)
    home.add_component(name, block)
    return block


def attach(block: Any, criterion: Criterion, weighting: Weighting) -> None:
    """Give a block the `t` and the `cuts` of a criterion."""
    if weighting.previous is not None:
        as_measure(weighting.previous, criterion.regression.factors, "previous")
    block.t = pyo.Var()
    block.cuts = pyo.ConstraintList()
    block._design_criterion = CriterionState(criterion)


def read_candidates(
    criterion: Criterion,
    candidates: tables.Table,
    previous: Design | tables.Table | None,
    *,
    variables: bool = False,
) -> tuple[pd.DataFrame, Weighting]:
    """The clean table, with a label of its own for each row, and what is known of its rows.

    A table is refused if it is to get `variables`, and is too long for that.
    """
    raw = tables.unread_frame(candidates, "the candidates")
    if variables:
        remedy = "Use optimize, which needs no variable for each."
        checks.within_limit(len(raw), checks.MAX_MODEL_CANDIDATES, "candidates in a model", remedy)
    filled, factors = tables.filled_rows(raw), criterion.regression.factors
    frame = tables.frame_without_blanks(raw, filled, "the candidates")
    frame = tables.with_columns(frame, factors, "the candidates")
    if not frame.index.is_unique or frame.index.to_frame().isna().any(axis=None):
        frame = frame.reset_index(drop=True)
    earlier = None if previous is None else exact_design(previous, factors, "previous")
    return frame, Weighting(
        tables.as_points(frame, factors), raw.index, frame.index, filled, earlier
    )
