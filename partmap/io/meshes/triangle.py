"""The pair of files that Triangle and TetGen write: NAME.ele, and NAME.node beside it."""

from __future__ import annotations

import os
import re

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes.streams import columns, number_rows, whole, within
from partmap.io.text.source import Source


def read(source: Source) -> m.Mesh:
    (_, dimension, *_), nodes = _table(_partner(source, ".node"))
    (_, count, *_), cells = _table(_partner(source, ".ele"))
    if dimension not in (2, 3) or count not in m.BY_NODES[dimension]:
        raise InputError(f"cells of {count} nodes in {dimension} dimensions are not read")
    if nodes.shape[1] <= dimension or cells.shape[1] <= count:
        raise InputError("its rows are shorter than its first line says")
    block = m.BY_NODES[dimension][count], whole(cells[:, 1 : 1 + count])
    mesh = m.numbered(m.from_blocks(nodes[:, 1 : 1 + dimension], [block]), whole(nodes[:, 0]))
    attributes = cells[:, 1 + count :].T
    mesh.fields = {f"tetgen:ref{i + 1 if i else ''}": own.copy for i, own in enumerate(attributes)}
    return mesh.labelled(whole(cells[:, 0]), attributes[0] if len(attributes) else None)


def _partner(source: Source, suffix: str) -> Source:
    if source.suffix == suffix:
        return source
    stem, _, packing = source.path.rpartition(source.suffix or ".")
    for path in filter(os.path.isfile, (stem + suffix + packing, stem + suffix)):
        return Source(path)
    raise InputError(f"a mesh of Triangle or TetGen needs {stem + suffix} beside it")


def _table(source: Source) -> tuple[list[int], Array]:
    """The numbers of the first line, and the rows below it."""
    text = re.sub(rb"#.*", b"", source.text)
    rows = number_rows(text, within(source, text))
    if len(rows) < 2 or rows.sizes[0] < 2 or rows.items[0] != len(rows) - 1:
        raise source.error("it does not hold as many rows as its first line says")
    body = rows.take(np.arange(1, len(rows)))
    return whole(rows.items[: rows.sizes[0]]).tolist(), columns(body, body.sizes.max(), "row")
