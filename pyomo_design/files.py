"""Versioned JSON files, written atomically and read as editors leave them."""

import json
import os
import secrets
from collections.abc import Collection
from pathlib import Path
from typing import Any

from .errors import InputError

FORMAT = "pyomo_design"
VERSION = 1


def write(path: str | os.PathLike[str], kind: str, content: dict[str, Any]) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the old one whole."""
    document = {"format": FORMAT, "version": VERSION, "kind": kind, **content}
    text = json.dumps(document, ensure_ascii=False, allow_nan=False)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(
            f"{os.fspath(path)} cannot be written: {error.strerror or error}. "
            "Check that its folder exists, is writable and has room."
        ) from error
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def read(path: str | os.PathLike[str], kinds: Collection[str]) -> dict[str, Any]:
    """The content of a file of one of these `kinds`, in UTF-8, UTF-16 or UTF-32."""
    name = os.fspath(path)
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from error
    foreign = InputError(f"{name} is not a {FORMAT} file. Give one that this library saved.")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        start = bytes(byte for byte in data[:400] if 32 < byte < 127).decode()
        signature = f'{{"format":"{FORMAT}"'
        if not (signature.startswith(start) or signature[1:] in start):
            raise foreign from error
        if isinstance(error, UnicodeDecodeError) and error.end < len(error.object) - 4:
            raise InputError(f"{name} is in a legacy encoding. Save it again as UTF-8.") from error
        raise InputError(
            f"{name} is cut off or damaged ({error}). Restore it from a copy."
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise foreign
    version = document.get("version")
    if not isinstance(version, int) or version < 1:
        raise InputError(
            f"{name} is damaged: its format version is {version!r}. Restore it from a copy."
        )
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, which is newer than the version {VERSION} "
            f"that this release reads. Upgrade {FORMAT}."
        )
    if str(document.get("kind")) not in kinds:
        raise InputError(f"{name} holds a {document.get('kind')}, not a {' or a '.join(kinds)}.")
    return document
