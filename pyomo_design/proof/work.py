"""The work of a test. It is counted and not timed, so that a proof is repeatable.

The prices are a least-squares fit to the times of the benchmarks' proofs. A unit was about a
nanosecond on a busy machine.
"""

from dataclasses import dataclass

from ..expressions.taylor import Arithmetic

_OPERATION = 7.5e5  # one operation on Taylor models, however few
_NUMBER = 34.0  # each number of its result
_PRODUCT = 1.5  # each multiplication in a matrix product
_BOOST = 4.4e4  # the factorisations of a boost
_BOOSTED = 39.0  # and each number that it turns
_PASS = 2.9e5  # one step of the cone programs, however few
_STEP = 2.8e3  # each program's part in it
_ENTRY = 9.0  # and each entry of that program's matrix


@dataclass
class Work:
    """A running total."""

    total: float = 0.0

    def add_models(self, arithmetic: Arithmetic) -> None:
        self.total += _OPERATION * arithmetic.operations + _NUMBER * arithmetic.numbers

    def add_products(self, numbers: int) -> None:
        self.total += _PRODUCT * numbers

    def add_boosts(self, pairs: int, numbers: int) -> None:
        self.total += _BOOST * pairs + _BOOSTED * numbers

    def add_steps(self, passes: int, steps: int, entries: int) -> None:
        self.total += _PASS * passes + steps * (_STEP + _ENTRY * entries)
