import os

os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

import pyomo_design as od

AVAILABLE = od.available_solvers()


@pytest.fixture(params=["highs", "glpk", "cbc"])
def solver(request):
    """Each of the three solvers. A missing one fails in CI and is skipped elsewhere."""
    if request.param not in AVAILABLE:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"{request.param} is not installed; solvers.md says how to install it")
    return request.param
