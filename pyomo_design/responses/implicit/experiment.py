"""A Pyomo.DoE or parmest experiment as the definition of a response."""

from typing import Any


def read_experiment(experiment: Any, by: str | None) -> Any:
    raise NotImplementedError
