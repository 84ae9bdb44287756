"""Tell graph formats apart, by signature, then by name, then by shape."""

from __future__ import annotations

import re

from partmap.errors import InputError
from partmap.io import meshes
from partmap.io.graphs import metis
from partmap.io.text.rows import NUMBER, is_comment, words
from partmap.io.text.source import Source
from partmap.io.text.table import Table

BY_SUFFIX = {
    **dict.fromkeys((".graph", ".metis", ".mgraph", ".chaco"), "metis"),
    **dict.fromkeys((".mtx", ".mm"), "mtx"),
    **dict.fromkeys((".edges", ".edgelist", ".el", ".konect", ".snap"), "edgelist"),
    ".grf": "scotch",
    ".npz": "npz",
    ".mat": "traffic",
}


def detect(source: Source) -> str:
    if kind := meshes.detect(source):
        return kind
    if source.raw.startswith(b"PK\x03\x04") and source.suffix not in (".xlsx", ".ods"):
        return "npz"
    start = source.text[:2000].lower()
    if re.search(rb"^\s*%+ ?matrixmarket", start, re.M):
        return "mtx"
    if b"# point to point" in start:
        return "ompi"
    return BY_SUFFIX.get(source.suffix) or _by_shape(source)


def _by_shape(source: Source) -> str:
    rows = [words(line) for line in source.head()[:2000] if not is_comment(line)]
    rows = [row for row in rows if row]
    if not rows:
        raise source.error("the file is empty")
    if _is_matrix(source):
        return "traffic"
    numeric = [all(map(NUMBER.fullmatch, row[:20])) for row in rows]
    first = numeric.index(True) if True in numeric else 0
    header, widths = rows[first], {len(row) for row in rows[first:]}
    if source.suffix in (".csv", ".tsv") or not "".join(header).isdecimal():
        return "edgelist"
    if len(header) == 1 and len(widths) > 1:
        return "scotch" if header == ["0"] else "metis-mesh"
    if len(header) <= 4 and len(widths) > 1 and max(widths) > 3:
        return "metis"
    return "metis" if _reads_as_metis(source, int(header[0][:20])) else "edgelist"


def _reads_as_metis(source: Source, n: int) -> bool:
    """Paths and cycles look like edge lists, but no edge list passes all checks by chance."""
    if not n - 1 <= source.text.count(b"\n") <= 2 * n + 100:
        return False
    try:
        return metis.read(source).num_vertices > 0
    except InputError:
        return False


def _is_matrix(source: Source) -> bool:
    lines = source.head()
    if len(lines) > max(map(len, lines)) + 50:
        return False
    try:
        table = Table(source)
    except InputError:
        return False
    size, columns = len(table), table.used_columns()
    if len(columns) != size or size < 2:
        return size > 4 and table.width == size + 1 and table.header is not None
    if size > 4:
        return True
    diagonal = (table.offsets[:-1] + columns).clip(max=len(table.values) - 1)
    if table.values[diagonal].any() or table.find({"source", "weight"}) is not None:
        return False
    if size < 4 and not table.header:
        raise source.error(
            "it may be an edge list or a traffic matrix; say which with --format edgelist or "
            "--format traffic"
        )
    return True
