"""`save` and `load`."""

import json
import os
from typing import Any

import numpy as np

from .. import checks, files
from ..design import Design, restored
from ..errors import InputError
from ..results import Evaluation, Result, Status, constraint_table
from .columns import read_numbers
from .frames import read_frame, read_series, write_frame, write_series
from .values import UnstorableError, read_float, typed, write_float

_FAULTS = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    NotImplementedError,
)
"""What pandas, NumPy and our readers raise for content that makes no sense."""


def save(design_or_result: Design | Result, path: str | os.PathLike[str]) -> None:
    """Write a Design or a Result to a JSON file, from which `load` brings it back whole.

    A file at `path` is replaced in one step. If anything cannot be stored, it stays as it was.

        save(result, "sampling_times.json")
    """
    checks.instance(design_or_result, (Design, Result), "The first argument of save")
    kind = "design" if isinstance(design_or_result, Design) else "result"
    if isinstance(design_or_result, Result) and (flaw := _flaw(design_or_result)):
        raise InputError(f"The result was not saved, because {flaw}. Save it as it was solved.")
    try:
        content = _write(design_or_result)
        # Reading it back here shows a loss now, while the user still has the original.
        if _write(_read(kind, json.loads(json.dumps(content)))) != content:
            raise UnstorableError("a label or a value that would come back changed")
    except (UnstorableError, *_FAULTS) as error:
        raise InputError(
            f"The {kind} was not saved, because a file cannot hold {error}. Convert it to numbers "
            "or text, for example with astype(str), or leave it out of the table."
        ) from error
    files.write(path, kind, content)


def load(path: str | os.PathLike[str]) -> Design | Result:
    """The Design or the Result that `save` wrote to `path`. Loading runs no code from the file."""
    document = files.read(path, ["design", "result"])
    try:
        return _read(document["kind"], _upgraded(document))
    except _FAULTS as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(
            f"{os.fspath(path)} is damaged: {cause}. Restore it from a copy."
        ) from error


def _write(item: Design | Result) -> dict[str, Any]:
    return _write_design(item) if isinstance(item, Design) else _write_result(item)


def _read(kind: str, stored: Any) -> Design | Result:
    return _read_design(stored) if kind == "design" else _read_result(stored)


def _write_design(design: Design) -> dict[str, Any]:
    return {
        "weights": design.weights.tolist(),
        "counts": None if design.counts is None else design.counts.tolist(),
        "points": write_frame(design.points),
    }


def _read_design(stored: Any) -> Design:
    points, weights = read_frame(stored["points"]), read_numbers(stored["weights"], "float64")
    if len(weights) != len(points) or points.empty:
        raise ValueError(f"it has {len(weights)} weights for a table of shape {points.shape}")
    if not (((weights > 0) & (weights <= 1 + 1e-12)).all() and abs(weights.sum() - 1) < 1e-12):
        raise ValueError("its weights are not positive with a sum of one")
    if stored["counts"] is None:
        return restored(points, weights, None)
    counts = read_numbers(stored["counts"], "int64")
    if (
        counts.shape != weights.shape
        or counts.min() < 1
        or not np.allclose(counts / counts.sum(dtype=float), weights, rtol=1e-12, atol=0)
    ):
        raise ValueError("its counts do not agree with its weights")
    return restored(points, weights, counts)


def _write_evaluation(evaluation: Evaluation) -> dict[str, Any]:
    return {
        "value": write_float(evaluation.value),
        "proved": bool(evaluation.proved),
        "lower": None if evaluation.lower is None else write_float(evaluation.lower),
        "basis": evaluation.basis,
        "message": evaluation.message,
        "worst_case": write_frame(evaluation.worst_case),
    }


def _read_evaluation(stored: Any) -> Evaluation:
    return Evaluation(
        value=read_float(stored["value"]),
        proved=typed(stored["proved"], bool),
        lower=None if stored["lower"] is None else read_float(stored["lower"]),
        basis=typed(stored["basis"], str),
        message=typed(stored["message"], str),
        worst_case=read_frame(stored["worst_case"]),
    )


def _write_result(result: Result) -> dict[str, Any]:
    return {
        "status": str(result.status),
        "value": write_float(result.value),
        "bound": write_float(result.bound),
        "gap": write_float(result.gap),
        "solver": result.solver,
        "message": result.message,
        "design": None if result.design is None else _write_design(result.design),
        # Lists, since the order matters and an editor may sort the keys of an object.
        "designs": [{"name": k, **_write_design(v)} for k, v in result.designs.items()],
        "amounts": [{"name": k, "series": write_series(v)} for k, v in result.amounts.items()],
        "constraints": write_frame(result.constraints),
        "criteria": [{"name": k, **_write_evaluation(v)} for k, v in result.criteria.items()],
        "shadow_prices": write_series(result.shadow_prices),
        "history": write_frame(result.history),
    }


def _read_result(stored: Any) -> Result:
    criteria, designs, amounts = (
        {typed(each["name"], str): each for each in typed(stored[key], list)}
        for key in ("criteria", "designs", "amounts")
    )
    result = Result(
        status=Status(stored["status"]),
        value=read_float(stored["value"]),
        bound=read_float(stored["bound"]),
        gap=read_float(stored["gap"]),
        solver=typed(stored["solver"], str),
        message=typed(stored["message"], str),
        design=None if stored["design"] is None else _read_design(stored["design"]),
        designs={name: _read_design(each) for name, each in designs.items()},
        amounts={name: read_series(each["series"]) for name, each in amounts.items()},
        criteria={name: _read_evaluation(each) for name, each in criteria.items()},
        constraints=read_frame(stored["constraints"]),
        shadow_prices=read_series(stored["shadow_prices"]),
        history=read_frame(stored["history"]),
    )
    if designs and (list(result.designs), list(result.amounts)) != (list(designs), list(amounts)):
        raise ValueError("its design is not the first of its designs")
    if flaw := _flaw(result):
        raise ValueError(flaw)
    return result


def _flaw(result: Result) -> str:
    """What no solve could have given, if anything."""
    if result.status is Status.optimal and np.isnan([result.value, result.bound]).any():
        return "it is called optimal, but its value or its bound is NaN"
    sizes = {name: len(design.weights) for name, design in result.designs.items()}
    for name, amounts in result.amounts.items():
        if amounts.dtype != float or len(amounts) != sizes.get(name):
            return f"the amounts of {name!r} do not agree with its design"
    constraints, empty = result.constraints, constraint_table({})
    named = all(isinstance(name, str) for name in constraints.index)
    if not (named and constraints.dtypes.to_dict() == empty.dtypes.to_dict()):
        return "its table of constraints has other columns or labels"
    return ""


def _upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """In format 1, a result has its one design, but no amounts and no table of constraints."""
    if document["version"] > 1 or document["kind"] != "result":
        return document
    return document | {
        "designs": [],
        "amounts": [],
        "constraints": write_frame(constraint_table({})),
    }
