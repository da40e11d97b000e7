"""Checks of single arguments, and the limits on a problem's size."""

import difflib
import itertools
import math
from collections.abc import Collection, Iterable, Sized
from numbers import Integral
from typing import Any

from .errors import InputError

MAX_CANDIDATES = 20_000_000
MAX_GRID_CELLS = 200_000_000
MAX_MODEL_CANDIDATES = 2_000_000
MAX_PARAMETERS = 200
MAX_CONTINUOUS_FACTORS = 20
MAX_PRIOR_NODES = 100_000
MAX_NODES_PER_PARAMETER = 1000
MAX_RUNS = 10**12


def finite(value: Any, what: str) -> float:
    """`value` as a finite float."""
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number, not {value!r}.") from None
    if not math.isfinite(number):
        raise InputError(f"{what} must be finite, not {number}.")
    return number


def positive(value: Any, what: str) -> float:
    """`value` as a finite float above zero."""
    number = finite(value, what)
    if number <= 0:
        raise InputError(f"{what} must be positive, not {number:g}.")
    return number


def not_negative(value: Any, what: str) -> float:
    """`value` as a finite float of zero or more."""
    number = finite(value, what)
    if number < 0:
        raise InputError(f"{what} must not be negative, but is {number:g}.")
    return number


def whole(value: Any, what: str, least: int = 1) -> int:
    """`value` as an integer of `least` or more."""
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or value < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def within_limit(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a size that would exhaust the memory, before anything is allocated."""
    if count > limit:
        size = f"{count:,}" if count < 10**24 else f"About 1e{math.log10(count):.0f}"
        raise InputError(f"{size} {what} are more than the limit of {limit:,}. {remedy}")


def sized(values: Iterable[Any], what: str) -> Any:
    """`values` as something with a length, which is within the limit on candidates."""
    if not isinstance(values, Sized):
        values = list(itertools.islice(values, MAX_CANDIDATES + 1))
    # A range can be longer than len() is able to say.
    count = (
        -((values.start - values.stop) // values.step) if isinstance(values, range) else len(values)
    )
    within_limit(count, MAX_CANDIDATES, what, "Use fewer, or optimize over a Box.")
    return values


def instance(value: Any, kinds: type | tuple[type, ...], what: str) -> None:
    """Refuse a `value` of another type than `kinds`."""
    if not isinstance(value, kinds):
        names = " or ".join(k.__name__ for k in (kinds if isinstance(kinds, tuple) else (kinds,)))
        raise InputError(f"{what} must be a {names}, not a {type(value).__name__}.")


def listed(names: Iterable[object]) -> str:
    """Names for a message: 'a', 'b'."""
    return ", ".join(repr(name) for name in names) or "none"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that proposes the known name nearest to a misspelt one, if any is near."""
    wanted, labels = str(name), [str(label) for label in known]
    close = [label for label in labels if wanted.casefold() in label.casefold().split()]
    close = close or difflib.get_close_matches(wanted, labels, n=1, cutoff=0.5)
    return f" Did you mean {close[0]!r}?" if close else ""


def known_names(names: Iterable[object], known: Collection[str], owner: str, kind: str) -> None:
    """Refuse a name that `owner` uses and that is not among the `known` ones of its `kind`."""
    for name in names:
        if name not in known:
            raise InputError(
                f"{owner} names {name!r}, which is not one of the {kind}: {listed(known)}."
                + suggestion(name, known)
            )
