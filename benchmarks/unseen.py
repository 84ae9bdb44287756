"""The graphs of the headline figures. Never tune on them: once you have, replace them.

They need Debian's dict-gcide and openfoam-examples.
"""

import contextlib
import gzip
import itertools
import re
import string
import sys
from pathlib import Path

import numpy as np
from openfoam import TUTORIALS
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

import partmap as pm

BASE_64 = string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/"
WEBSTER = Path("/usr/share/dictd")


def _simple(pairs):
    """Each edge once and with weight 1, on the vertices that have an edge."""
    low, high = np.sort(pairs, axis=1).astype(np.int64).T
    keys = np.unique((low << 32 | high)[low < high])
    ends = np.unique(np.column_stack([keys >> 32, keys & 0xFFFFFFFF]), return_inverse=True)[1]
    return pm.Graph.from_edges(ends.reshape(-1, 2))


def _sharing_a_cell(cells):
    """The points, joined where a cell has both."""
    sides = list(itertools.combinations(range(cells.shape[1]), 2))
    return _simple(cells[:, sides].reshape(-1, 2))


@contextlib.contextmanager
def _gmsh(size):
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    try:
        yield gmsh.model
    finally:
        gmsh.finalize()


def _tetrahedra(model, order):
    """The nodes of each tetrahedron in a mesh of the model."""
    model.occ.synchronize()
    model.mesh.generate(3)
    model.mesh.setOrder(order)
    _, (cells,), (nodes,) = model.mesh.getElements(3)
    return nodes.astype(int).reshape(len(cells), -1)


def tank():
    """The cells of OpenFOAM's tutorial tank3D."""
    return pm.read_graph(TUTORIALS / "multiphase/driftFluxFoam/RAS/tank3D")


def hull():
    """The points of the triangulated Duisburg Test Case, a ship in OpenFOAM's tutorials."""
    text = gzip.decompress((TUTORIALS / "resources/geometry/DTC-scaled.stl.gz").read_bytes())
    points = np.array(re.findall(rb"vertex +(\S+) +(\S+) +(\S+)", text), float)
    return _sharing_a_cell(np.unique(points, axis=0, return_inverse=True)[1].reshape(-1, 3))


def assembly():
    """The tetrahedra that Gmsh makes for the bolted assembly AS1, joined by their faces."""
    with _gmsh(size=4) as model:
        model.occ.importShapes(str(Path(sys.prefix, "share/doc/gmsh/examples/api/as1-tu-203.stp")))
        model.occ.removeAllDuplicates()  # parts that touch share their faces
        cells = _tetrahedra(model, order=1)
    rows = np.arange(len(cells)).repeat(4)
    incidence = sparse.csr_array((np.ones(cells.size), (rows, cells.ravel())))
    return _simple(np.column_stack(((incidence @ incidence.T) == 3).nonzero()))


def porous_block():
    """The nodes of quadratic tetrahedra in a cube with 27 round pores, joined as in its matrix."""
    rng = np.random.default_rng(13)
    centres = (np.indices([3] * 3).reshape(3, -1).T + rng.uniform(0.4, 0.6, (27, 3))) / 3
    with _gmsh(size=0.0235) as model:
        pores = [(3, model.occ.addSphere(*centre, rng.uniform(0.05, 0.12))) for centre in centres]
        model.occ.cut([(3, model.occ.addBox(0, 0, 0, 1, 1, 1))], pores)
        return _sharing_a_cell(_tetrahedra(model, order=2))


def _webster():
    """The text of the dictionary, and the start and the length of each headword's entry."""
    text, spans = gzip.decompress((WEBSTER / "gcide.dict.dz").read_bytes()).lower(), {}
    for line in (WEBSTER / "gcide.index").read_bytes().splitlines():
        word, *numbers = line.split(b"\t")
        spans[word.lower()] = tuple(
            sum(BASE_64.index(digit) * 64**i for i, digit in enumerate(reversed(number.decode())))
            for number in numbers
        )
    return text, spans


def cross_references():
    """The entries of the Collaborative International Dictionary, joined where one cites another."""
    (text, spans), pairs = _webster(), []
    for start, length in set(spans.values()):
        cited = re.findall(rb"\{([^{}]*)\}", b" ".join(text[start : start + length].split()))
        pairs += [(start, spans[word][0]) for word in cited if word in spans]
    return _simple(pairs)


def word_pairs(reach=5, commonest=100):
    """That dictionary's words but the commonest, joined where they stand near each other."""
    numbers = {}
    words = np.array(
        [numbers.setdefault(word, len(numbers)) for word in re.findall(rb"[a-z]+", _webster()[0])]
    )
    words = words[~np.isin(words, np.argsort(np.bincount(words), kind="stable")[-commonest:])]
    steps = range(1, reach)
    return _simple(np.vstack([np.column_stack([words[:-step], words[step:]]) for step in steps]))


def particles(n=60_000):
    """Voronoi cells in a square. A cell's weight is 1 and the particles that a beam puts in it."""
    rng = np.random.default_rng(13)
    centres, along = rng.random((n, 2)), rng.random(n)
    beam = np.column_stack([along, 0.3 + 0.4 * along**2 + rng.normal(0, 0.05, n)])
    weights = 1 + np.bincount(KDTree(centres).query(beam.clip(0, 1))[1], minlength=n)
    return _sharing_a_cell(Delaunay(centres).simplices).replace(vertex_weights=weights)


def staircase(periods=48, size=250):
    """The rows and columns of a plan over many periods. A few rows tie all periods together."""
    rng, columns = np.random.default_rng(13), periods * size
    tails = np.arange(columns).repeat(rng.integers(2, 7, columns))
    is_carried, is_shared = rng.random((2, len(tails))) < [[0.2], [0.03]]
    rows = (tails // size + is_carried) * size + rng.integers(size, size=len(tails))
    rows = np.where(is_shared, rng.integers(20, size=len(tails)), 20 + rows)
    return _simple(np.column_stack([tails, columns + rows]))


GRAPHS = {
    "tank": tank,
    "hull": hull,
    "assembly": assembly,
    "particles": particles,
    "cross-references": cross_references,
    "staircase": staircase,
}
LARGE = {"porous block": porous_block, "word pairs": word_pairs}  # five million edges or more
