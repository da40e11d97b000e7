"""Work spread over an executor, with functions that the standard pickle cannot send."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, Generic, TypeVar

import numpy as np

from ..errors import InputError

T = TypeVar("T")


class Workers(Generic[T]):
    """One function, to be called many times: here, or on `executor` if there is one."""

    def __init__(self, function: Callable[..., T], executor: Executor | None) -> None:
        self._executor = executor
        self._call: Callable[..., T] = partial(_quietly, function)
        if executor is not None and not isinstance(executor, ThreadPoolExecutor):
            self._call = partial(_call_pickled, _pickled(self._call))

    def map(self, tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        """The results in the order of the tasks, each a tuple of arguments."""
        if self._executor is None:
            yield from (self._call(*task) for task in tasks)
            return
        futures = [self._executor.submit(self._call, *task) for task in tasks]
        try:
            yield from (future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()


def _quietly(function: Callable[..., T], *arguments: Any) -> T:
    with np.errstate(all="ignore"):
        return function(*arguments)


def _pickled(function: Callable[..., Any]) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(function))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The response cannot be sent to another process: {error}. Create that object inside "
            "the function, or use a ThreadPoolExecutor."
        ) from error


_unpickled = lru_cache(maxsize=4)(pickle.loads)


def _call_pickled(payload: bytes, *arguments: Any) -> Any:
    return _unpickled(payload)(*arguments)
