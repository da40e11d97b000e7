"""A linear model from a formula, whose levels and other state are fixed by one table."""

import ast
import builtins
import re
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from scipy import special

from .. import checks, tables
from ..arrays import Array
from ..errors import DesignError, InputError
from ..points import Points
from ..tables.cells import is_number
from .levels import Levels
from .linear import ModelMatrix

_WHAT = "the formula's table"
_MOST_CHECKED = 8  # rows that are evaluated alone, at a few milliseconds each
_QUOTED = re.compile(r"`([^`]*)`")


class Formula(ModelMatrix):
    """The columns that formulaic makes. A name that is no column is looked up in `namespace`."""

    def __init__(self, formula: str, table: tables.Table, namespace: Mapping[str, Any]) -> None:
        checks.instance(formula, str, "formula")
        self._text = formula
        given = tables.as_frame(table, _WHAT)
        terms = self._terms(given)
        uses = _Uses(terms)
        self._context = _context(uses, given, namespace)
        self.factors = tuple(name for name in uses.names if name not in self._context)
        if not self.factors:
            raise InputError(f"The formula {formula!r} uses no column of its table.")
        frame = tables.with_columns(given, self.factors, _WHAT, "Add it, or correct the formula.")
        self._levels: dict[str, Levels] = {}
        self._kinds: dict[str, Any] = {}
        for label, name in tables.matches(
            frame if list(given) == ["point"] else given, self.factors
        ).items():
            self._fix_levels(name, given.get(label, frame[name]), frame[name], uses)
        points = tables.as_points(frame, self.factors)
        matrix, self._spec = self._materialize(terms, points)
        self.parameters = tuple(self._spec.column_names)
        for expression, name in uses.coded.items():  # C(x, levels=...) has the last word.
            if name in self._levels:
                self._levels[name] = Levels(name, self._categories(expression), "the formula")
        self._check_pointwise(points, matrix)

    def rows(self, points: Points) -> Array:
        return self._materialize(self._spec, points)[0][:, None]

    def __getstate__(self) -> dict[str, Any]:
        """The formula may name a module, which the standard pickle cannot send."""
        return vars(self) | {"_context": cloudpickle.dumps(self._context)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _context=cloudpickle.loads(state["_context"]))

    def _terms(self, frame: pd.DataFrame) -> Any:
        """The right-hand side, parsed."""
        import formulaic  # It takes a while, and few models need it.

        try:
            available = {"__formulaic_variables_available__": list(map(str, frame.columns))}
            parsed = formulaic.Formula.from_spec(self._text, context=available)
        except Exception as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"The formula {self._text!r} cannot be read: {reason}") from error
        terms = getattr(parsed, "rhs", parsed)
        if not isinstance(terms, formulaic.SimpleFormula):
            raise InputError(
                f"The formula {self._text!r} has several parts. Give one sum of terms."
            )
        return terms

    def _fix_levels(
        self, name: str, given: "pd.Series[Any]", clean: "pd.Series[Any]", uses: "_Uses"
    ) -> None:
        """Text and categories have levels, and so do numbers inside C(...)."""
        coded = name in uses.coded.values()
        if isinstance(given.dtype, pd.CategoricalDtype):
            declared = tables.cleaned(
                pd.Series(given.cat.categories), f"The categories of {name!r}"
            )
            values = list(dict.fromkeys(declared.tolist()))
            self._kinds[name] = pd.CategoricalDtype(values, given.cat.ordered)
        elif clean.dtype.kind not in "iufb" or coded:
            values = sorted(clean.unique().tolist(), key=lambda v: (isinstance(v, str), v))
            numbers = sum(map(is_number, values))
            if (not coded and len(values) > numbers >= len(values) / 2) or (
                clean.dtype.kind in "Mm" and not coded
            ):
                raise InputError(
                    f"The column {name!r} of {_WHAT} {tables.first_text(np.array(values, object))} "
                    f"If its values are levels, write C({name})."
                )
            # Categories are quick, but an expression such as soil.map(...) should see plain text.
            plain = name in uses.computed
            self._kinds[name] = None if plain else pd.CategoricalDtype(values)
        else:
            return
        self._levels[name] = Levels(name, values, "the formula")

    def _frame(self, points: Points) -> pd.DataFrame:
        columns: dict[str, Any] = {}
        for name in self.factors:
            column = points.columns[name]
            if name in self._levels:
                levels = self._levels[name]
                codes = levels.positions(column)
                if self._kinds[name] is None:
                    columns[name] = pd.Series(levels.values).array.take(codes)
                else:
                    columns[name] = pd.Categorical.from_codes(
                        codes, pd.Index(levels.values), self._kinds[name].ordered
                    )
            elif column.dtype == object:
                raise InputError(
                    f"The factor {name!r} holds numbers in {_WHAT}, but here it "
                    + tables.first_text(column)
                )
            else:
                columns[name] = column.astype(float)
        return pd.DataFrame(columns, copy=False)

    def _materialize(self, spec: Any, points: Points) -> tuple[Array, Any]:
        """The columns (n, p), and the specification that makes the same ones for other points."""
        from formulaic.materializers import PandasMaterializer

        materializer = PandasMaterializer(self._frame(points), context=self._context)
        try:
            with np.errstate(all="ignore"):
                matrix: Any = materializer.get_model_matrix(spec, na_action="ignore")
            columns = np.array(matrix.to_numpy(float).T, order="C").T
        except DesignError:
            raise
        except Exception as error:
            raise InputError(f"The formula {self._text!r} cannot be evaluated: {error}") from error
        # A level that an expression computes, and that is new, would be coded as zeros.
        for expression, (_, state) in matrix.model_spec.encoder_state.items():
            factor = materializer.factor_cache[expression]
            if "categories" in state and expression not in self._levels:
                values = getattr(factor.values, "__wrapped__", factor.values)
                Levels(expression, state["categories"], "the formula").positions(
                    pd.Series(values).unique()
                )
        return columns, matrix.model_spec

    def _categories(self, expression: str) -> list[Any]:
        return list(self._spec.encoder_state[expression][1]["categories"])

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


