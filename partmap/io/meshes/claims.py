"""Check what a file's headers claim, before a library sets memory aside for it."""

from __future__ import annotations

import math
import mmap
import os
import re
from typing import Any

from partmap.errors import InputError, import_extra
from partmap.io.graphs.matrices import MOST_EMPTY_ROWS
from partmap.io.text.compression import MOST_RATIO, check_expansion

_COUNT = rb"[ \t]+(\d{1,30})"
# Each of these items takes at least a byte of the file.
_LISTED = re.compile(
    rb"^[ \t]*(?:POINTS|(?:CELLS|POLYGONS|LINES|VERTICES|TRIANGLE_STRIPS)(?:[ \t]+\d+)?|CELL_TYPES"
    rb"|[XYZ]_COORDINATES|element[ \t]+\w+)%s" % _COUNT,
    re.M | re.I,
)
_ARRAY = re.compile(rb"^\S{1,256}%s%s[ \t]+[a-z_]\w*[ \t\r]*$" % (_COUNT, _COUNT), re.M)
_DIMENSIONS = re.compile(rb"^[ \t]*DIMENSIONS\s+(\d{1,30})\s+(\d{1,30})\s+(\d{1,30})", re.M | re.I)
_XML_COUNT = re.compile(rb"""NumberOf\w+\s*=\s*["']\s*(\d{1,30})""")
_EXTENT = re.compile(rb"""Extent\s*=\s*["']((?:\s*-?\d{1,30}){6})""")
_PIECE = re.compile(rb"""\s(?:Source|file)\s*=\s*["']([^"']+)""")
_DEFLATED = 2000  # no data shrinks more than about a thousandfold, so a smaller one was not written


def check(path: str, seen: frozenset[str] = frozenset()) -> None:
    """For any mesh that another library reads, and for the pieces that it names."""
    if not (size := os.path.getsize(path)):
        return
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:4] == b"\x89HDF":
            return _check_hdf(path)
        if b"<VTKFile" not in data[:4000]:
            return (
                _check_text(data, size) if re.search(rb"vtk DataFile|\Aply", data[:4000]) else None
            )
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
        file.visititems(lambda _, own: found.append(own))
        check_datasets(
            [own for own in found if isinstance(own, h5py.Dataset)], os.path.getsize(path)
        )


def _check_text(data: mmap.mmap, size: int) -> None:
    counts = [int(count) for count in _LISTED.findall(data)]
    counts += [int(width) * int(rows) // 8 for width, rows in _ARRAY.findall(data)]  # of bits, too
    if (count := max(counts, default=0)) > size:
        raise InputError(f"it is cut short: it claims {count:,} items, but has {size:,} bytes")
    for sides in _DIMENSIONS.findall(data):
        _check_grid(math.prod(map(int, sides)), size)


def _check_xml(data: mmap.mmap, size: int) -> list[bytes]:
    """Return the names of its pieces."""
    end = data.find(b"<AppendedData") % (size + 1)
    pieces = _PIECE.findall(data, 0, end)
    if (count := max(map(int, _XML_COUNT.findall(data, 0, end)), default=0)) > _DEFLATED * size:
        raise InputError(f"it is cut short: it claims {count:,} items, but has {size:,} bytes")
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
