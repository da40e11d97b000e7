"""The argument `worst_case_over`, which the classical and the extended criteria share."""

from .. import checks
from ..regions import Box, FiniteSet, corners, parameter_rows
from ..regression import Regression, nominal_vector
from ..search.nominals import Nominals


def nominals_of(regression: Regression, worst_case_over: FiniteSet | Box | None) -> Nominals:
    """The nominal values in force. A parameter that is left out keeps the regression's."""
    names, nominal = regression.parameters, nominal_vector(regression)
    if worst_case_over is None:
        return Nominals.listed(nominal[None])
    checks.instance(worst_case_over, (FiniteSet, Box), "worst_case_over")
    if isinstance(worst_case_over, Box):
        return Nominals.box(*corners(worst_case_over, names, "worst_case_over", nominal))
    return Nominals.listed(parameter_rows(worst_case_over.table, names, "worst_case_over", nominal))
