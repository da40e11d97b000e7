"""Numbers as they are written in different countries."""

import re
from collections.abc import Sequence, Set

import numpy as np

from ...arrays import Array
from ...errors import InputError

MISSING = frozenset(
    "NA N/A n/a na NaN nan NAN NULL null - – — . #N/A #DIV/0! #VALUE! #REF! #NUM! #NAME?".split()  # noqa: SIM905
)
"""What stands for no value among numbers. Among words, these are words."""

_THOUSANDS = {".": ",", ",": "."}
_PLAIN_SIGNS = {"−": "-", "–": "-", "－": "-", "＋": "+", "．": ".", "，": ",", "’": "'"}
_PLAIN_SIGNS |= dict.fromkeys("\xa0\u202f\u2009", " ")
_CURRENCIES = "$€£¥₹"
_NEGATIVE = re.compile(r"^\((.+)\)$|^(.+)-$", re.MULTILINE)


def _pattern(mark: str) -> str:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{_THOUSANDS[mark]} ']\d{{3}})++|\d++)"
    digits = rf"(?:{whole}(?:[{mark}]\d*+)?|[{mark}]\d++)"
    return rf"(?:[-+]?(?:{digits}(?:[eE][-+]?\d++)?|(?i:inf(?:inity)?))|nan)"


NUMBER = re.compile("|".join(map(_pattern, _THOUSANDS)))
_LINES = {mark: re.compile(rf"(?:{_pattern(mark)}\n)*+") for mark in _THOUSANDS}


def thousands_mark(mark: str, text: bytes, start: int) -> str | None:
    """The mark that goes with this decimal one, if from `start` on it only ever parts thousands."""
    sign = rf"\{_THOUSANDS[mark]}"
    leads = [rf"[^\w.,][1-9]\d{{{more}}}" for more in (1, 0, 2)] + [rf"{sign}\d{{3}}"]
    after_a_group = "|".join(f"(?<={lead}{sign})" for lead in leads)
    stray = re.compile(rf"{sign}(?!(?:{after_a_group})\d{{3}}(?!\d))".encode())
    return None if stray.search(text, start) else _THOUSANDS[mark]


class Numerals:
    """Texts that may all be numbers, with a decimal point or with a decimal comma."""

    def __init__(self, texts: Sequence[str], *, among_numbers: bool = False) -> None:
        self._texts = texts
        first = next((text for text in texts if text not in MISSING), "")
        # One pass of a pattern over all the texts is several times faster than one for each.
        self._lines = _plain(texts) if NUMBER.search(first) or among_numbers or not texts else "?"
        # Accountants write (5) or 5- for -5. But (1), (2), (3) on their own are labels.
        if 0 < self._lines.count(")\n") + self._lines.count("-\n") < len(texts) + among_numbers:
            self._lines = _NEGATIVE.sub(r"-\1\2", self._lines)
        whole = self._lines.count("\n") == len(texts)
        self._marks = [m for m, lines in _LINES.items() if whole and lines.fullmatch(self._lines)]

    @property
    def evidence(self) -> set[str]:
        """The decimal mark, if only one fits: 0.5 and 1,234,567 show it, and 1.234 does not."""
        return set(self._marks) if len(self._marks) == 1 else set()

    def numbers(self, decimal: str | None, elsewhere: Set[str], name: str) -> Array | None:
        """The numbers, or None if these are words. `elsewhere` is the whole table's evidence."""
        if decimal is not None:
            return self._read(decimal) if decimal in self._marks else None
        if not self._marks:
            self._refuse_mixed(name)
            return None
        marked = "." in self._lines or "," in self._lines
        if len(self._marks) == 1 or not marked:
            return self._read(self._marks[0])
        if len(elsewhere) == 1:
            return self._read(*elsewhere)
        point, comma = self._read("."), self._read(",")
        at = int(np.nanargmax(np.isfinite(point) & (point != comma)))
        raise InputError(
            f"In the column {name!r}, {self._texts[at]!r} is {point[at]:g} with "
            f'read_table(decimal="."), and {comma[at]:g} with read_table(decimal=","). Say which.'
        )

    def _read(self, mark: str) -> Array:
        lines = self._lines
        for sign in (_THOUSANDS[mark], " ", "'"):
            lines = lines.replace(sign, "")
        return np.array(lines.replace(mark, ".").split(), dtype=float)

    def _refuse_mixed(self, name: str) -> None:
        lines = self._lines.splitlines()
        if len(lines) == len(self._texts) and all(map(NUMBER.fullmatch, lines)):
            comma, point = (
                next(line for line in lines if not _LINES[mark].fullmatch(line + "\n"))
                for mark in ".,"
            )
            raise InputError(
                f"The column {name!r} has a decimal point in {point!r} and a decimal comma in "
                f'{comma!r}. Write them alike, or keep it as text with read_table(decimal=".").'
            )


def _plain(texts: Sequence[str]) -> str:
    """A line for each text, with signs from ASCII, and without a currency that all share."""
    if not MISSING.isdisjoint(texts):
        texts = ["nan" if text in MISSING else text for text in texts]
    lines = "\n".join([*texts, ""])
    for sign, plain in _PLAIN_SIGNS.items():
        lines = lines.replace(sign, plain)
    if len(currencies := [sign for sign in _CURRENCIES if sign in lines]) == 1:
        lines = re.sub(rf"(?<!\d)[{currencies[0]}] ?| ?[{currencies[0]}](?!\d)", "", lines)
    return lines
