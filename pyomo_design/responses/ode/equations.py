"""An initial-value problem as the user wrote it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ... import checks, tables
from ...errors import InputError
from ..function import outputs
from .doses import DoseTable
from .terms import Clause

_METHODS = ("LSODA", "BDF", "Radau", "DOP853", "RK45", "RK23")


class Equations:
    """The arguments of `Regression.from_ode`, checked."""

    def __init__(
        self,
        rates: Callable[..., Any],
        initial: Mapping[str, Any],
        observe: Any,
        parameters: Sequence[str],
        *,
        time: str,
        method: str,
        tolerance: float,
        doses: tables.Table | None = None,
    ) -> None:
        if not isinstance(initial, Mapping) or not initial:
            raise InputError("initial must be a dict with the value of each state at time 0.")
        checks.known_names([method], _METHODS, "method", "integrators")
        self.states, self.parameters, self.time = list(initial), list(parameters), time
        if shared := set(self.states) & {time, *parameters} | {time} & set(parameters):
            raise InputError(
                f"{checks.listed(shared)} names two of a state, a parameter and the time. "
                "Rename one."
            )
        self.method, self.tolerance = method, checks.positive(tolerance, "tolerance")
        if not 1e-13 <= self.tolerance <= 1e-4:
            raise InputError(f"tolerance must lie between 1e-13 and 1e-4, but is {tolerance:g}.")
        if not callable(rates):
            raise InputError(f"rates must be a function, not a {type(rates).__name__}.")
        variables = self.states + self.parameters
        starts = [_starting(name, value) for name, value in initial.items()]
        self.rates = Clause([rates], variables, [*variables, time], "rates", self.states)
        self.initial = Clause(starts, parameters, parameters, "An initial value")
        self.observe = Clause(self._observers(observe), variables, [*variables, time], "observe")
        self.doses = None if doses is None else DoseTable(doses, self.states, parameters, time)
        used = [*self.rates.arguments, *self.initial.arguments, *self.observe.arguments]
        used += self.doses.arguments if self.doses else []
        checks.known_names(parameters, list(dict.fromkeys(used)), "nominal", "arguments")
        if early := set(self.initial.arguments) & {time, *self.states}:
            raise InputError(
                f"An initial value cannot depend on {checks.listed(early)}. "
                "Write it in parameters and other factors."
            )
        self.factors = tuple(dict.fromkeys([time, *(n for n in used if n not in variables)]))

    def _observers(self, observe: Any) -> list[Any]:
        wanted = self.states if observe is None else outputs(observe)
        if not wanted:
            raise InputError("observe is empty. Name a state, or leave it out to observe all.")
        checks.known_names((o for o in wanted if not callable(o)), self.states, "observe", "states")
        return wanted


def _starting(name: str, value: float | Callable[..., Any]) -> float | Callable[..., Any]:
    if callable(value):
        return value
    return checks.finite(value, f"The initial value of {name!r}, unless a function,")
