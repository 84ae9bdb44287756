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


HEADER = "FoamFile {{ version 2.0; format ascii; class dictionary; object {}; }}\n{}\n"
MANUAL = 'numberOfSubdomains 4; method manual; manualCoeffs { dataFile "cellDecomposition"; }\n'


def system(name, text):
    Path("case/system", name).write_text(HEADER.format(name, text))


def partition(status=0):
    output = "-o", "case/constant/cellDecomposition", "--output-format", "openfoam"
    command = sys.executable, "-m", "partmap", "partition", "case", "-k", 4, "--backend", "metis"
    return run(*command, "--imbalance", 0.3, *output, status=status).stderr


@pytest.mark.parametrize("form", ["ascii", "binary"])
def test_constraints_become_groups_that_decomposepar_takes(form):
    meshed(BOX, writeFormat=form)
    box = "source boxToFace; sourceInfo {{ box ({}) ({}); }}".format
    system(
        "topoSetDict",
        f"actions ({{ name cut; type faceSet; action new; {box('0 .499 0', '1 .501 .3')} }}"
        "{ name zone; type faceZoneSet; action new; source setToFaceZone; faceSet cut; }"
        f"{{ name spot; type faceSet; action new; {box('.49 .1 .77', '.51 .24 .8')} }});",
    )
    foam("topoSet")
    system(
        "rules",
        'constraints { a { type preservePatches; patches ("patch0_.*"); }\n'
        "b { type preserveFaceZones; zones (zone); } c { type geometric; enabled false; }\n"
        "d { type singleProcessorFaceSets; sets ((spot 2)); } }",
    )
    system("decomposeParDict", MANUAL + '#include "<system>/rules"')
    assert "kept as groups, but decomposePar stops" in partition()
    blocks = pm.read_assignment("case/constant/cellDecomposition").reshape(16, 16, 16).T
    assert (blocks[7:9, 1:5, 11:14] == 2).all()
    system("manualDict", MANUAL)
    log = foam("decomposePar", "-decomposeParDict", "system/manualDict").stdout
    cells = [int(count) for count in re.findall(r"^ +Number of cells = (\d+)", log, re.M)]
    assert cells == np.bincount(blocks.ravel()).tolist()
    # Small blocks would cut across both, and the user's own groups hold beside them.
    with pytest.warns(pm.InputWarning, match="kept as groups"):
        graph = pm.read_graph("case")
    groups = np.where(np.isin(np.arange(16**3), [0, 2000]), 0, -1)
    many = pm.partition(graph, 40, "metis", groups=groups).assignment
    blocks = many.reshape(16, 16, 16).T
    assert (blocks[:, :, 0] == blocks[:, :, -1]).all() and many[2000] == many[0]
    assert (blocks[:, 7, :5] == blocks[:, 8, :5]).all()


def test_baffles_stay_whole_and_a_constraint_that_is_no_group_is_an_error():
    meshed(CAVITY)
    plate = "type searchableSurface; surface searchablePlate; origin (.05 -1 -1); span (0 2 2);"
    sides = "master { name a; type wall; } slave { name b; type wall; }"
    system(
        "createBafflesDict",
        f"internalFacesOnly true; noFields true; baffles "
        f"{{ w {{ {plate} patches {{ {sides} }} }} }}",
    )
    foam("createBaffles", "-overwrite")
    system("decomposeParDict", MANUAL + "preserveBaffles true;")
    assert "preserveBaffles" in partition()
    blocks = pm.read_assignment("case/constant/cellDecomposition").reshape(20, 20)
    assert (blocks[:, 9] == blocks[:, 10]).all()
    system("decomposeParDict", MANUAL + "constraints { g { type geometric; geometry { } } }")
    assert "cannot keep the constraint geometric" in partition(status=2)


@pytest.mark.parametrize("form", ["ascii", "binary"])
def test_a_field_of_the_latest_time_weighs_the_cells(form):
    meshed(CAVITY, writeFormat=form, writePrecision=12)
    foam("postProcess", "-func", "writeCellCentres", "-time", "0")
    graph = pm.read_graph("case", vertex_weights=["Cx", "case/0/Cy", "p"])
    assert graph.vertex_weights == pytest.approx(graph.coordinates * [1, 1, 0])
    with pytest.raises(pm.InputError, match="volVectorField, not a number for each cell"):
        pm.read_graph("case", vertex_weights="U")