class _Uses:
    """The `names` in the terms, by use: `bare`, `computed` with, `called`, or `coded` by C."""

    def __init__(self, terms: Any) -> None:
        self.names: dict[str, None] = {}
        self.computed: set[str] = set()
        self.called: set[str] = set()
        self.bare: set[str] = set()
        self.coded: dict[str, str] = {}
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method.value == "lookup":
                self.names[factor.expr] = None
                self.bare.add(factor.expr)
            elif factor.eval_method.value == "python":
                self._read(factor.expr)

    def _read(self, expression: str) -> None:
        tree = ast.parse(_QUOTED.sub(lambda m: f"Q({m[1]!r})", expression).strip(), mode="eval")
        nodes = list(ast.walk(tree))
        own = {n.arg for n in nodes if isinstance(n, ast.arg)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        names = [name for node in nodes if (name := _name(node)) and name not in own]
        self.names |= dict.fromkeys(names)
        self.called |= {
            n.func.id for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)
        }
        top = tree.body
        if (
            isinstance(top, ast.Call)
            and _name(top.func) == "C"
            and top.args
            and (name := _name(top.args[0]))
        ):
            self.coded[expression] = name
            self.bare.add(name)
        else:
            self.computed.update(names)


def _context(uses: _Uses, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the names that are no columns. An unknown name counts as a missing column."""
    from formulaic.transforms import TRANSFORMS

    # The exp10 of formulaic 1.2 is the tenth power.
    known = ChainMap(dict(namespace), {"exp10": special.exp10}, TRANSFORMS, vars(builtins))
    columns = set(tables.matches(frame, [n for n in uses.names if n not in uses.called]).values())
    return {
        name: TRANSFORMS.get(name, known[name])
        if name in uses.called and not callable(known[name])
        else known[name]
        for name in uses.names
        if name in known and name not in columns and name not in uses.bare
    }


def _name(node: ast.AST) -> str | None:
    """The name that a node stands for: x, or Q("a b")."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None
