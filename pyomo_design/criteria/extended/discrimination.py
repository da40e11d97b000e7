"""Telling two models apart."""

from ..criterion import Criterion


class TOptimal(Criterion):
    pass
