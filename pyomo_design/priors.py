"""Prior distributions of the parameters, for average-optimal designs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import checks, tables
from .arrays import Array
from .design import amounts_for
from .regions import Box, parameter_rows


class Prior:
    """A distribution of parameter values, made by `Prior.uniform` or `Prior.discrete`.

    A parameter that it leaves out keeps its nominal value.
    """

    def __init__(self, nodes: pd.DataFrame, probabilities: Array, *, quadrature: bool) -> None:
        self._nodes = nodes.loc[probabilities > 0]
        self._probabilities = probabilities[probabilities > 0] / probabilities.sum()
        self._quadrature = quadrature

    @classmethod
    def uniform(cls, box: Box, *, nodes: int | None = None) -> "Prior":
        """The uniform distribution on `box`, by Gauss–Legendre quadrature.

        `nodes` is the number of nodes for each parameter that varies. The default is the most
        that keeps the total within 1,024, but at least 2 and at most 32.
        """
        checks.instance(box, Box, "The argument of Prior.uniform")
        low, high = np.array(list(box.bounds.values())).T
        if nodes is None:
            nodes = int(even_counts(low, high, 1024, 2, 32).max())
        nodes = checks.whole(nodes, "nodes")
        checks.within_limit(
            nodes, checks.MAX_NODES_PER_PARAMETER, "nodes for one parameter", "Use fewer."
        )
        checks.within_limit(
            nodes ** int(np.count_nonzero(high > low)),
            checks.MAX_PRIOR_NODES,
            "quadrature nodes",
            "Lower `nodes`, or pass a sample to Prior.discrete.",
        )
        values, shares = product_rule(low, high, np.where(high > low, nodes, 1))
        return cls(pd.DataFrame(values, columns=list(box.bounds)), shares, quadrature=True)

    @classmethod
    def discrete(cls, table: tables.Table, probabilities: ArrayLike | None = None) -> "Prior":
        """The rows of `table`, equally likely by default. Probabilities are scaled to sum to 1."""
        raw = tables.unread_frame(table, "the prior")
        checks.within_limit(len(raw), checks.MAX_PRIOR_NODES, "rows in a prior", "Thin them out.")
        frame, amounts = amounts_for(raw, probabilities, "probabilities", "the prior")
        return cls(frame, amounts, quadrature=False)

    def __repr__(self) -> str:
        return f"Prior({len(self._nodes)} values of {checks.listed(self._nodes)})"


def even_counts(low: Array, high: Array, total: int, least: int, most: int) -> Array:
    """The same number of nodes for each axis that varies: as many as keep within the `total`."""
    each = total ** (1 / max(int(np.count_nonzero(high > low)), 1)) + 1e-9
    return np.where(high > low, int(np.clip(each, least, most)), 1)


def product_rule(low: Array, high: Array, counts: Array) -> tuple[Array, Array]:
    """Gauss–Legendre nodes (n, d), so many on each axis, and their weights, which sum to one."""
    nodes, weights = np.zeros((1, 0)), np.ones(1)
    for start, end, count in zip(low, high, counts.tolist(), strict=True):
        places, shares = np.polynomial.legendre.leggauss(count)
        places = np.tile(start + (end - start) * (places + 1) / 2, len(nodes))
        nodes, weights = (
            np.c_[nodes.repeat(count, 0), places],
            np.outer(weights, shares / 2).ravel(),
        )
    return nodes, weights


def prior_nodes(prior: Prior, names: Sequence[str], nominal: Array) -> tuple[Array, Array, bool]:
    """The parameter values, their probabilities, and whether they only approximate the prior."""
    rows = parameter_rows(prior._nodes, names, "the prior", nominal)
    return rows, prior._probabilities, prior._quadrature
