"""Deadlines, Ctrl-C, garbage collection and progress bars for long work."""

import gc
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Clock:
    """The time since the start of a call, and what is left of its limit."""

    def __init__(self, limit: float | None = None) -> None:
        self._start = time.monotonic()
        self._limit = math.inf if limit is None else limit

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        return max(0.0, self._limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.left == 0

    def allow(self, seconds: float) -> None:
        """Set the deadline to `seconds` from now, for the work that must follow a stop."""
        self._limit = self.elapsed + seconds


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would walk the heap again and again while a model grows.

    Pyomo's PauseGC does the same, but raises when two threads use it.
    """
    if not gc.isenabled():
        yield
        return
    try:
        gc.disable()
        yield
    finally:
        gc.enable()


@contextmanager
def ctrl_c(*, deferred: bool) -> Iterator[None]:
    """See to it that Ctrl-C in the block ends in a KeyboardInterrupt, even if a solver catches it.

    With `deferred`, the block runs to its end first. A handler of the user's own is left alone.
    """
    previous, pressed = signal.getsignal(signal.SIGINT), False

    def handler(*_: object) -> None:
        nonlocal pressed
        pressed = True
        if not deferred:
            raise KeyboardInterrupt

    ours = getattr(previous, "__module__", None) == __name__
    usual = ours or previous is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if pressed:
            raise KeyboardInterrupt


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a bar, shown after a second on a terminal or in a notebook."""
    if not (_in_notebook() or (sys.stderr is not None and sys.stderr.isatty())):
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, delay=1.0, leave=False) as bar:
        yield bar.update


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
