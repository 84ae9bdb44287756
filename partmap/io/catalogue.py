"""Every format of a graph or a mesh that partmap knows: how it is recognised, and what reads it.

A signature in the content comes before a suffix, and an earlier row before a later one. What no
row claims is told by its shape, in `graphs.detect`.
"""

from __future__ import annotations

import importlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from partmap.io.text.source import Source

_START = 4000  # bytes, in which a signature is sought


@dataclass(frozen=True)
class Format:
    title: str  # as in "it is ..."
    suffixes: str = ""
    sign: bytes = b""  # a pattern for the start of the file; ^ is the start of any line
    name: str = ""  # what --format calls it
    reader: str = ""  # module:function, within this package
    isolated: bool = False  # whether a library reads it, in a process of its own
    advice: str = ""  # for one that is not read: how to convert it
    # A sign that other files could show as well counts only under these suffixes; "." is none.
    sign_under: str = ""
    # Suffixes that other formats use too, so that only the sign tells.
    shared: str = ""
    # Why its reader keeps no ledger of the parts that it does not use; see ledger.py.
    excuse: str = ""

    def load(self) -> Callable[..., Any]:
        return load_reader(self.reader)

    def signs(self, start: bytes, suffix: str) -> bool:
        if self.sign_under and (suffix or ".") not in f"{self.sign_under} {self.suffixes}".split():
            return False
        return bool(self.sign and re.search(self.sign, start, re.M))

    def kind(self, suffix: str) -> str:
        """The suffix under which a library knows the file."""
        return self.suffixes.split()[0] if self.sign and self.suffixes else suffix


def load_reader(reader: str) -> Callable[..., Any]:
    module, _, function = reader.partition(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), function or "read")


def _mesh(title: str, reader: str, suffixes: str, sign: bytes = b"", **more: Any) -> Format:
    return Format(title, suffixes, sign, "mesh", f"meshes.{reader}", **more)


def _graph(
    title: str, name: str, reader: str, suffixes: str = "", sign: bytes = b"", **more: Any
) -> Format:
    return Format(title, suffixes, sign, name, f"graphs.{reader}", **more)


def _refused(title: str, advice: str, suffixes: str = "", sign: bytes = b"", **more: Any) -> Format:
    return Format(title, suffixes, sign, advice=advice, **more)


_CLOSED = "its grammar is closed, so any further part is refused"
_CELLS_ALONE = "unknown kinds of cell are refused or named, and no other part can add a cell"
_closed = partial(_graph, excuse=_CLOSED)
_cells = partial(_mesh, excuse=_CELLS_ALONE)
_library = partial(_cells, isolated=True)
_DECKS = ". .dat .blk .inc .msh"
_HDF = rb"\A\x89HDF"
_NUMBER = rb"[-+]?[\d.]+(?:[eEdD][-+]?\d+)?"
# Five counts, and then nodes, each with a number and three coordinates.
_UCD = rb"\A(#.*\n)*\s*\d+([ \t]+\d+){4}\n(\s*\d+(?=.*\.)([ \t]+%s){3}\n){3}" % _NUMBER
_AS_GRAPH = "save the graph as an edge list or GraphML"
_AS_MESH = "convert it to Gmsh's or VTK's format, as with Gmsh, ParaView or `meshio convert`"
_UNPACK = "unpack it first; gzip, bzip2, xz, tar and zip are read as they are"
_AS_CLIQUES = "expand each net, which joins any number of vertices, to a clique or a star"

