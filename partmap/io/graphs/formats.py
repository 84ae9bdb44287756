"""Read and write graphs in any format."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from partmap.checks import one_of, whole_number
from partmap.errors import InputError, warn
from partmap.graph import Graph, as_graph, is_unit
from partmap.io import vertex_data
from partmap.io.catalogue import BY_NAME, BY_SUFFIX, Format, mesh_format, recognise
from partmap.io.graphs import edge_lists, matrices, metis, recordings, scotch, traffic
from partmap.io.graphs.archived import unpacked
from partmap.io.graphs.detect import detect
from partmap.io.ids import lost_ids
from partmap.io.meshes import openfoam, readers
from partmap.io.meshes.mesh import CellData, Mesh
from partmap.io.text.output import write_chunks
from partmap.io.text.source import PathLike, Source, plain_suffix

FORMATS = (*BY_NAME, "mesh", "openfoam")
_MESHES = ("mesh", "metis-mesh", "openfoam")
_WITH_COLUMNS = ("edgelist", "csv", "npy", "npz", "parquet", "tntp", "gml", "graphml", "gexf")
_WITH_HEADER = ("edgelist", "csv", "traffic")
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
    path: PathLike | Sequence[PathLike],
    format: str | None = None,
    *,
    weight_column: int | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    ncommon: int | None = None,
    columns: Sequence[str | int] | None = None,
    vertex_weights: Any = None,
    vertex_sizes: Any = None,
) -> Graph:
    r"""Read a graph, a sparse matrix, a mesh or a traffic profile.

    Parameters
    ----------
    path : path, or a list of them
        It may be compressed with gzip, bzip2 or xz, or be a tar or zip archive of one graph.
        ``-`` is standard input. Open MPI's profiles are named by their folder, their prefix or any
        one of them. Several profiles of one program make one graph, in which each counts alike.
    format : str, optional
        ``metis``, ``chaco``, ``scotch``, ``dimacs``, ``mtx``, ``boeing``, ``npz``, ``npy``,
        ``parquet``, ``edgelist``, ``edge-index``, ``tntp``, ``sif``, ``gml``, ``graphml``,
        ``gexf``, ``mesh``, ``metis-mesh``, ``openfoam``, ``traffic``, ``profile`` or ``ompi``. By
        default the file's content and name decide.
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
        is a name, or a number from 1. For GML, GraphML and GEXF, the third names an attribute.
    vertex_weights : str, path, array_like, or a list of them, optional
        The work of each vertex, in place of any weights that the file has. A name is a cell field
        of the mesh, or ``"nodes"`` for each cell's number of nodes. A path is a table, a ``.npy``
        file or an OpenFOAM field; ``"costs.csv:flops"`` is one column of a table. Several fields
        or columns give several weights a vertex. A table may also have a row for each ``block``,
        ``material`` or ``kind`` of cell.
    vertex_sizes : str, path or array_like, optional
        The data that moves with each vertex, given in the same ways.

    Returns
    -------
    Graph

    Raises
    ------
    InputError
        With the file, the line and the cause.

    See Also
    --------
    Graph : Build a graph from arrays.
    write_graph : Write one in another format.

    References
    ----------
    The manual's page "Machines and formats" says what is kept of each format.

    Examples
    --------
    ``Graph.reading`` says how the file was understood.

    >>> from pathlib import Path
    >>> import partmap as pm
    >>> _ = Path("triangle.graph").write_text("3 3\n2 3\n1 3\n1 2\n")
    >>> graph = pm.read_graph("triangle.graph")
    >>> graph.num_vertices, graph.num_edges, graph.reading
    (3, 3, 'METIS graph, no weights')
    """
    if format is not None:
        one_of(format, "format", FORMATS)
    if ncommon is not None:
        ncommon = whole_number(ncommon, "ncommon", 1)
    if columns is not None:
        if not isinstance(columns, list | tuple) or len(columns) not in (2, 3):
            raise InputError("columns must list the two ends, and perhaps a weight")
        if format not in (None, *_WITH_COLUMNS):
            raise InputError(f"columns applies only to edge lists, not to {format}")
    parts = vertex_data.as_parts(vertex_weights), vertex_data.as_parts(vertex_sizes)
    wanted = [part for listed in parts for part in listed if isinstance(part, str)]
    request = _Request(format, header, encoding, ncommon, columns, wanted)
    paths: list[Any] = list(path) if isinstance(path, list | tuple) and path else [path]
    (graph, cells), *others = (_read(own, request) for own in paths)
    if others:
        graph = recordings.combined([graph, *(own for own, _ in others)], list(map(str, paths)))
    graph = vertex_data.with_data(graph, os.fspath(paths[0]), cells, *parts)
    if weight_column is None:
        return graph
    weights = graph.vertex_weights
    weights = weights[:, None] if weights.ndim == 1 else weights
    if whole_number(weight_column, "the weight column") >= weights.shape[1]:
        raise InputError(
            f"{paths[0]}: it has {weights.shape[1]} weights a vertex, so no column {weight_column} "
            "(they count from 0)"
        )
    return graph.replace(vertex_weights=weights[:, weight_column])


@dataclass
class _Request:
    format: str | None
    header: bool | None
    encoding: str | None
    ncommon: int | None
    columns: Sequence[str | int] | None
    wanted: list[str]  # what may be the names of cell fields


def _read(path: PathLike, request: _Request) -> tuple[Graph, CellData]:
    """The graph and, for a mesh, its cells' fields."""
    if isinstance(path, str | os.PathLike) and request.columns is None:
        name = os.fspath(path)
        if request.format == "openfoam" or (
            request.format in (None, "mesh") and openfoam.is_case(name)
        ):
            return _dual(readers.load_case(name), name, request.ncommon)
        if request.format in (None, "ompi") and traffic.profile_files(name):
            _refuse_ncommon(name, "ompi", request.ncommon)
            return traffic.read_profiles(name), CellData()
    source = Source(path, request.encoding)
    source = source if request.format == "npz" else unpacked(source)
    source.wanted = request.wanted
    format, guess = _format(source, request)
    if format.name not in _MESHES:
        _refuse_ncommon(source.name, format.name, request.ncommon)
    try:
        graph, cells = _read_as(source, format, request)
    except InputError as error:
        if guess is None or type(error) is not InputError:
            raise
        raise InputError(
            f"{error} (that it is {format.title} was a guess from its {guess}; --format "
            "names another)"
        ) from None
    ledger = cells.ledger if format.name == "mesh" else source.ledger
    if warning := ledger.warning(bool(format.excuse)):
        source.warn(warning)
    return graph, cells


