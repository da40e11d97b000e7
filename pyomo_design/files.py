"""Versioned JSON files, written atomically and read as editors leave them."""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .errors import InputError

FORMAT = "pyomo_design"
VERSION = 2
_KINDS = ("design", "result", "checkpoint")


def write(
    path: str | os.PathLike[str],
    kind: str,
    content: dict[str, Any],
    plain: Callable[[object], object] | None = None,
) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the old one whole.

    `plain` converts the values that JSON does not take.
    """
    document = {"format": FORMAT, "version": VERSION, "kind": kind, **content}
    text = json.dumps(document, ensure_ascii=False, allow_nan=False, default=plain)
    name = _name(path)
    target = Path(os.path.realpath(name))
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"{name} cannot be written: it is a folder or a device. Name a file.")
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(
            f"{name} cannot be written: {error.strerror or error}. "
            "Check that its folder exists, is writable and has room."
        ) from error
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def read(path: str | os.PathLike[str], kinds: Collection[str]) -> dict[str, Any]:
    """The content of a file of one of these `kinds`, in UTF-8, UTF-16 or UTF-32."""
    name = _name(path)
    try:
        data = Path(name).read_bytes()
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from error
    foreign = InputError(f"{name} is not a {FORMAT} file. Give one that this library saved.")
    try:
        document = json.loads(data, object_pairs_hook=_object)
    except (ValueError, RecursionError) as error:
        # Without spaces, zeros and bytes beyond ASCII, every encoding and layout reads the same.
        bare = data.translate(None, bytes([*range(33), *range(127, 256)])).decode()
        signature = f'{{"format":"{FORMAT}"'
        if not bare:
            raise InputError(f"{name} is empty or cut off. Restore it from a copy.") from error
        if not (signature.startswith(bare) or signature[1:] in bare):
            raise foreign from error
        if isinstance(error, UnicodeDecodeError) and error.end < len(error.object) - 4:
            raise InputError(f"{name} is in a legacy encoding. Save it again as UTF-8.") from error
        raise InputError(
            f"{name} is cut off or damaged ({error}). Restore it from a copy."
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise foreign
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(
            f"{name} is damaged: its format version is {version!r}. Restore it from a copy."
        )
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, which is newer than the version {VERSION} "
            f"that this release reads. Upgrade {FORMAT}."
        )
    if document.get("kind") not in _KINDS:
        raise InputError(
            f"{name} is damaged: it does not say what it holds. Restore it from a copy."
        )
    if document["kind"] not in kinds:
        raise InputError(f"{name} holds a {document['kind']}, not a {' or a '.join(kinds)}.")
    return document


def _name(path: object) -> str:
    name = os.fsdecode(path) if isinstance(path, str | os.PathLike) else ""
    if not name or "\0" in name:
        raise InputError(f"The path must be a file's name, as a str or a Path, not {path!r}.")
    return name


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("a key is repeated")
    return found
