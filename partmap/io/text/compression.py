"""Expand compressed files, up to a limit."""

from __future__ import annotations

import importlib
import io
from collections.abc import Iterator

from partmap.errors import InputError

_MAGIC = {b"\x1f\x8b": "gzip", b"\xfd7zXZ": "lzma"} | {b"BZh%d1AY" % i: "bz2" for i in range(1, 10)}
# A matrix of zeros shrinks a thousandfold, so a ratio alone would refuse honest files.
ALWAYS_ALLOWED, MOST_RATIO = 1 << 30, 50
MOST_FILES = 10_000  # in an archive
_KEPT, _KEPT_RATIO, _PIECE = 1 << 26, 16, 1 << 22


def compression_of(data: bytes) -> str | None:
    return next((module for magic, module in _MAGIC.items() if data.startswith(magic)), None)


def check_expansion(packed: int, expanded: int) -> None:
    if expanded > max(ALWAYS_ALLOWED, MOST_RATIO * packed):
        raise InputError(
            f"it expands past the limit for a compressed file ({ALWAYS_ALLOWED / 2**30:g} GiB, or "
            f"{MOST_RATIO} times its size if that is more); if it is sound, decompress it first"
        )


def check_files(count: int) -> None:
    if count > MOST_FILES:
        raise InputError(
            f"the archive holds over {MOST_FILES:,} files, the limit; unpack it, and name one"
        )


def expand(data: bytes, module: str, packed: int) -> bytes:
    """What grows unusually is only measured at first, so that refusing it takes little memory."""
    content, size, kept = io.BytesIO(), 0, max(_KEPT, _KEPT_RATIO * len(data))
    files = 0
    for piece in _pieces(data, module):
        files += piece.count(b"\0ustar")  # the mark of each entry of a tar archive
        check_files(files // 2)  # an entry with a long name has two
        size += len(piece)
        check_expansion(packed, size)
        if size <= kept:
            content.write(piece)
    if size > kept:
        content.seek(0)
        content.writelines(_pieces(data, module))
    return content.getvalue()


def _pieces(data: bytes, module: str) -> Iterator[bytes]:
    try:
        with importlib.import_module(module).open(io.BytesIO(data)) as file:
            while piece := file.read(_PIECE):
                yield piece
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"the {module} data is damaged or cut short: {error}") from None
