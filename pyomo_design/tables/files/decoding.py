"""From a file's bytes to its text, in UTF-8.

Unicode can be recognized. A Windows code page can only be inferred from the words that it gives,
and a table has few words, so every doubt is passed on to the user.
"""

import codecs
import itertools
import re
import warnings
from collections import deque
from collections.abc import Iterator

from ...errors import InputError

# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
# The letters beyond ASCII in each language of a code page. charset-normalizer gives these pages
# equal scores on a few names, and then prefers "Săo Paulo" to "São Paulo".
_ALPHABETS = {
    _WESTERN: "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúü áâãàçéêíóôõúü àèéìòù åäöé æøåé áðéíóúýþæö",
    "cp1250": "áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž ąćęłńóśźż áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "çğıİöşüâî",
    "cp1257": "āčēģīķļņšūž ąčęėįšųūž äöõüšž",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_SIGNS_IN_WORDS = "’–—·×°\xa0"
_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][@-~\x80-\xff]*")
_ASCII = bytes(range(128))
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")

_PIECE = 1 << 17  # bytes
_SAMPLE = 4096
"""Bytes that show whether a file is text, and bytes or words that show its code page."""
_MOST_ACCENTED = 0.7
"""A larger share of bytes beyond ASCII in the words that have any means another script."""
_CLEAR_LEAD = 0.2
"""In charset-normalizer's coherence with a language, which runs from 0 to 1."""


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """The text, with plain line ends and without a byte-order mark or padding."""
    declared = encoding or _unicode_form(data)
    try:
        if declared not in (None, "utf-8"):
            data = data.decode(str(declared)).encode()
        elif not data.isascii():
            _check_utf8(data)
    except (LookupError, TypeError):
        raise InputError(f'There is no encoding {encoding!r}. Name one like "cp1252".') from None
    except UnicodeDecodeError as error:
        _refuse_binary(data[:_SAMPLE].decode(declared or "latin-1", "replace"))
        if declared or _is_partly_utf8(excerpt := _excerpt(data)):
            line = data[: error.start].decode(declared or "utf-8", "replace").count("\n") + 1
            raise InputError(
                f"Line {line} is not in the encoding {declared or 'utf-8'}, like the rest. "
                "Correct it, or name the right one with read_table(encoding=...)."
            ) from error
        return as_utf8(data, _code_page(excerpt))
    _refuse_binary(data[:_SAMPLE].decode(errors="replace"))
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"").removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def pieces(data: bytes) -> Iterator[memoryview]:
    """The data in parts that fit the processor's cache, where a scan is three times as fast."""
    return (memoryview(data)[start : start + _PIECE] for start in range(0, len(data), _PIECE))


def _check_utf8(data: bytes) -> None:
    try:
        deque(codecs.iterdecode(map(bytes, pieces(data)), "utf-8"), maxlen=0)
    except UnicodeDecodeError:
        data.decode()  # fails too, and gives the position in the whole


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with each digit and separator.
    even, odd = data[:_SAMPLE:2], data[1:_SAMPLE:2]
    if abs(odd.count(0) - even.count(0)) > len(even) / 3:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def _refuse_binary(start: str) -> None:
    if _CONTROL.search(start):
        raise InputError("It is neither text nor a workbook. Save the table as CSV or as .xlsx.")


def _excerpt(data: bytes) -> bytes:
    """The lines round the first use of each byte beyond ASCII."""
    lines = []
    for at in sorted(map(data.index, set(data.translate(None, _ASCII)))):
        start, end = max(at - _SAMPLE, 0), at + _SAMPLE
        near = data[start:end].splitlines()
        lines += near[start > 0 : len(near) - (end < len(data))] or near
    return b"\n".join(dict.fromkeys(lines))


def _words(data: bytes) -> list[bytes]:
    """The first distinct words with a byte beyond ASCII."""
    lines = (line for line in data.splitlines() if not line.isascii())
    words = (word for line in lines for word in _WORD.findall(line))
    return list(itertools.islice(dict.fromkeys(words), _SAMPLE))


def _is_partly_utf8(data: bytes) -> bool:
    """Whether more bytes beyond ASCII form UTF-8 than would by chance: half of them, or more."""
    valid = data.decode(errors="ignore")
    stray = len(data) - len(valid.encode())
    return len(valid.encode()) - len(valid.encode("ascii", "ignore")) >= 2 * stray


def _code_page(data: bytes) -> str:
    # A sign that stands alone, such as £ or °, says nothing of the language.
    words = [w for w in _words(data) if len(w) > 1 or w.decode(_WESTERN, "replace").isalpha()]
    letters = b"".join(words)
    if sum(byte > 127 for byte in letters) > _MOST_ACCENTED * len(letters):
        return _other_script(words)
    spelt = [page for page in _ALPHABETS if _is_one_language(words, page)]
    if not spelt and not _is_tidy(words, _WESTERN):
        return _other_script(words)
    # Names from several countries fit no one language, but are mostly Western.
    page, *others = spelt or [page for page in _ALPHABETS if _is_tidy(words, page)]
    for other in others:
        if doubt := _two_readings(words, page, other):
            if page != _WESTERN:
                raise InputError(doubt)
            warnings.warn(f"{doubt} Until then, the first is taken.", stacklevel=5)
            break
    return page


def _is_tidy(words: list[bytes], page: str) -> bool:
    """Whether no word has a stray sign in it, or a capital after a small letter's accent."""
    for word in (word.decode(page, "replace") for word in words):
        inner = [c for c in word[1:-1] if not c.isascii() and c not in _SIGNS_IN_WORDS]
        capitals = any(
            a.islower() and b.isupper() and not b.isascii() for a, b in itertools.pairwise(word)
        )
        if "\ufffd" in word or capitals or not all(c.isalpha() for c in inner):
            return False
    return True


def _is_one_language(words: list[bytes], page: str) -> bool:
    text = b"".join(words).decode(page, "replace")
    used = {c for c in text if c.isalpha() and not c.isascii() and c not in "µºª"}
    alphabets = _ALPHABETS[page].split()
    return _is_tidy(words, page) and any(used <= set(a + a.upper()) for a in alphabets)


def _other_script(words: list[bytes]) -> str:
    from charset_normalizer import from_bytes

    found = from_bytes(b" ".join(words), cp_isolation=[*_ALPHABETS, *_OTHER_SCRIPTS])
    ranked = sorted(found, key=lambda match: (-match.coherence, match.chaos))
    if len(ranked) > 1 and ranked[0].coherence - ranked[1].coherence > _CLEAR_LEAD:
        return ranked[0].encoding
    first, *others = [match.encoding for match in ranked] + [_WESTERN, "cp1251"]
    doubts = (_two_readings(words, first, other) for other in others)
    raise InputError(next(filter(None, doubts), "Name its code page: read_table(encoding=...)."))


def _two_readings(words: list[bytes], page: str, other: str) -> str | None:
    for word in words:
        one, two = word.decode(page, "replace"), word.decode(other, "replace")
        if one != two:
            return (
                f"The file does not name its encoding: it holds {one!r} in {page}, but {two!r} in "
                f'{other}. Decide with read_table(encoding="{page}"), '
                f'read_table(encoding="{other}") or another code page.'
            )
    return None