def _format(source: Source, request: _Request) -> tuple[Format, str | None]:
    if request.format:
        return mesh_format(source) if request.format == "mesh" else BY_NAME[request.format], None
    if request.columns is None:
        return detect(source, request.header)
    format, is_sure = recognise(source)
    is_table = format and format.name in _WITH_COLUMNS
    return format if format and is_table and is_sure else BY_NAME["edgelist"], None


def _read_as(source: Source, format: Format, request: _Request) -> tuple[Graph, CellData]:
    if format.name == "mesh":
        return _dual(readers.load(source), source.name, request.ncommon)
    if format.name == "metis-mesh":
        return format.load()(source, request.ncommon)
    options: dict[str, Any] = {"chaco": False} if request.format == "metis" else {}
    if format.name in _WITH_HEADER:
        options["header"] = request.header
    if format.name in _WITH_COLUMNS:
        options["columns"] = request.columns
    return format.load()(source, **options), CellData(source.fields)


def _dual(mesh: Mesh, name: str, ncommon: int | None) -> tuple[Graph, CellData]:
    from partmap.io.meshes.dual import dual_graph  # only now, because it loads SciPy

    return dual_graph(mesh, name, ncommon)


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
        warn(f"{path}: {loss}")


def output_format(path: PathLike, format: str | None) -> str:
    by_suffix = {suffix: row.name for suffix, row in BY_SUFFIX.items() if row.name}
    by_suffix |= {
        ".chaco": "metis",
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
