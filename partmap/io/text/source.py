"""The one place where files are opened, decompressed and decoded."""

from __future__ import annotations

import codecs
import contextlib
import copy
import functools
import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from partmap.errors import InputError, warn
from partmap.io.ledger import Ledger
from partmap.io.text.compression import compression_of, expand

PathLike = str | os.PathLike[str]
COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Windows-1252, with its five unassigned bytes kept as they are.
_WESTERN: Any = "".join(bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(256))
# Exodus numbers the meshes of an adaptive run, and the pieces of a parallel one, after the suffix.
_NUMBERED = re.compile(r"(\.(?:e|exo|ex2|exii|g|gen))(?:-s\.?\d+)?(?:\.\d+\.\d+)?\Z")
_HEAD_BYTES = 1 << 17
_OPENING = re.compile(rb"(?:[ \t]*+(?:[#%][^\n]*+)?\n)*+")


class Source:
    """A file's content, or standard input's if the path is ``-``."""

    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected the path of a file, not {type(path).__name__}")
        self.path = os.fspath(path)
        self.name = "standard input" if self.path == "-" else self.path
        self.suffix = plain_suffix(self.path)
        self.guessed_encoding = self.has_questioned_columns = False
        self._encoding, self._quiet = encoding, False
        self._header_lines: int | None = None
        self.wanted: Sequence[str] = ()  # the fields to load
        self.fields: dict[str, Callable[[], Any]] = {}  # of the vertices, as a reader offers them
        self.ledger = Ledger()
        try:
            self.raw = sys.stdin.buffer.read() if self.path == "-" else Path(path).read_bytes()
        except (OSError, ValueError) as error:
            raise self.error(f"cannot be read: {getattr(error, 'strerror', error)}") from None
        self.packed = len(self.raw)  # what the limit on expansion is measured against
        self.is_plain_file = not compression_of(self.raw) and os.path.isfile(self.path)
        self._expand()

    def member(self, name: str, content: bytes) -> Source:
        """A file within this archive."""
        inner = copy.copy(self)
        vars(inner).pop("text", None)
        inner.path, inner.name = f"{self.path}/{name}", f"{self.name}, file {name}"
        inner.raw, inner.suffix, inner.is_plain_file = content, plain_suffix(name), False
        inner._expand()
        return inner

    def rendered(self, table: bytes, header: bool = True) -> Source:
        """The file's rows as a table of text. Messages count those rows, and not lines."""
        shown = copy.copy(self)
        shown.text, shown._header_lines = table, int(header)
        return shown

    def _expand(self) -> None:
        if module := compression_of(self.raw):
            with self.blamed():
                self.raw = expand(self.raw, module, self.packed)

    @functools.cached_property
    def text(self) -> bytes:
        """The content as UTF-8, with a line feed at the end of each line but perhaps the last."""
        text = self.raw
        encoding = self.marked_encoding or self._encoding
        if encoding or not text.isascii():
            decoded = self._decode(encoding)
            for odd, plain in ("\ufeff", ""), ("\u200b", ""), ("\u00a0", " "), ("\u2212", "-"):
                decoded = decoded.replace(odd, plain)
            text = decoded.encode(errors="replace")
        if (at := text.find(b"\0")) >= 0:
            what = "a zip archive or a workbook" if text.startswith(b"PK") else "binary data"
            raise self.error(f"expected text, but found {what}", text.count(b"\n", 0, at) + 1)
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return text.removesuffix(b"\x1a")

    @property
    def marked_encoding(self) -> str | None:
        for mark, encoding in _MARKS.items():
            if self.raw.startswith(mark):
                return encoding
        start = self.raw[:64]
        for encoding, high, low in ("utf-16-le", 1, 0), ("utf-16-be", 0, 1):
            if start[high::2].count(0) > len(start) // 4 and 0 not in start[low::2]:
                return encoding
        return None

    def lines(self) -> list[str]:
        return self.text.decode().split("\n")

    def head(self, most: int | None = None) -> list[str]:
        """The first lines: enough to tell formats and separators apart.

        Opening comments come on top of that, and of `most`, so a long licence hides no data.
        """
        text, start, size = self.text, self._body(), _HEAD_BYTES
        while start + size < len(text) and text.count(b"\n", start, start + size) < 20:
            size *= 4
        lines = text[: start + size].decode(errors="replace").split("\n")
        lines = lines if start + size >= len(text) else lines[:-1]
        return lines if most is None else lines[: text.count(b"\n", 0, start) + most]

    def opening(self, size: int) -> bytes:
        """The opening comments and `size` bytes more: where a format's signature may stand."""
        return self.text[: self._body() + size]

    def count_lines(self) -> int:
        """The line feeds below the opening comments."""
        return self.text.count(b"\n", self._body())

    def _body(self) -> int:
        """Where the comments and blank lines that open the file end."""
        opening = _OPENING.match(self.text)
        return opening.end() if opening else 0

    def start(self, *, whole: bool = False) -> Source:
        """The first lines, or all, as a source to try readings on. It gives no warnings."""
        trial = copy.copy(self)
        trial.ledger = Ledger()
        trial.text, trial._quiet = self.text if whole else "\n".join(self.head()).encode(), True
        return trial

    def error(self, cause: str, line: int | None = None) -> InputError:
        place = f", line {line}" if line else ""
        if line and self._header_lines is not None:
            place = f", row {line - self._header_lines}"
        return InputError(f"{self.name}{place}: {cause}")

    def warn(self, cause: str, line: int | None = None) -> None:
        if not self._quiet:
            self.has_questioned_columns |= "--columns" in cause
            warn(str(self.error(cause, line)))

    @contextlib.contextmanager
    def blamed(self, line: int | None = None) -> Iterator[None]:
        """Add the file's name to errors that lack it."""
        try:
            yield
        except InputError as error:
            if str(error).startswith((f"{self.name}:", f"{self.name}, ")):
                raise
            raise self.error(str(error), line) from None

    @contextlib.contextmanager
    def reading(self, kind: str, version: int) -> Iterator[dict[str, Any]]:
        """Give one of our own JSON files, of `version` or earlier, and blame it for what fails."""
        try:
            with self.blamed():
                yield self._document(kind, version)
        except KeyError as error:
            raise self.error(f"the key {error} is missing") from None
        except (TypeError, AttributeError, OverflowError) as error:
            raise self.error(f"a value has the wrong type: {error}") from None

    def _document(self, kind: str, version: int) -> dict[str, Any]:
        try:
            content = json.loads(self.text)
        except (ValueError, RecursionError) as error:
            if isinstance(error, InputError):
                raise
            cause, line = getattr(error, "msg", error), getattr(error, "lineno", None)
            raise self.error(
                f"not valid JSON: {cause}".removesuffix(" starting at"), line
            ) from None
        if not isinstance(content, dict) or content.get("format") != kind:
            raise self.error(f'not a {kind} file: it lacks "format": "{kind}"')
        if content.get("version") not in range(1, version + 1):
            raise self.error(
                f"format version {content.get('version')!r} is not one that this partmap reads "
                f"(up to {version}); a newer partmap may"
            )
        return content

    def _decode(self, encoding: str | None) -> str:
        try:
            return self.raw.decode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}") from None
        except UnicodeError as error:
            if encoding:
                raise self.error(f"not valid {encoding} text: {error}") from None
        # Any legacy code page gives the same numbers. Readers warn if they keep a name from it.
        self.guessed_encoding = True
        return codecs.charmap_decode(self.raw, "strict", _WESTERN)[0]


def plain_suffix(path: PathLike) -> str:
    """The suffix that a path has under that of its compression."""
    stem, suffix = os.path.splitext(name := os.fspath(path).lower())
    name = stem if suffix in COMPRESSIONS else name
    return numbered[1] if (numbered := _NUMBERED.search(name)) else os.path.splitext(name)[1]
