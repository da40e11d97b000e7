"""One BLAS thread for the length of a call, and the user's own setting for their own code.

The matrices here are small or thin, so more threads only wait for each other. In the usual
OpenBLAS the setting belongs to the process, and calls that overlap in several threads share it.
In MKL, and with OpenMP, each thread has its own.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import OpenBLASController, ThreadpoolController


class _Setting:
    """`libraries` have one thread while some call of ours is running and none of the user's is."""

    def __init__(self, libraries: list[Any]) -> None:
        self._libraries = libraries
        self._calls: dict[object, str] = {}  # whose code each running call is
        self._saved: list[int] | None = None  # the user's settings, while ours are in force

    def enter(self, call: object, whose: str) -> None:
        self._calls[call] = whose
        self._adjust()

    def leave(self, call: object) -> None:
        self._calls.pop(call, None)
        self._adjust()

    def leave_all(self) -> None:
        self._calls.clear()
        self._adjust()

    def _adjust(self) -> None:
        single = set(self._calls.values()) == {"ours"}
        if single and self._saved is None:
            self._saved = [library.num_threads for library in self._libraries]
            self._set([1] * len(self._saved))
        elif not single and self._saved is not None:
            self._set(self._saved)
            self._saved = None

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            if library.num_threads != count:
                # threadpoolctl ignores every thread but the first to set OpenBLAS, until that
                # lets go. Here the last call to end restores the setting, in whichever thread.
                OpenBLASController.clear_controlling_thread(force=True)
                library.set_num_threads(count)
                OpenBLASController.clear_controlling_thread()


class _Threads:
    """The setting of the process, and that of each thread."""

    def __init__(self) -> None:
        self._lock, self._local = threading.RLock(), threading.local()
        self._shared: _Setting | None = None
        self._per_thread: list[Any] = []

    @contextmanager
    def running(self, whose: str) -> Iterator[None]:
        call, settings = object(), self._settings()
        try:
            with self._lock:
                for setting in settings:
                    setting.enter(call, whose)
            yield
        finally:
            with self._lock:
                for setting in settings:
                    setting.leave(call)

    def after_fork(self) -> None:
        """A process that is forked during a call, as a pool's worker is, starts outside it."""
        self._lock = threading.RLock()
        if self._shared is not None:
            for setting in self._settings():
                setting.leave_all()

    def _settings(self) -> tuple[_Setting, _Setting]:
        with self._lock:
            if self._shared is None:
                shared, self._per_thread = _libraries()
                self._shared = _Setting(shared)
        if not hasattr(self._local, "setting"):
            self._local.setting = _Setting(self._per_thread)
        return self._shared, self._local.setting


def _libraries() -> tuple[list[Any], list[Any]]:
    """The loaded BLAS libraries: those with one setting, and those with one for each thread."""
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    scopes = [library.info(debugging_info=True)["thread_limit_scope"] for library in found]
    own = [each for each, scope in zip(found, scopes, strict=True) if scope == "current_thread"]
    return [each for each in found if each not in own], own


_THREADS = _Threads()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_THREADS.after_fork)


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
