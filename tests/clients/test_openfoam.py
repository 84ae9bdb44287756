"""OpenFOAM decomposes its tutorials as partmap says, and solves them in parallel."""

import gzip
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import cut, needs_tool, run, same_graph

import partmap as pm

pytestmark = needs_tool("decomposePar")
TUTORIALS = Path("/usr/share/doc/openfoam-examples/examples")
CAVITY, BOX = "incompressible/icoFoam/cavity/cavity", "DNS/dnsFoam/boxTurb16"
SETTINGS = {
    "WM_PROJECT_DIR": "/usr/share/openfoam",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def foam(*command):
    return run(*command, cwd="case", env=os.environ | SETTINGS | {"PWD": os.path.abspath("case")})


def meshed(tutorial, **controls):
    shutil.rmtree("case", ignore_errors=True)
    shutil.copytree(TUTORIALS / tutorial, "case")
    with open("case/system/controlDict", "a") as file:
        file.writelines(f"{key} {value};\n" for key, value in controls.items())
    foam("blockMesh")


def decompose(*command):
    """Return the cells of each processor, and the faces between them, as decomposePar counts."""
    output = "-o", "case/constant/cellDecomposition", "--output-format", "openfoam"
    run(sys.executable, "-m", "partmap", *command, *output)
    Path("case/system/decomposeParDict").write_text(
        "FoamFile { version 2.0; format ascii; class dictionary; object decomposeParDict; }\n"
        'numberOfSubdomains 4; method manual; manualCoeffs { dataFile "cellDecomposition"; }\n'
    )
    log = foam("decomposePar").stdout
    cells = [int(count) for count in re.findall(r"^ +Number of cells = (\d+)", log, re.M)]
    return cells, int(re.search(r"^Number of processor faces = (\d+)", log, re.M)[1])


def vectors(path):
    text = Path(path).read_text().partition("boundaryField")[0]
    return np.array(re.findall(r"^\((\S+) (\S+) (\S+)\)$", text, re.M), float)


def test_the_cavity_runs_on_four_processors_as_it_does_on_one():
    meshed(CAVITY, endTime=0.1, writePrecision=10)
    foam("icoFoam")
    serial = vectors("case/0.1/U")
    shutil.rmtree("case/0.1")
    cells, faces = decompose("map", "case", "--hierarchy", "2:2", "--distance", "1:10")
    graph = pm.read_graph("case")
    blocks = pm.read_assignment("case/constant/cellDecomposition", graph)
    assert (cells, faces) == (np.bincount(blocks).tolist(), cut(graph, blocks))
    # The launcher must be that of the MPI that OpenFOAM was built with.
    launcher = Path(shutil.which("icoFoam")).with_name("mpirun")
    foam(launcher, "--oversubscribe", "--bind-to", "none", "-n", 4, "icoFoam", "-parallel")
    foam("reconstructPar")
    assert serial.shape == (400, 3) and abs(serial).max() > 0.5
    assert vectors("case/0.1/U") == pytest.approx(serial, abs=1e-3)
    foam("postProcess", "-func", "writeCellCentres", "-time", "0")
    assert graph.coordinates == pytest.approx(vectors("case/0/C"))


def test_cyclic_patches_join_their_cells_in_every_form_of_the_mesh():
    graphs = []
    for form, compression in ("ascii", "off"), ("ascii", "on"), ("binary", "off"):
        meshed(BOX, writeFormat=form, writeCompression=compression)
        assert Path("case/constant/polyMesh/owner.gz").exists() == (compression == "on")
        graphs.append(pm.read_graph("case"))
    for path in list(Path("case/constant/polyMesh").iterdir()):
        path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    graphs.append(graph := pm.read_graph("case/constant/polyMesh"))
    assert graph.degrees.tolist() == [6] * 16**3
    assert all(same_graph(graph, other) for other in graphs)
    _, faces = decompose("partition", "case", "-k", "4")
    assert faces == cut(graph, pm.read_assignment("case/constant/cellDecomposition"))
