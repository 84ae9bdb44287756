"""Hypergraphs, which look like graphs to a parser but have a shape of their own."""

from __future__ import annotations

import numpy as np

from partmap.errors import InputError
from partmap.io.text.rows import Rows, count_preamble
from partmap.io.text.source import Source

HYPERGRAPH = (
    "hypergraph, whose nets join any number of vertices, and partmap takes graphs: expand each "
    "net to a clique or a star"
)


def hypergraph_shape(source: Source) -> str | None:
    """Whose hypergraph the file would be, if its header fits the rest exactly."""
    try:
        rows = Rows(source, count_preamble(source))
        header = rows.integers(slice(0, rows.offsets[1]), "", 0, 2**62).tolist()
    except InputError:
        return None
    if len(header) in (4, 5) and header[0] < 2:
        base, n, nets, pins, scheme = [*header, 0][:5]
        extra = n * (scheme & 1) + nets * (scheme >> 1)
        fits = len(rows) > nets > 1 and len(rows.values) == len(header) + pins + extra
        return "a PaToH" if fits and n + base > 2 else None
    if len(header) not in (2, 3) or rows.kinds.any():
        return None
    nets, n, fmt = [*header, 0][:3]
    if fmt not in (0, 1, 10, 11) or not nets or len(rows) != 1 + nets + n * (fmt // 10):
        return None
    is_pin = np.ones(rows.offsets[nets + 1], np.bool_)
    is_pin[: len(header)] = False
    is_pin[rows.offsets[1 : nets + 1]] = fmt % 10 == 0
    members = rows.values[: len(is_pin)][is_pin]
    fits = len(members) > 0 and members.min() > 0 and min(nets, n - 1) < members.max() <= n
    return "an hMETIS" if fits else None
