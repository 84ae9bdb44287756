"""From a file of a million tetrahedra to their graph, against loading the file alone."""

import os
import tempfile
from itertools import permutations
from pathlib import Path

import meshio
import numpy as np
from common import main, parser_for, timed
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import partmap as pm
from partmap.io.meshes.readers import load
from partmap.io.text.source import Source

SIDE = int(os.environ.get("SIDE", 55))
FILES = {
    "zlib.vtu": {},
    "text.msh": {"file_format": "gmsh", "binary": False},
    "binary.msh": {"file_format": "gmsh"},
    "deck.inp": {},
}


def cube():
    """Six tetrahedra in each little cube, in random order."""
    n = SIDE + 1
    points = np.indices((n, n, n)).reshape(3, -1).T.astype(float)
    origins = np.flatnonzero((points < SIDE).all(axis=1))
    paths = np.cumsum([(0, *steps) for steps in permutations((1, n, n * n))], axis=1)
    cells = np.random.default_rng(0).permutation((origins[:, None, None] + paths).reshape(-1, 4))
    return meshio.Mesh(points, [("tetra", cells)])


def load_alone(path):
    if path.suffix != ".vtu":
        return load(Source(path))
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    return reader.Update()


def tetrahedra(_):
    """Seconds, the best of two."""
    mesh = cube()
    with tempfile.TemporaryDirectory() as folder:
        for name, options in FILES.items():
            mesh.write(path := Path(folder, name), **options)
            times = [[timed(f, path)[1] for f in (load_alone, pm.read_graph)] for _ in range(2)]
            reader, graph = np.min(times, axis=0)
            yield {"file": name, "load": reader, "load and make the graph": graph}


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), tetrahedra)
