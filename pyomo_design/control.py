"""Deadlines and progress bars for long work."""

import math
import sys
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
