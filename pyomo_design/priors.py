"""Prior distributions of the parameters, for average-optimal designs."""

import itertools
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
        varying = sum(low < high for low, high in box.bounds.values())
        if nodes is None:
            nodes = int(np.clip(1024 ** (1 / max(varying, 1)) + 1e-9, 2, 32))
        nodes = checks.whole(nodes, "nodes")
        checks.within_limit(
            nodes, checks.MAX_NODES_PER_PARAMETER, "nodes for one parameter", "Use fewer."
        )
        checks.within_limit(
            nodes**varying,
            checks.MAX_PRIOR_NODES,
            "quadrature nodes",
            "Lower `nodes`, or pass a sample to Prior.discrete.",
        )
        places, shares = np.polynomial.legendre.leggauss(nodes)
        rules = [
            np.c_[low + (high - low) * (places + 1) / 2, shares] if low < high else [(low, 1.0)]
            for low, high in box.bounds.values()
        ]
        product = np.array(list(itertools.product(*rules)))
        frame = pd.DataFrame(product[:, :, 0], columns=list(box.bounds))
        return cls(frame, product[:, :, 1].prod(1), quadrature=True)

    @classmethod
    def discrete(cls, table: tables.Table, probabilities: ArrayLike | None = None) -> "Prior":
        """The rows of `table`, equally likely by default. Probabilities are scaled to sum to 1."""
        raw = tables.unread_frame(table, "the prior")
        checks.within_limit(len(raw), checks.MAX_PRIOR_NODES, "rows in a prior", "Thin them out.")
        frame, amounts = amounts_for(raw, probabilities, "probabilities", "the prior")
        return cls(frame, amounts, quadrature=False)

    def __repr__(self) -> str:
        return f"Prior({len(self._nodes)} values of {checks.listed(self._nodes)})"


def prior_nodes(prior: Prior, names: Sequence[str], nominal: Array) -> tuple[Array, Array, bool]:
    """The parameter values, their probabilities, and whether they only approximate the prior."""
    rows = parameter_rows(prior._nodes, names, "the prior", nominal)
    return rows, prior._probabilities, prior._quadrature
