"""The text of a formula: its terms, and what each name in them stands for.

formulaic is imported on first use, since it takes a while and few models need it.
"""

import ast
import builtins
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy import special

from .. import tables
from ..errors import InputError

_QUOTED = re.compile(r"`([^`]*)`")
_MENDED = {"exp10": special.exp10}  # That of formulaic 1.2 is the tenth power.


class Terms:
    """The right-hand side, `parsed`. A name in it is a column of `table`, or else in `namespace`.

    `factors` are the names of columns, and `context` has the values of the others. `computed` has
    the names that take part in a calculation, and `coded` the name in each term C(name, ...).
    """

    def __init__(self, formula: str, table: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        self.parsed = _parsed(formula, table)
        self.computed: set[str] = set()
        self.coded: dict[str, str] = {}
        self._names: dict[str, None] = {}
        self._called: set[str] = set()
        self._bare: set[str] = set()
        for part in (part for term in self.parsed for part in term.factors):
            if part.eval_method.value == "lookup":
                self._names[part.expr] = None
                self._bare.add(part.expr)
            elif part.eval_method.value == "python":
                self._read(part.expr)
        self.factors, self.context = self._resolved(table, namespace)
        if not self.factors:
            raise InputError(f"The formula {formula!r} uses no column of its table.")

    def _read(self, expression: str) -> None:
        source = _QUOTED.sub(lambda quoted: f"Q({quoted[1]!r})", expression)
        top = ast.parse(source.strip(), mode="eval").body
        nodes = list(ast.walk(top))
        for node in nodes:
            match node:
                case ast.BinOp(op=ast.BitXor(), right=ast.Constant()):
                    raise InputError(f"In {expression}, ^ is no power. Write a power as x**2.")
        own = {n.arg for n in nodes if isinstance(n, ast.arg)}
        own |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        names = [name for node in nodes if (name := _name(node)) and name not in own]
        self._names |= dict.fromkeys(names)
        self._called |= {name for n in nodes if isinstance(n, ast.Call) and (name := _name(n.func))}
        match top:
            case ast.Call(func=ast.Name(id="C"), args=[first, *_]) if coded := _name(first):
                self.coded[expression] = coded
                self._bare.add(coded)
            case _:
                self.computed.update(names)

    def _resolved(
        self, table: pd.DataFrame, namespace: Mapping[str, Any]
    ) -> tuple[tuple[str, ...], dict[str, Any]]:
        """The factors and the context. An unknown name is a factor, whose column is missing."""
        from formulaic.transforms import TRANSFORMS

        values = [name for name in self._names if name not in self._called]
        columns = {*self._bare, *tables.matches(table, values).values()}
        known, factors, context = {**_MENDED, **namespace}, [], {}
        for name in self._names:
            if name in columns:
                factors.append(name)
            elif name in known and (callable(known[name]) or name not in self._called):
                context[name] = known[name]
            elif hasattr(builtins, name) and name not in TRANSFORMS:
                context[name] = getattr(builtins, name)
            elif name in self._called and name not in TRANSFORMS:
                raise InputError(
                    f"The formula calls {name!r}, which is no function. Define or import it "
                    "before from_formula is called."
                )
            elif name not in TRANSFORMS:
                factors.append(name)
        return tuple(factors), context


def _parsed(formula: str, table: pd.DataFrame) -> Any:
    import formulaic

    try:
        available = {"__formulaic_variables_available__": list(map(str, table.columns))}
        parsed = formulaic.Formula.from_spec(formula, context=available)
    except Exception as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The formula {formula!r} cannot be read: {reason}") from error
    terms = getattr(parsed, "rhs", parsed)
    if not isinstance(terms, formulaic.SimpleFormula):
        raise InputError(f"The formula {formula!r} has several parts. Give one sum of terms.")
    _refuse_lost_powers(formula)
    return terms


def _refuse_lost_powers(formula: str) -> None:
    """A power in a formula crosses terms, so x**2 is just x, and the square would be lost."""
    from formulaic.parser.algos import tokenize

    tokens = list(tokenize(formula))
    for base, operator, power in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if operator.token in ("**", "^") and base.kind.value in ("name", "python"):
            raise InputError(
                f"In a formula, {base}{operator}{power} means just {base}. For the power, write "
                f"I({base}**{power})."
            )


def _name(node: ast.AST) -> str | None:
    """The name that a node stands for: x, or Q("a b")."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None
