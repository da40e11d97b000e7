"""One BLAS thread for the length of a call, and the user's own setting for their own code.

The matrices here are small or thin, so more threads only wait for each other. The setting belongs
to the process, so calls that overlap in several threads share one count.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _Threads:
    """BLAS has one thread while some call of ours is running and no function of the user's is."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._inside = {"ours": 0, "theirs": 0}
        self._libraries: list[Any] | None = None
        self._saved: list[int] | None = None  # the user's settings, while ours are in force

    @contextmanager
    def running(self, whose: str) -> Iterator[None]:
        self._count(whose, 1)
        try:
            yield
        finally:
            self._count(whose, -1)

    def _count(self, whose: str, change: int) -> None:
        with self._lock:
            self._inside[whose] += change
            single = self._inside["ours"] > 0 and self._inside["theirs"] == 0
            if single and self._saved is None:
                self._saved = [library.num_threads for library in self._found()]
                self._set([1] * len(self._saved))
            elif not single and self._saved is not None:
                self._set(self._saved)
                self._saved = None

    def _found(self) -> list[Any]:
        """Those of NumPy and SciPy, which are loaded by now. Looking takes milliseconds."""
        if self._libraries is None:
            self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        return self._libraries

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._found(), counts, strict=True):
            library.set_num_threads(count)


_THREADS = _Threads()


@contextmanager
def one_thread() -> Iterator[None]:
    """Round a call of the library. It also serves as a decorator."""
    with _THREADS.running("ours"):
        yield


@contextmanager
def own_threads() -> Iterator[None]:
    """Round a call of the user's function, which gets the setting that they chose."""
    with _THREADS.running("theirs"):
        yield
