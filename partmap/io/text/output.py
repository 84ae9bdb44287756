"""Write files whole or not at all."""

from __future__ import annotations

import contextlib
import importlib
import json
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from partmap.errors import InputError
from partmap.io.text.source import COMPRESSIONS, PathLike

FORMULA = re.compile(r"'*[=+@\t\r-]")
"""Text that a spreadsheet would run. It is written after an apostrophe, which readers take off."""


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path with the same suffix, which becomes `path` if all goes well."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open `path` for bytes, compressed as its suffix says. ``-`` is standard output."""
    if os.fspath(path) == "-":
        try:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise unwritable("standard output", error) from None
    elif _is_stream(path):
        try:
            with open(path, "ab") as file:
                yield file
        except OSError as error:
            raise unwritable(path, error) from None
    else:
        module = COMPRESSIONS.get(Path(path).suffix.lower())
        opener = importlib.import_module(module).open if module else open
        with replacing(path) as scratch, opener(scratch, "wb") as file:
            yield file


def write_chunks(path: PathLike, chunks: Iterable[bytes]) -> None:
    with writing(path) as file:
        file.writelines(chunks)


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    write_chunks(path, (f"{line}\n".encode() for line in lines))


def write_document(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """One of our own JSON files, with a line for each key."""
    items = ({"format": kind, "version": version} | content).items()
    body = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in items)
    write_lines(path, ["{", body, "}"])


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    taken = [(path, "input") for path in inputs if path is not None]
    for path in outputs:
        if path is None or os.fspath(path) == "-" or _is_stream(path):
            continue
        for other, role in taken:
            if _is_same(path, other):
                raise InputError(f"the output {path} would replace the {role} {other}")
        if os.path.isdir(path) or os.fspath(path).endswith(os.sep) or not os.fspath(path):
            raise InputError(f"cannot write {path}: it is a folder")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        probe = Path(os.path.realpath(path)).with_name(f".{secrets.token_hex(6)}")
        try:
            probe.touch()
            probe.unlink()
        except OSError as error:
            raise unwritable(path, error) from None
        taken.append((path, "other output"))


def as_text(cell: str) -> str:
    return f"'{cell}" if FORMULA.match(cell) else cell


def quoted(name: Any) -> str:
    """A name as a field that any of our tables reads back."""
    text = as_text(str(name))
    if re.search("[\r\n\0]", text) or not text:
        raise InputError(f"the name {str(name)!r} cannot be written on one line of a table")
    return '"' + text.replace('"', '""') + '"' if re.search(r'[\s",;|]|^[#%]', text) else text


def unwritable(path: PathLike, error: OSError) -> InputError:
    missing = not os.path.isdir(os.path.dirname(os.path.realpath(path)))
    missing &= isinstance(error, FileNotFoundError)
    return InputError(f"cannot write {path}: {'no such folder' if missing else error.strerror}")


def _is_stream(path: PathLike) -> bool:
    if os.path.abspath(path).startswith(("/dev/std", "/dev/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _is_same(a: PathLike, b: PathLike) -> bool:
    if os.fspath(b) == "-":
        with contextlib.suppress(OSError, ValueError):
            return os.path.samestat(os.stat(a), os.fstat(0))
    with contextlib.suppress(OSError):
        return os.path.samefile(a, b)
    return os.path.realpath(a) == os.path.realpath(b)
