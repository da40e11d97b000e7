"""A Pyomo.DoE or parmest experiment as the definition of a response."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.units_container import UnitsError, pint_available

from ... import checks
from ...arrays import Array
from ...errors import InputError
from ...expressions.from_pyomo import is_expression
from ...points import Points
from ..definition import UserFunction
from ..function import Function, Scope
from .equations import read_equations
from .ordering import some
from .response import Implicit, Simulation
from .system import System

_MEANINGS = {
    "unknown_parameters": "the Vars to estimate",
    "experiment_inputs": "the Vars that a run sets",
    "experiment_outputs": "the Vars that a run measures",
}


@dataclass(frozen=True, eq=False)
class Experiment:
    """What was read from a labelled model. `errors` is None if it has no `measurement_error`."""

    simulation: Simulation
    nominal: dict[str, float]
    errors: dict[str, Any] | None

    @property
    def factors(self) -> tuple[str, ...]:
        inputs, by = self.simulation.inputs, self.simulation.by
        return inputs if by is None else (*inputs, by)

    def bind(self, scope: Scope, executor: Executor | None) -> Function:
        return Implicit(self.simulation, scope, executor)

    def possible(self, nominal: Array, points: Points) -> Array:
        return self.simulation.possible(nominal, points)

    def margins(self, nominal: Array, points: Points) -> Array:
        return self.simulation.margins(nominal, points)

    def deviations(self, sd: Any) -> Any:
        """The `sd` of the Regression: the model's own errors, where `sd` does not replace them."""
        outputs, by = self.simulation.outputs, self.simulation.by
        if by is not None and isinstance(sd, list | tuple | np.ndarray) and np.size(sd) > 1:
            if len(sd) != len(outputs):
                raise InputError(
                    f"sd has {len(sd)} entries for {len(outputs)} outputs. Give one for each."
                )
            sd = dict(zip(outputs, sd, strict=True))
        if sd is not None and not isinstance(sd, Mapping):
            return sd
        errors = self._errors(sd or {})
        if by is None:
            return errors
        lookup = _ErrorOfOutput(self.simulation, np.array(errors))
        return UserFunction(lookup, [by], self.simulation.parameters, "sd")

    def _errors(self, given: Mapping[str, Any]) -> list[float]:
        outputs = self.simulation.outputs
        checks.known_names(given, outputs, "sd", "experiment_outputs")
        if self.errors is None and not given:
            raise InputError(
                "The model has no Suffix 'measurement_error'. Add it, with the standard deviation "
                "of each output, or pass sd=."
            )
        errors = {**(self.errors or {}), **given}
        if missing := [name for name in outputs if errors.get(name) is None]:
            raise InputError(
                f"measurement_error has no value for {some(missing)}. Give each output a standard "
                "deviation there, or pass sd=."
            )
        return [
            checks.positive(errors[name], f"The measurement_error of {name!r}") for name in outputs
        ]


@dataclass(frozen=True, eq=False)
class _ErrorOfOutput:
    """The standard deviation as a function of the factor that names the output."""

    simulation: Simulation
    errors: Array

    def __call__(self, **factors: Any) -> Array:
        (labels,) = factors.values()
        if not isinstance(labels, np.ndarray | str):
            raise TypeError("a lookup cannot be traced")
        return np.asarray(self.errors[self.simulation.chosen(np.asarray(labels))])


def read_experiment(experiment: Any, by: str | None) -> Experiment:
    """The experiment as it is now. Nothing of its model is kept, or changed."""
    model = _labelled_model(experiment)
    parameters = _labelled(model, "unknown_parameters")
    # Where each measurement is a run, there is a choice even if the model has no inputs.
    inputs = _labelled(model, "experiment_inputs", needed=by is None)
    outputs = _labelled(model, "experiment_outputs")
    _check_settable(parameters, "unknown_parameters")
    _check_settable(inputs, "experiment_inputs")
    if both := [component.name for component in inputs if component in parameters]:
        raise InputError(f"{some(both)} cannot be both an input and an unknown parameter.")
    names = [tuple(each.name for each in labelled) for labelled in (parameters, inputs, outputs)]
    if by is not None and (not isinstance(by, str) or by in names[0] + names[1]):
        raise InputError(f"by must be a new name for the factor that names an output, not {by!r}.")
    nominal = {each.name: _nominal(each, label) for each, label in parameters.items()}
    equations = read_equations(model, list(parameters), list(inputs), list(outputs))
    if max(equations.outputs) < equations.variables.given:
        raise InputError("experiment_outputs holds only inputs and parameters. Add a result.")
    system = System(equations, np.array(list(nominal.values())))
    errors = None
    if isinstance(model.component("measurement_error"), pyo.Suffix):
        labels = _labelled(model, "measurement_error", needed=False)
        errors = {output.name: _error(output, labels.get(output)) for output in outputs}
    return Experiment(Simulation(system, names[0], names[1], names[2], by), nominal, errors)


def _labelled_model(experiment: Any) -> Any:
    if isinstance(experiment, type):
        raise InputError(f"Pass an instance of {experiment.__name__}, not the class.")
    getter = getattr(experiment, "get_labeled_model", None)
    model = getter() if callable(getter) else experiment
    if not hasattr(model, "component_data_objects") or not model.is_constructed():
        raise InputError(
            "from_experiment takes a ConcreteModel, or an object whose get_labeled_model() returns "
            f"one, but got a {type(model).__name__}."
        )
    return model


def _labelled(model: Any, name: str, *, needed: bool = True) -> Any:
    """The entries of a Suffix. An indexed component stands for all its members."""
    suffix, entries = model.component(name), pyo.ComponentMap()
    for key, label in suffix.items() if isinstance(suffix, pyo.Suffix) else ():
        if not hasattr(key, "ctype") or key.ctype not in (pyo.Var, pyo.Param, pyo.Expression):
            raise InputError(f"{name} must hold Vars, Params or named Expressions, not {key}.")
        for member in key.values() if key.is_indexed() else [key]:
            if not is_expression(member):
                raise InputError(f"{name} holds the Param {key.name!r}. Make it mutable, or a Var.")
            entries[member] = label
    if needed and not entries:
        fault = "an empty" if isinstance(suffix, pyo.Suffix) else "no"
        raise InputError(f"The model has {fault} Suffix {name!r}. List in it {_MEANINGS[name]}.")
    return entries


def _check_settable(components: Any, name: str) -> None:
    for each in components:
        if each.is_expression_type() or each.is_constant():
            raise InputError(
                f"{name} holds {each.name!r}, whose value cannot be set. Make it a Var, or a "
                "mutable Param."
            )


def _error(output: Any, label: Any) -> Any:
    """The measurement error as a number, in the output's units if both have some."""
    if not is_expression(label):
        return label
    if pint_available:
        try:
            own, wanted = (pyo.units.get_units(each) for each in (label, output))
            if "dimensionless" not in (str(own), str(wanted)):
                label = pyo.units.convert(label, wanted)
        except UnitsError as error:
            raise InputError(
                f"The measurement_error of {output.name!r} does not fit its units: {error}"
            ) from error
    return pyo.value(label, exception=False)


def _nominal(parameter: Any, label: Any) -> float:
    """Pyomo.DoE labels a parameter with its value, and parmest may label it with its name."""
    value = label if isinstance(label, Real) else pyo.value(parameter, exception=False)
    return checks.finite(value, f"The nominal value of {parameter.name!r}")
