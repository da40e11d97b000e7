"""Whether a model needs an extended criterion at all: the paper's closing procedure."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import checks, tables
from ..arrays import Array
from ..control import progress
from ..criteria.extended.criteria import Extended, Limit, with_nominals
from ..design import Design, unused
from ..driver.solve import optimize
from ..errors import InputError
from ..regions import Box, FiniteSet, corners, parameter_rows
from ..regression import nominal_vector
from ..reports import Report
from ..responses.workers import Workers
from ..results import Result, Status
from ..search.sampling import filling
from ..threads import one_thread


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Screening(Report):
    """`table` has a row for each nominal value, with the two optima and their `ratio`.

    The `verdict` says which criterion to use, and `result` is the solve that it calls for.
    """

    table: pd.DataFrame
    verdict: Literal["classical", "extended"]
    result: Result

    @property
    def design(self) -> Design | None:
        """The recommended design."""
        return self.result.design

    def _lines(self) -> list[tuple[str, str]]:
        advice = {
            "classical": "the classical criterion is safe at every nominal value tried",
            "extended": "distant parameter values matter; guard against the worst nominal value",
        }
        return [
            ("verdict", f"{self.verdict}: {advice[self.verdict]}"),
            ("status", str(self.result.status)),
        ]

    def _table(self) -> pd.DataFrame:
        return self.table


@one_thread()
def screen(
    criterion: Extended,
    space: tables.Table | Box,
    *,
    nominals: int | FiniteSet = 8,
    threshold: float = 0.8,
    seed: int = 0,
    executor: Executor | None = None,
    **options: Any,
) -> Screening:
    """Compare an extended optimum with its classical counterpart at several nominal values.

    `nominals` is how many to draw inside the criterion's Box, or a FiniteSet of them. If every
    ratio is at least `threshold`, the recommended design is the classical one at the regression's
    nominal value. Otherwise it is the extended one for the worst of the nominal values.
    `executor` runs the solves side by side, and other options go to `optimize`.

        screen(ExtendedE(drug, plausible), candidates).verdict
    """
    if not isinstance(criterion, Extended):
        raise InputError("screen takes an ExtendedE, ExtendedC or ExtendedG criterion.")
    threshold, options = checks.positive(threshold, "threshold"), options | {"seed": seed}
    if threshold > 1:
        raise InputError(f"threshold is a ratio of at most 1, not {threshold:g}. Try 0.8.")
    rows = _nominals(criterion, nominals, checks.whole(seed, "seed", least=0))
    criteria = [with_nominals(criterion, row[None]) for row in rows]
    optima = []
    with progress("screening", len(rows)) as advance:
        solves = Workers(partial(_optima, criteria, space, options), executor)
        for pair in solves.map([(number,) for number in range(len(rows))]):
            optima.append(pair)
            advance(1)
    extended, classical = np.transpose(optima)
    ratio = np.divide(extended, classical, out=np.zeros(len(rows)), where=classical > 0)
    table = pd.DataFrame(rows, columns=list(criterion.regression.parameters))
    for name, column in (("extended", extended), ("classical", classical), ("ratio", ratio)):
        table[unused(table, name)] = column
    if ratio.min() >= threshold:
        local = with_nominals(criterion, nominal_vector(criterion.regression)[None])
        return Screening(
            table=table, verdict="classical", result=optimize(Limit(local), space, **options)
        )
    result = optimize(with_nominals(criterion, rows), space, **options)
    return Screening(table=table, verdict="extended", result=result)


def _nominals(criterion: Extended, nominals: int | FiniteSet, seed: int) -> Array:
    names = criterion.regression.parameters
    if isinstance(nominals, FiniteSet):
        return parameter_rows(
            nominals.table, names, "nominals", nominal_vector(criterion.regression)
        )
    if not isinstance(criterion.region, Box):
        raise InputError(
            "Nominal values can only be drawn from a Box. Pass nominals=FiniteSet(...)."
        )
    low, high = corners(criterion.region, names, "The region")
    unit = filling(checks.whole(nominals, "nominals"), len(names), np.random.default_rng(seed))
    return np.asarray(low + (high - low) * (0.02 + 0.96 * unit))


def _optima(
    criteria: list[Extended], space: tables.Table | Box, options: dict[str, Any], number: int
) -> tuple[float, float]:
    results = [optimize(c, space, **options) for c in (criteria[number], Limit(criteria[number]))]
    if any(result.status is Status.interrupted for result in results):
        raise KeyboardInterrupt
    for status in (result.status for result in results):
        if status in (Status.time_limit, Status.iteration_limit):
            raise InputError(
                f"A solve of the screening ended with {status}, so its ratio is unknown. Raise "
                "that limit, or loosen rel_gap."
            )
    return results[0].value, results[1].value
