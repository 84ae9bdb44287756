"""The graphs of the headline figures. Never tune on them: once you have, replace them.

They need Debian's wordnet-base, dict-foldoc and openfoam-examples.
"""

import gzip
import re
import string
import sys
import tempfile
from pathlib import Path

import numpy as np
from openfoam import TUTORIALS
from scipy.spatial import KDTree

import partmap as pm

BASE_64 = string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/"


def _simple(pairs):
    """Each edge once and with weight 1, on the vertices that have an edge."""
    pairs = np.sort(pairs, axis=1)
    pairs = np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)
    return pm.Graph.from_edges(np.unique(pairs, return_inverse=True)[1].reshape(-1, 2))


def airfoil():
    """The cells of OpenFOAM's tutorial airFoil2D."""
    return pm.read_graph(TUTORIALS / "incompressible/simpleFoam/airFoil2D")


def motorbike():
    """The points of the triangulated surface in OpenFOAM's tutorial motorBike."""
    text = gzip.decompress((TUTORIALS / "resources/geometry/motorBike.obj.gz").read_bytes())
    corners = np.array(re.findall(rb"^f +(\d+)\S* +(\d+)\S* +(\d+)", text, re.M), int)
    return _simple(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))


def machine_part():
    """The tetrahedra that Gmsh makes for the CAD model in its twentieth tutorial."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 0)
    gmsh.open(str(Path(sys.prefix, "share/doc/gmsh/tutorials/t20_data.step")))
    gmsh.option.setNumber("Mesh.MeshSizeMax", 1.1)
    gmsh.model.mesh.generate(3)
    with tempfile.TemporaryDirectory() as folder:
        gmsh.write(path := f"{folder}/part.msh")
        gmsh.finalize()
        return pm.read_graph(path)


def wordnet():
    """Sets of synonyms, joined by any of WordNet's pointers."""
    kinds, pairs = {"n": "noun", "v": "verb", "a": "adj", "r": "adv"}, []
    first = {kind: i * 10**8 for i, kind in enumerate(kinds)} | {"s": 2 * 10**8}  # an adjective
    for kind, name in kinds.items():
        text = Path(f"/usr/share/wordnet/data.{name}").read_text()
        for own, fields in re.findall(r"^(\d{8}) ([^|]*)", text, re.M):
            pointers = re.findall(r" (\d{8}) ([nvasr]) [0-9a-f]{4}", fields)
            pairs += [(first[kind] + int(own), first[k] + int(there)) for there, k in pointers]
    return _simple(pairs)


def foldoc():
    """The entries of the Free On-line Dictionary of Computing, joined by cross-references."""
    text, spans = gzip.decompress(Path("/usr/share/dictd/foldoc.dict.dz").read_bytes()), {}
    for line in Path("/usr/share/dictd/foldoc.index").read_text().splitlines():
        word, *numbers = line.split("\t")
        spans[word.lower()] = tuple(
            sum(BASE_64.index(digit) * 64**i for i, digit in enumerate(reversed(number)))
            for number in numbers
        )
    pairs = []
    for start, length in set(spans.values()):
        entry = " ".join(text[start : start + length].decode().lower().split())
        pairs += [(start, spans[w][0]) for w in re.findall(r"\{([^{}]*)\}", entry) if w in spans]
    return _simple(pairs)


def octree(side=128):
    """Cells refined towards a sphere. Each halving doubles a cell's weight, as time steps do."""
    points = np.indices([side] * 3).reshape(3, -1).T
    sizes = np.ones(len(points), int)
    for size in 2, 4, 8:
        centres = (points // size + 0.5) * size
        distances = np.linalg.norm(centres - side * np.array([0.45, 0.5, 0.58]), axis=1)
        sizes[abs(distances - 0.27 * side) > 0.9 * size] = size
    corners = (points // sizes[:, None] * sizes[:, None]) @ [side**2, side, 1]
    first, cells = np.unique(corners, return_inverse=True)
    layers = [np.moveaxis(cells.reshape([side] * 3), axis, 0) for axis in range(3)]
    faces = np.vstack([np.column_stack([a[:-1].ravel(), a[1:].ravel()]) for a in layers])
    return _simple(faces).replace(vertex_weights=8 // sizes[first])


def neighbours(n=25_000):
    """Points in overlapping clouds in six dimensions, each joined to its eight nearest."""
    rng = np.random.default_rng(7)
    points = rng.normal(size=(n, 6)) + 2 * rng.normal(size=(30, 6))[rng.integers(30, size=n)]
    nearest = KDTree(points).query(points, 9)[1]
    return _simple(np.column_stack([np.arange(n).repeat(9), nearest.ravel()]))


def circuit(levels=15):
    """Gates in nested modules. Of a module's wires, two thirds as many reach each level further."""
    rng, n = np.random.default_rng(7), 2**levels
    gates = np.arange(n).repeat(rng.integers(1, 5, n))
    reach = np.minimum(1 + rng.geometric(1 / 3, len(gates)), levels)
    return _simple(rng.permutation(n)[np.column_stack([gates, gates ^ rng.integers(2**reach)])])


GRAPHS = {
    "airfoil": airfoil,
    "motorbike": motorbike,
    "machine part": machine_part,
    "WordNet": wordnet,
    "FOLDOC": foldoc,
    "octree": octree,
    "neighbours": neighbours,
    "circuit": circuit,
}
