"""Read and write graphs in any format."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from partmap.checks import one_of, whole_number
from partmap.errors import InputError, InputWarning
from partmap.graph import Graph, as_graph, is_unit
from partmap.io import meshes
from partmap.io.graphs import dimacs, edge_lists, markup, matrices, metis, scotch, traffic
from partmap.io.graphs.detect import BY_SUFFIX, detect
from partmap.io.ids import lost_ids
from partmap.io.text.output import write_chunks
from partmap.io.text.source import PathLike, Source, plain_suffix

READERS: dict[str, Callable[[Source], Graph]] = {
    "metis": metis.read,
    "chaco": partial(metis.read, chaco=True),
    "dimacs": dimacs.read,
    "gml": markup.read_gml,
    "graphml": markup.read_graphml,
    "gexf": markup.read_gexf,
    "scotch": scotch.read,
    "mtx": matrices.read_matrix_market,
    "edgelist": edge_lists.read,
    "csv": edge_lists.read,
    "edge-index": edge_lists.read_edge_index,
    "npz": matrices.read_npz,
    "traffic": matrices.read_traffic,
    "ompi": traffic.read_joined_profiles,
}
MESHES = ("mesh", "metis-mesh", "openfoam")
FORMATS = (*READERS, *MESHES)
_READINGS = {
    "npz": "SciPy sparse matrix, weights by magnitude",
    "ompi": "Open MPI profiles, bytes of both directions added",
}
_MOST_32_BITS = 2**31 - 1
WRITERS: dict[str, Callable[[Graph], Iterator[bytes]]] = {
    "metis": metis.write,
    "scotch": scotch.write,
    "mtx": matrices.write_matrix_market,
    "edgelist": edge_lists.write,
    "csv": partial(edge_lists.write, separator=","),
    "npz": matrices.write_npz,
}


def read_graph(
    path: PathLike,
    format: str | None = None,
    *,
    weight_column: int | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    ncommon: int | None = None,
    columns: Sequence[str | int] | None = None,
) -> Graph:
    """Read a graph, a sparse matrix, a mesh or a traffic profile.

    Parameters
    ----------
    path : path
        It may be compressed with gzip, bzip2 or xz. ``-`` is standard input. Open MPI's profiles
        are named by their folder, their prefix or any one of them.
    format : str, optional
        ``metis``, ``chaco``, ``scotch``, ``dimacs``, ``mtx``, ``npz``, ``edgelist``,
        ``edge-index``, ``gml``, ``graphml``, ``gexf``, ``mesh``, ``metis-mesh``, ``openfoam``,
        ``traffic`` or ``ompi``. By default the file's content and name decide.
    weight_column : int, optional
        Which of several vertex weights to keep, counting from 0. By default all are.
    header : bool, optional
        Whether a table starts with a header or a line of counts, where that cannot be seen.
    encoding : str, optional
        Needed only for names in a code page other than Windows-1252.
    ncommon : int, optional
        For a mesh: cells are neighbours if they share this many nodes, rather than a face.
    columns : sequence of str or int, optional
        For an edge list: the columns of the two ends and, if it is to be used, of the weight. Each
        is a name, or a number from 1.

    Returns
    -------
    Graph

    Raises
    ------
    InputError
        With the file, the line and the cause.
    """
    if format is not None:
        one_of(format, "format", FORMATS)
    if ncommon is not None:
        ncommon = whole_number(ncommon, "ncommon", 1)
    if columns is not None:
        if not isinstance(columns, list | tuple) or len(columns) not in (2, 3):
            raise InputError("columns must list the two ends, and perhaps a weight")
        if format not in (None, "edgelist", "csv"):
            raise InputError(f"columns applies only to edge lists, not to {format}")
        graph = edge_lists.read(Source(path, encoding), header, columns)
        _refuse_ncommon(os.fspath(path), "edgelist", ncommon)
    else:
        graph = _read(path, format, header, encoding, ncommon)
    if weight_column is None:
        return graph
    weights = graph.vertex_weights
    weights = weights[:, None] if weights.ndim == 1 else weights
    if whole_number(weight_column, "the weight column") >= weights.shape[1]:
        raise InputError(
            f"{path}: it has {weights.shape[1]} weights a vertex, so no column {weight_column} "
            "(they count from 0)"
        )
    return graph.replace(vertex_weights=weights[:, weight_column])


def _read(
    path: PathLike,
    format: str | None,
    header: bool | None,
    encoding: str | None,
    ncommon: int | None,
) -> Graph:
    if isinstance(path, str | os.PathLike):
        name = os.fspath(path)
        if format == "openfoam" or (format in (None, "mesh") and meshes.claims(name)):
            return meshes.read_case(name, ncommon)
        if format in (None, "ompi") and traffic.profile_files(name):
            _refuse_ncommon(name, "ompi", ncommon)
            return _described(traffic.read_profiles(name), "ompi")
    source = Source(path, encoding)
    if format == "metis":
        _refuse_ncommon(source.name, format, ncommon)
        return metis.read(source, chaco=False)
    format = format or detect(source, header)
    if format in MESHES:
        return (meshes.read if format == "mesh" else meshes.read_metis_mesh)(source, ncommon)
    _refuse_ncommon(source.name, format, ncommon)
    reader = READERS[format]
    if reader is edge_lists.read:
        return edge_lists.read(source, header)
    if reader is matrices.read_traffic:
        return matrices.read_traffic(source, header)
    return _described(reader(source), format)


def _described(graph: Graph, format: str) -> Graph:
    graph.reading = graph.reading or _READINGS.get(format)
    return graph


def _refuse_ncommon(name: str, format: str, ncommon: int | None) -> None:
    if ncommon is not None:
        raise InputError(f"{name}: ncommon applies only to meshes, and this is read as {format}")


def check_readable(path: PathLike) -> None:
    if not os.access(path, os.R_OK) and not traffic.profile_files(os.fspath(path)):
        raise InputError(f"{path}: cannot be read: it does not exist, or is not open to you")


def write_graph(path: PathLike, graph: Any, format: str | None = None) -> None:
    """Write a graph atomically, with a warning if the format cannot hold all of it.

    Parameters
    ----------
    path : path
        A last suffix of ``.gz``, ``.bz2`` or ``.xz`` compresses it. ``-`` is standard output.
    graph : Graph, SciPy sparse matrix or NetworkX graph
    format : str, optional
        ``metis``, ``scotch``, ``mtx``, ``edgelist``, ``csv`` or ``npz``. By default the suffix
        decides, and METIS is written if it does not.
    """
    graph, format = as_graph(graph), output_format(path, format)
    write_chunks(path, WRITERS[format](graph))
    for loss in _losses(graph, format):
        warnings.warn(f"{path}: {loss}", InputWarning, stacklevel=2)


def output_format(path: PathLike, format: str | None) -> str:
    by_suffix = BY_SUFFIX | dict.fromkeys(meshes.SUFFIXES, "mesh")
    by_suffix |= {
        ".chaco": "metis",
        ".mesh": "metis-mesh",
        ".csv": "csv",
        ".tsv": "edgelist",
        ".txt": "edgelist",
    }
    format = format or by_suffix.get(plain_suffix(path), "metis")
    if format in FORMATS and format not in WRITERS:
        raise InputError(f"a graph cannot be written as {format}; choose from {', '.join(WRITERS)}")
    return one_of(format, "format", WRITERS)


def _losses(graph: Graph, format: str) -> Iterator[str]:
    native = format in ("metis", "scotch")
    keeps_ids = format in ("edgelist", "csv") or (format == "scotch" and scotch.keeps_ids(graph))
    if not keeps_ids and (loss := lost_ids(graph)):
        yield f"the {format} format has no place for these ids: {loss}; an edge list keeps them"
    if not native and not is_unit(graph.vertex_weights):
        yield f"the {format} format has no vertex weights, so they were left out"
    if format != "metis" and not is_unit(graph.vertex_sizes):
        yield f"the {format} format has no vertex sizes, so they were left out"
    if native and "f" in (graph.vertex_weights.dtype.kind, graph.edge_weights.dtype.kind):
        yield f"it has fractional weights, which partmap reads but {format}'s own programs do not"
    if native and (what := _past_32_bits(graph)):
        yield (
            f"its {what} past 32 bits, which partmap reads but the usual builds of {format} "
            "cannot; scale them down, or use a 64-bit build"
        )
    if format == "metis" and not graph.edge_weights.all():
        yield "it has edges of weight 0, which partmap reads but METIS's own programs do not"


def _past_32_bits(graph: Graph) -> str | None:
    """The programs add weights up in integers of the same width."""
    for name in "vertex_weights", "edge_weights", "vertex_sizes":
        weights = getattr(graph, name)
        if not is_unit(weights) and weights.sum(axis=0, dtype=float).max() > _MOST_32_BITS:
            return name.replace("_", " ") + (" go" if weights.max() > _MOST_32_BITS else " add up")
    return None
