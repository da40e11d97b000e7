"""A linear model from a formula, whose levels and other state are fixed by one table."""

import warnings
from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from .. import checks, tables
from ..arrays import Array, evenly
from ..errors import DesignError, InputError
from ..points import Points
from ..tables.cells import is_number
from .formula_terms import Terms
from .levels import Levels
from .linear import ModelMatrix

_WHAT = "the formula's table"
_SAMPLE = 4096  # rows that stand for a large table, unless the formula learns from it
_MOST_CHECKED = 8  # rows that are evaluated alone, at a few milliseconds each


class Formula(ModelMatrix):
    """The columns that formulaic makes. A name that is no column is looked up in `namespace`."""

    def __init__(self, formula: str, table: tables.Table, namespace: Mapping[str, Any]) -> None:
        checks.instance(formula, str, "formula")
        given = tables.as_frame(table, _WHAT)
        terms = Terms(formula, given, namespace)
        self._text, self.factors, self._context = formula, terms.factors, terms.context
        frame = tables.with_columns(given, self.factors, _WHAT, "Add it, or correct the formula.")
        raw = {name: given[label] for label, name in tables.matches(given, self.factors).items()}
        self._levels: dict[str, Levels] = {}
        self._ordered: dict[str, bool] = {}  # for the factors that are passed as categories
        for name in self.factors:
            self._fix_levels(name, raw.get(name, frame[name]), frame[name], terms)
        everything = tables.as_points(frame, self.factors)
        points = everything.take(evenly(everything.size, _SAMPLE))
        matrix, self._spec = self._materialize(terms.parsed, points)
        if points.size < everything.size and self._has_learnt(terms):
            points = everything
            matrix, self._spec = self._materialize(terms.parsed, points)
        self.parameters = tuple(self._spec.column_names)
        for expression, name in terms.coded.items():  # C(name, levels=...) may have more of them.
            listed = self._spec.encoder_state[expression][1]["categories"]
            self._levels[name] = Levels(name, listed, "the formula")
        self._check_pointwise(points, matrix)

    def rows(self, points: Points) -> Array:
        return self._materialize(self._spec, points)[0][:, None]

    def __getstate__(self) -> dict[str, Any]:
        """The formula may name a module, which the standard pickle cannot send."""
        return vars(self) | {"_context": cloudpickle.dumps(self._context)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _context=cloudpickle.loads(state["_context"]))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Formula":
        """Nothing changes it, and what it names may be impossible to copy."""
        return self

    def _fix_levels(
        self, name: str, raw: "pd.Series[Any]", clean: "pd.Series[Any]", terms: Terms
    ) -> None:
        """Text and categories have levels, and so do numbers inside C(...)."""
        coded, computed = name in terms.coded.values(), name in terms.computed
        if isinstance(raw.dtype, pd.CategoricalDtype):
            declared = tables.cleaned(pd.Series(raw.cat.categories), f"The categories of {name!r}")
            values = list(dict.fromkeys(declared.tolist()))
            self._ordered[name] = bool(raw.cat.ordered)
        elif coded or clean.dtype.kind not in "iufb":
            values = sorted(clean.unique().tolist(), key=lambda v: (isinstance(v, str), v))
            if not coded:
                _refuse_if_numeric(name, values, clean)
            # Categories are quick, but an expression such as soil.map(...) should see plain text.
            if not computed:
                self._ordered[name] = False
        else:
            if raw.dtype.kind == "O" and clean.dtype.kind != "b" and not computed:
                _warn_if_labels(name, raw)
            return
        self._levels[name] = Levels(name, values, "the formula")

    def _has_learnt(self, terms: Terms) -> bool:
        """Whether the specification has kept something of its rows, such as a mean or a level."""
        coded = [k for k, (_, state) in self._spec.encoder_state.items() if "categories" in state]
        declared = all(terms.coded.get(name, name) in self._ordered for name in coded)
        return any(self._spec.transform_state.values()) or not declared

    def _column(self, name: str, cells: Array) -> Any:
        if name not in self._levels:
            if cells.dtype == object:
                culprit = tables.first_text(cells)
                raise InputError(f"The factor {name!r} must hold numbers, but {culprit}")
            return cells.astype(float)
        levels, codes = pd.Index(self._levels[name].values), self._levels[name].positions(cells)
        if name in self._ordered:
            return pd.Categorical.from_codes(codes, levels, self._ordered[name])
        return levels.array.take(codes)

    def _materialize(self, spec: Any, points: Points) -> tuple[Array, Any]:
        """The columns (n, p), and the specification that makes the same ones for other points."""
        from formulaic.materializers import PandasMaterializer

        data = {name: self._column(name, points.columns[name]) for name in self.factors}
        materializer = PandasMaterializer(pd.DataFrame(data, copy=False), context=self._context)
        try:
            with np.errstate(all="ignore"):
                matrix: Any = materializer.get_model_matrix(spec, na_action="ignore")
            columns = np.require(matrix.to_numpy(float), requirements=["F", "W"])
        except DesignError:
            raise
        except Exception as error:
            raise InputError(f"The formula {self._text!r} cannot be evaluated: {error}") from error
        # A level that an expression computes, and that is new, would be coded as zeros.
        for expression, (_, state) in matrix.model_spec.encoder_state.items():
            if "categories" in state and expression not in self._levels:
                values = materializer.factor_cache[expression].values
                found = pd.Series(getattr(values, "__wrapped__", values)).unique()
                Levels(expression, state["categories"], "the formula").positions(found)
        return columns, matrix.model_spec

    def _check_pointwise(self, points: Points, matrix: Array) -> None:
        """Refuse a column whose value in a row changes when the row is taken alone."""
        sizes = abs(matrix).max(0, where=np.isfinite(matrix), initial=0)
        telling = np.concatenate([matrix.argmin(0), matrix.argmax(0)])
        for place in list(dict.fromkeys([points.size - 1, 0, *telling]))[:_MOST_CHECKED]:
            alone = self.rows(points.take(np.array([place])))[0, 0]
            same = np.isclose(alone, matrix[place], 1e-9, 1e-9 * sizes, equal_nan=True)
            if not same.all():
                raise InputError(
                    f"The formula's column {self.parameters[same.argmin()]!r} does not act point "
                    "by point: it depends on the other rows. Put a number in place of a mean or a "
                    "maximum, or use center(x) or scale(x), which keep those of the table."
                )


def _refuse_if_numeric(name: str, values: list[Any], column: "pd.Series[Any]") -> None:
    """Dates, or numbers with a stray word among them, would get a coefficient for each value."""
    mostly_numbers = len(values) > sum(map(is_number, values)) >= len(values) / 2
    if mostly_numbers or column.dtype.kind in "Mm":
        raise InputError(
            f"The column {name!r} of {_WHAT} {tables.first_text(np.array(values, object))} "
            f"If its values are levels, write C({name})."
        )


def _warn_if_labels(name: str, column: "pd.Series[Any]") -> None:
    """Any table's "1", "2" and "3" are numbers here, where formulaic would take them as levels."""
    if all(isinstance(cell, str) and cell.isdigit() for cell in column.unique()):
        warnings.warn(
            f"The column {name!r} holds whole numbers as text, and is read as numbers. If they are "
            f"levels, write C({name}); if not, call astype(float) on it.",
            stacklevel=5,
        )
