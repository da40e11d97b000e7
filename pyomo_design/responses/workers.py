"""Work spread over an executor, with functions that the standard pickle cannot send."""

import inspect
import io
import pickle
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial
from os import PathLike
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

from ..errors import InputError

T = TypeVar("T")


class Workers(Generic[T]):
    """One function, to be called many times: here, or on `executor` if there is one."""

    def __init__(self, function: Callable[..., T], executor: Executor | None) -> None:
        self._executor = executor
        self._call: Callable[..., Any] = partial(_quietly, function)
        self._remote = executor is not None and not isinstance(executor, ThreadPoolExecutor)
        if self._remote:
            self._call = partial(_call_pickled, _pickled(self._call))

    def map(self, tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """The results in the order of the tasks, each a tuple of arguments."""
        if self._executor is None:
            yield from (self._call(*task) for task in tasks)
            return
        futures = [self._executor.submit(self._call, *task) for task in tasks]
        try:
            for future in futures:
                yield _received(future.result()) if self._remote else future.result()
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()


def _quietly(function: Callable[..., T], *arguments: Any) -> T:
    with np.errstate(all="ignore"):
        return function(*arguments)


def _pickled(function: Callable[..., Any]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:  # Each kind of object refuses in its own way.
        raise InputError(
            f"The response cannot be sent to another process: {error}. Create that object inside "
            "the function, or use a ThreadPoolExecutor."
        ) from error


@lru_cache(maxsize=4)
def _unpickled(payload: bytes) -> Any:
    try:
        return pickle.loads(payload)
    except Exception as error:
        raise InputError(
            f"The response cannot be sent to another process, where loading it raised {error!r}. "
            "Install what it imports on each worker, or use a ThreadPoolExecutor."
        ) from error


def _call_pickled(payload: bytes, *arguments: Any) -> bytes:
    """The result or the exception, pickled here because an executor would drop the cause."""
    try:
        return _sent(_unpickled(payload)(*arguments), None)
    except Exception as error:
        error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
        try:
            return _sent(None, error)
        except Exception:
            raise RuntimeError(f"A worker raised {error!r}.") from error


def _sent(result: Any, error: Exception | None) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump((result, error))
    return stream.getvalue()


def _received(message: bytes) -> Any:
    result, error = pickle.loads(message)
    if error is not None:
        raise error
    return result


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends an exception with its cause, whatever arguments its class takes."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Exception):
            return _exception, (type(value), value.args, _state(value), value.__cause__)
        return super().reducer_override(value)


def _state(error: Exception) -> dict[str, Any]:
    """The attributes, with those that a built-in class keeps in slots, such as `filename`."""
    slots = {
        name: getattr(error, name, None)
        for name, _ in inspect.getmembers(type(error), inspect.ismemberdescriptor)
    }
    return vars(error) | {
        k: v for k, v in slots.items() if isinstance(v, str | bytes | int | PathLike)
    }


def _exception(
    kind: type[Exception], args: tuple[Any, ...], state: dict[str, Any], cause: Exception | None
) -> Exception:
    error = kind.__new__(kind, *args)
    error.args, error.__cause__ = args, cause
    for name, value in state.items():
        with suppress(AttributeError):  # It is read-only, and was set from the arguments.
            setattr(error, name, value)
    return error