_MESHIO = _library(
    "a mesh",
    "meshio_files",
    ".meshb .off .ugrid .h5m .vol .f3grid",
)
_EXODUS = _library("an Exodus mesh", "exodus", "", _HDF, sign_under=".e .gen .g .nc")
_HDF5 = _refused("an HDF5 file", "name the XDMF file that describes its mesh", ".h5 .hdf5")
# These are looked for in the file's bytes as they are, since many are binary.
_BY_BYTES = (
    _graph("a NumPy array", "npy", "arrays:read_npy", ".npy", rb"\A\x93NUMPY"),
    _graph("a Parquet table", "parquet", "arrays:read_parquet", ".parquet .pq", rb"\APAR1\x15"),
    _refused(
        "a workbook",
        "save its sheet as CSV",
        ".xlsx .xls .ods",
        rb"\APK\x03\x04",
        sign_under=".xlsx",
    ),
    _graph("a NumPy archive", "npz", "npz", ".npz", rb"\APK\x03\x04"),
    _mesh("a Gmsh mesh", "gmsh", ".msh .msh2 .msh4", rb"^\s*\$MeshFormat"),
    _library("a VTK mesh", "vtk_files", ".vtk", rb"^\s*# vtk DataFile"),
    _library("a VTK mesh", "vtk_files", ".vtu .vtp .vts .vtr .vti .vtm .pvtu .pvtp", rb"<VTKFile"),
    _library("a mesh", "vtk_files", ".vtkhdf .cgns .stl .ply .obj"),
    _cells("an XDMF mesh", "xdmf", ".xdmf .xmf .xdmf2 .xdmf3 .xmf2 .xmf3", rb"<Xdmf[\s>]"),
    _mesh("an MFEM mesh", "mfem", "", rb"^\s*MFEM (\w+ )?mesh v\d"),
    _mesh("a Medit mesh", "medit", ".medit", rb"^\s*MeshVersionFormatted"),
    _mesh("an SU2 mesh", "su2", ".su2", rb"^\s*NDIME\s*="),
    _cells("a Fluent mesh", "fluent", ".cas", rb"^\s*\(2 +[23] *\)|^\s*\([23]?0?10 *\(0 "),
    _cells("a Fluent mesh", "fluent", "", rb"\A\s*\(\d+ *[(\"]", sign_under=".msh"),
    _library(
        "an AVS mesh",
        "meshio_files",
        ".avs .ucd",
        rb"\A(#.*\n)*\s*\d+([ \t]+\d+){4}\n",
        sign_under=".inp",
    ),
    _library("an AVS mesh", "meshio_files", ".avs", _UCD, sign_under=". .txt .dat .mesh"),
    _cells("a mesh of Triangle or TetGen", "triangle", ".ele .node", shared=".node"),
    _cells(
        "an Abaqus deck",
        "abaqus",
        ".inp",
        rb"(?i)^\*(heading|node|part)\s*(,|$)",
        sign_under=_DECKS,
    ),
    _cells(
        "a Nastran deck",
        "nastran",
        ".bdf .nas .fem",
        rb"(?i)^begin bulk\s*$|^SOL +\w+\s*$(?s:.*)^CEND|^GRID\*?( {3,}|, *)\d+[ ,]+[\d ,]*-?\d*\.",
        sign_under=_DECKS,
    ),
    _cells(
        "an ADCIRC or SCHISM grid",
        "adcirc",
        ".gr3",
        # Two counts, and then nodes numbered 1, 2 and 3, each with a place and a depth.
        rb"\A(?:.*\n){1,3}? *\d+[ \t,]+\d+(?:[ \t,]*[!=A-Za-z].*)?"
        + b"".join(rb"\n\s*%d(?:[ \t,]+%s){3}(?:[ \t]*!.*)?" % (i, _NUMBER) for i in (1, 2, 3))
        + b"$",
        sign_under=". .14 .ll .grd .ic .txt .dat .mesh",
    ),
    # Graphalytics' edge lists end in .e, as Exodus files do.
    _library(
        "an Exodus mesh",
        "exodus",
        ".exo .e .ex2 .exii .gen .g",
        rb"\ACDF[\x01\x02\x05]",
        shared=".e .gen .g",
    ),
    _EXODUS,
    _library("a MED mesh", "med", ".med .rmed"),
    _MESHIO,
    _refused(
        "a MATLAB file",
        "write its matrix with scipy.io.mmwrite, or take the collection's Matrix Market file",
        sign=rb"\AMATLAB \d\.\d MAT-file",
    ),
    _HDF5,
    _refused("an Arrow table", "save it as Parquet or CSV", ".feather .arrow", rb"\AARROW1\0"),
    _refused(
        "a pickle",
        "a pickle can run code, so " + _AS_GRAPH,
        ".pkl .pickle .gpickle .pt",
        rb"\A\x80[\x02-\x05]",
    ),
    _refused("a PETSc binary matrix", "save it as Matrix Market", sign=rb"\A\0\x12\x7b\x50"),
    _refused(
        "an archive", _UNPACK, sign=rb"\A(7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18)"
    ),
)
# These are looked for in its text, below any opening comments.
_BY_TEXT = (
    _mesh("a Kratos mesh", "kratos", ".mdpa", rb"^[ \t]*Begin (ModelPartData|Nodes)\b"),
    _closed(
        "a Matrix Market file",
        "mtx",
        "matrices:read_matrix_market",
        ".mtx .mm",
        rb"(?i)^[ \t]*%+ ?matrixmarket",
    ),
    _closed(
        "an Open MPI profile", "ompi", "traffic:read_joined_profiles", "", rb"(?i)# point to point"
    ),
    _closed("a profile", "profile", "recordings", "", rb'"format"\s*:\s*"partmap-profile"'),
    _graph("GraphML", "graphml", "markup:read_graphml", ".graphml", rb"(?i)<graphml[\s>]"),
    _graph("GEXF", "gexf", "markup:read_gexf", ".gexf", rb"(?i)<gexf[\s>]"),
    _graph("GML", "gml", "markup:read_gml", ".gml", rb"(?i)^[ \t]*graph\s*\[\s*\w+\s"),
    _closed(
        "a DIMACS graph",
        "dimacs",
        "dimacs",
        "",
        rb"\A(?:.*\n){0,4}(?:[ \t]*(?:[c%#].*)?\n)*?"
        rb"[ \t]*p[ \t]+[A-Za-z]{2}[\w-]*[ \t]+\d+[ \t]+\d[ \t\d;]*$",
    ),
    _closed(
        "a Harwell-Boeing or Rutherford-Boeing matrix",
        "boeing",
        "boeing",
        ".rb .hb .rsa .rua .rza .rra .psa .pua .pra .csa .cua .cha .isa .iua .rse .pse",
        rb"(?i)^[rcpiq][suhzr][ae]( +\d+){3,4} *\n *\(\d*i\d",
    ),
    _graph(
        "a TNTP network",
        "tntp",
        "networks:read_tntp",
        ".tntp",
        rb"(?i)^\s*<(NUMBER OF (ZONES|NODES|LINKS)|END OF METADATA)>",
    ),
    _closed("a Cytoscape SIF network", "sif", "networks:read_sif", ".sif"),
    _closed("a METIS graph", "metis", "metis", ".graph .metis .mgraph"),
    _closed("a Chaco graph", "chaco", "metis:read_chaco", ".chaco"),
    _closed("a Scotch graph", "scotch", "scotch", ".grf"),
    _graph("an edge list", "edgelist", "edge_lists", ".edges .edgelist .el .konect .snap"),
    _graph("an edge list", "csv", "edge_lists"),
    _closed("an edge index", "edge-index", "edge_lists:read_edge_index"),
    _closed("a traffic matrix", "traffic", "matrices:read_traffic", ".mat"),
    Format("a METIS mesh", ".mesh", name="metis-mesh", reader="meshes.metis", excuse=_CLOSED),
    _refused("an hMETIS hypergraph", _AS_CLIQUES, ".hgr .hmetis"),
    _refused("a PaToH hypergraph", _AS_CLIQUES, ".patoh"),
    _refused("a Pajek network", _AS_GRAPH, "", rb"(?i)\A\s*\*(vertices +\d|network\b)"),
    _refused(
        "a Graphviz DOT file",
        _AS_GRAPH,
        "",
        rb"(?i)\A\s*(strict +)?(di)?graph\b[^\n{]{0,200}\n?\{(?![}'])",
    ),
    _refused("a machine file", "give it to --machine", "", rb'"format"\s*:\s*"partmap-machine"'),
    _refused("a JSON file", _AS_GRAPH, "", rb'\A\s*(\{\s*"|\[\s*[\[{])'),
    _refused("a LEDA graph", _AS_GRAPH, "", rb"(?i)\A\s*leda\.graph"),
    _refused("a DOLFIN XML mesh", _AS_MESH, "", rb"<dolfin[\s>]"),
    _refused("an XML file", _AS_GRAPH, "", rb"(?i)\A\s*<\?xml"),
    _refused("a NetworkX adjacency list", _AS_GRAPH, ".adjlist"),
    _refused("a graph6 or sparse6 file", _AS_GRAPH, ".g6 .s6"),
    _refused("a Ligra graph", _AS_GRAPH, "", rb"\A(Weighted)?AdjacencyGraph\s"),
    _refused("a UCINET DL file", _AS_GRAPH, "", rb"(?i)\Adl[\s,]+n\w? *= *\d"),
    _refused("a GDF file", _AS_GRAPH, ".gdf", rb"\Anodedef>"),
    _refused("a Trivial Graph Format file", _AS_GRAPH, ".tgf"),
    _refused("a SteinLib file", _AS_GRAPH, "", rb"(?i)\A33D32945|^SECTION Graph\s"),
    _refused("a TSPLIB file", _AS_GRAPH, ".tsp", rb"^EDGE_WEIGHT_TYPE *:"),
    _refused("a Gambit neutral file", _AS_MESH, ".neu", rb"\*\* GAMBIT NEUTRAL FILE"),
    _refused("an I-DEAS universal file", _AS_MESH, ".unv"),
    _refused("an LS-DYNA deck", _AS_MESH, ".dyn", rb"(?i)^\*KEYWORD\b"),
    _refused("an Ansys archive", _AS_MESH, ".cdb", rb"^NBLOCK,"),
    _refused("a Tecplot file", _AS_MESH, ".tec .plt", rb"(?i)^\s*VARIABLES *=(?s:.*)^\s*ZONE\b"),
    _refused("an SMS 2DM mesh", _AS_MESH, ".2dm", rb"\AMESH2D\s"),
)
BY_NAME = {row.name: row for row in (*_BY_BYTES, *_BY_TEXT) if row.name and row.name != "mesh"}
BY_SUFFIX = {
    suffix: row
    for row in (*_BY_BYTES, *_BY_TEXT)
    for suffix in row.suffixes.split()
    if suffix not in row.shared.split()
}


def recognise(source: Source) -> tuple[Format | None, bool]:
    """The file's format, and whether its content says so rather than its name alone."""
    named = BY_SUFFIX.get(source.suffix)
    start = (source.text if source.marked_encoding else source.raw)[:_START].replace(b"\r", b"\n")
    start = re.sub(rb"\s*\n", b"\n", start)
    for row in _BY_BYTES:
        if row.signs(start, source.suffix):
            return row, True
    if named in _BY_BYTES:
        return named, False
    if re.match(_HDF, source.raw):
        return _EXODUS if b"num_el_blk" in source.raw else _HDF5, True
    start = source.opening(_START // 2)
    for row in _BY_TEXT:
        # The first line of a graph that has a fitting name may be anything.
        if not (row.advice and named and named.name) and row.signs(start, source.suffix):
            return row, True
    return named, False


def mesh_format(source: Source) -> Format:
    """The format of a file that is said to be a mesh."""
    row = recognise(source)[0] if source.raw else None
    owners = (row for row in _BY_BYTES if source.suffix in row.shared.split())
    return row if row and row.name == "mesh" else next(owners, _MESHIO)
