"""Files that give each vertex the label of its group."""

from __future__ import annotations

from partmap.checks import Array
from partmap.graph import Graph
from partmap.io.assignments import read_assignment
from partmap.io.text.source import PathLike


def read_groups(path: PathLike, graph: Graph) -> Array:
    """They look like files of fixed vertices: a column, or pairs of id and label."""
    return read_assignment(path, graph, free=True)
