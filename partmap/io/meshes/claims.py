"""Check what a file's headers claim, before a library sets memory aside for it."""

from __future__ import annotations

import math
import mmap
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

from partmap.errors import InputError, import_extra
from partmap.io.graphs.matrices import MOST_EMPTY_ROWS
from partmap.io.text.compression import MOST_RATIO, check_expansion

_COUNTS = re.compile(rb"\s+(\d{1,30})(?:\s+(\d{1,30}))?(?:\s+(\d{1,30}))?")
# Each item that these count takes at least a byte of the file.
_LISTS = b"POINTS CELLS POLYGONS LINES VERTICES TRIANGLE_STRIPS CELL_TYPES _COORDINATES".split()
_ELEMENT = re.compile(rb"^element\s+\w+\s+(\d{1,30})", re.M)
_RESULTS = re.compile(r"/(vals_|CHA/)")  # of Exodus and MED, which are loaded in part or not at all
_XML_COUNT = re.compile(rb"""NumberOf\w+\s*=\s*["']\s*(\d{1,30})""")
_EXTENT = re.compile(rb"""Extent\s*=\s*["']((?:\s*-?\d{1,30}){6})""")
_PIECE = re.compile(rb"""\s(?:Source|file)\s*=\s*["']([^"']+)""")
_READER_BYTES = 4 * 2**30  # for VTK itself, and for the largest regular grid that is allowed
_DEFLATED = 2000  # no data shrinks more than about a thousandfold, so a smaller one was not written


def check(path: str, seen: frozenset[str] = frozenset()) -> None:
    """For any mesh that another library reads, and for the pieces that it names."""
    if not (size := os.path.getsize(path)):
        return
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:4] == b"\x89HDF":
            return _check_hdf(path)
        if data[:3] == b"ply":
            return _check_count(max(map(int, _ELEMENT.findall(data[:100_000])), default=0), size)
        if b"vtk DataFile" in data[:4000]:
            return _check_legacy(data, size)
        if b"<VTKFile" not in data[:4000]:
            return None
        pieces = _check_xml(data, size)
    for piece in (os.path.join(os.path.dirname(path), os.fsdecode(name)) for name in pieces):
        if os.path.realpath(piece) in seen:
            raise InputError("its pieces name each other in a loop")
        if os.path.isfile(piece):
            check(piece, seen | {os.path.realpath(piece)})


def check_datasets(datasets: list[Any], size: int) -> None:
    """Of HDF5, which makes up whatever was never written."""
    claims = [(math.prod(own.shape or ()) * max(8, own.dtype.itemsize), own) for own in datasets]
    unwritten = sum(
        claim for claim, own in claims if claim > _DEFLATED * 8 * own.id.get_storage_size()
    )
    if unwritten > max(8 * MOST_EMPTY_ROWS, MOST_RATIO * size):
        name = max(claims, key=lambda pair: pair[0])[1].name
        raise InputError(_too_many(f"its dataset {name} claims", unwritten // 8, size))
    check_expansion(size, max((claim for claim, _ in claims), default=0))


def _check_hdf(path: str) -> None:
    h5py, found = import_extra("h5py", "mesh"), []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, own: None if _RESULTS.search(own.name) else found.append(own))
        check_datasets(
            [own for own in found if isinstance(own, h5py.Dataset)], os.path.getsize(path)
        )


def _check_legacy(data: mmap.mmap, size: int) -> None:
    start = data.find(b"\n", data.find(b"\n") + 1)  # below the title, which may say anything
    for word in _LISTS:
        for counts in _counts_after(data, word, start):
            _check_count(max(counts[:2]), size)
    for sides in _counts_after(data, b"DIMENSIONS", start):
        _check_grid(math.prod(sides), size)
    _limit_memory(size)


def _counts_after(data: mmap.mmap, word: bytes, start: int) -> Iterator[list[int]]:
    """Looking for a plain word is many times quicker than a pattern, in a file of numbers."""
    for spelling in word, word.lower():
        at = start
        while (at := data.find(spelling, at + 1)) >= 0:
            if found := _COUNTS.match(data, at + len(word)):
                yield [int(count) for count in found.groups() if count]


def _check_count(count: int, size: int, ratio: int = 1) -> None:
    if count > ratio * size:
        raise InputError(f"it is cut short: it claims {count:,} items, but has {size:,} bytes")


def _limit_memory(size: int) -> None:
    """For what the checks miss, since VTK's old format has counts in many places."""
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        most = _READER_BYTES + MOST_RATIO * size
        if soft == resource.RLIM_INFINITY or most < soft:
            resource.setrlimit(resource.RLIMIT_DATA, (most, hard))


def _check_xml(data: mmap.mmap, size: int) -> list[bytes]:
    """Return the names of its pieces."""
    end = data.find(b"<AppendedData")  # raw bytes follow that
    end = size if end < 0 else end
    pieces = _PIECE.findall(data, 0, end)
    count = max(map(int, _XML_COUNT.findall(data, 0, end)), default=0)
    _check_count(count, size, _DEFLATED)
    check_expansion(size, 8 * count)
    for extent in _EXTENT.findall(data, 0, end):
        ends = list(map(int, re.findall(rb"-?\d+", extent)))
        sides = [abs(high - low) + 1 for low, high in zip(ends[::2], ends[1::2], strict=False)]
        _check_grid(math.prod(sides), size)
    return pieces


def _check_grid(points: int, size: int) -> None:
    """A regular grid lists no points, so a few bytes can claim any number."""
    if points > MOST_EMPTY_ROWS + size:
        raise InputError(_too_many("its grid claims", points, size))


def _too_many(what: str, count: int, size: int) -> str:
    limit = f"the limit of {MOST_EMPTY_ROWS:,} that have no entry"
    return f"{what} {count:,} items in {size:,} bytes, past {limit}"
