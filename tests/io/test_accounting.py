"""Nothing in a file is dropped in silence, cells keep their numbers, and the limits hold."""

import io
import os
import re
import resource
import subprocess
import sys
import tarfile
import warnings
import zipfile
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, edges, eventually, run, same_graph, write

import partmap as pm
from partmap.io import catalogue
from partmap.io.groups import read_fixed

sys.path.append(str(ROOT / "tests" / "soak"))
import fuzz_samples
import mesh_seeds

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")
PARTMAP = sys.executable, "-m", "partmap"
NODES = "".join(f"{1 + i + 5 * j}, {i}., {j}.\n" for j in range(2) for i in range(5))
DECK = f"""*Node\n{NODES}*Element, type=CPS3, elset=Tip\n4, 4, 5, 10\n5, 4, 10, 9
*Element, type=CPS4R\n1, 1, 2, 7, 6\n2, 2, 3, 8, 7\n3, 3, 4, 9, 8
*Elset, elset=Shaft, generate\n1, 3
*Solid Section, elset=Shaft, material=Steel\n*Solid Section, elset=Tip, material=Carbide
"""
COSTS = {1: 10, 2: 20, 3: 30, 4: 400, 5: 500}
ENDS = {"src": np.arange(7), "dst": np.arange(1, 8)}
TEXTS = {name: text.encode() for name, text in fuzz_samples.GRAPHS.items()} | {
    name: content for name, content in mesh_seeds.seeds().items() if b"\0" not in content
}
# How each syntax writes a further part, and before what.
PARTS = {
    ".msh": ("${0}\n1\n1 2 3\n$End{0}\n", None),
    ".inp": ("*{0}\n1, 2, 3\n", None),
    ".bdf": ("{0:.8},1,2,3\n", "ENDDATA"),
    ".su2": ("{0}= 1\n1 2\n", None),
    ".mesh": ("{0}\n1\n1 2 3\n", "End"),
    ".mdpa": ("Begin {0}\n1 2 3\nEnd {0}\n", None),
    ".xmf": ("<{0}>1 2 3</{0}>", "</Grid>"),
    ".gml": ("{0} 7 ", "value"),
    ".graphml": ("<{0}>7</{0}>", "</edge>"),
}


def attempt(path, **options):
    """The graph, or None if it was refused; and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            graph, refusal = pm.read_graph(path, **options), []
        except pm.InputError as error:
            graph, refusal = None, [str(error)]
    return graph, [str(w.message) for w in caught if w.category is pm.InputWarning] + refusal


def check_accounted(before, path, name):
    after, said = attempt(path)
    is_named = name.lower() in " ".join([*said, after.reading if after else ""]).lower()
    assert after is None or same_graph(before, after) or is_named, (path, said)


@pytest.mark.parametrize("path", TEXTS)
@settings(max_examples=3)
@given(name=st.from_regex(r"Zq[a-z]{4}", fullmatch=True))
def test_an_unknown_part_changes_nothing_or_is_named(path, name):
    text, (before, _) = TEXTS[path].decode(), attempt(write(path, TEXTS[path]))
    pattern, mark = PARTS.get(Path(path).suffix, ("{0} 7\n", None))
    at = text.rfind(mark) if mark and mark in text else len(text)
    if before is not None and not re.search("edge list|SIF", before.reading):  # there it is an edge
        check_accounted(before, write(path, text[:at] + pattern.format(name) + text[at:]), name)


@given(st.sampled_from([1, 7, 8, 30]), st.sampled_from(["i8", "f8", "?", "U1"]), st.booleans())
def test_an_unknown_array_or_column_changes_nothing_or_is_named(length, kind, is_first):
    import pandas as pd

    more = {"zq": (np.arange(length) % 3 + 1).astype(kind)}
    path = pm.generate.grid([8])
    forms = [ENDS, {"edges": np.column_stack([*ENDS.values()])}]
    for arrays in *forms, {"xadj": path.xadj, "adjncy": path.adjncy}:
        np.savez("g.npz", **(more | arrays if is_first else arrays | more))
        check_accounted(path, "g.npz", "zq")
        if length > 1 and kind in ("i8", "f8") and (length, arrays) != (7, ENDS):
            assert "'zq' was left out" in attempt("g.npz")[1][0]
    if length == 7:
        table = pd.DataFrame(more | ENDS if is_first else ENDS | more)
        for path_name, save in ("g.csv", table.to_csv), ("g.parquet", table.to_parquet):
            save(path_name, index=False)
            check_accounted(path, path_name, "zq")


def test_a_reader_that_keeps_no_ledger_fails(monkeypatch):
    forgetful = catalogue.Format("a new format", name="scotch", reader="graphs.metis")
    monkeypatch.setitem(catalogue.BY_NAME, "scotch", forgetful)
    with pytest.raises(NotImplementedError, match="ledger"):
        pm.read_graph(write("g", "2 1\n2\n1\n"), "scotch")


def test_one_warning_names_each_part_with_the_flag_that_uses_it():
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: 4, 1: 5, 2: 6}, "cost")
    nx.set_edge_attributes(graph, 2.5, "length")
    nx.write_graphml(graph, "g.graphml")
    (said,) = attempt("g.graphml")[1]
    assert "--vertex-weights cost" in said and "--columns source,target,length" in said
    used = pm.read_graph("g.graphml", columns=["source", "target", "length"], vertex_weights="cost")
    assert used.vertex_weights.tolist() == [4, 5, 6] and set(edges(used).values()) == {2.5}
    (said,) = attempt(write("g.csv", "src,dst,bytes,count\n0,1,5,2\n1,2,6,2\n"))[1]
    assert "--columns src,dst,count" in said


def test_arrays_for_the_vertices_are_no_ends():
    masks = {"label": np.arange(8) % 2, "train_mask": np.ones(8, bool), "y": np.ones((8, 3))}
    np.savez("g.npz", **masks, **ENDS, vwgt=np.arange(8))
    graph = pm.read_graph("g.npz")
    assert graph.num_edges == 7 and graph.vertex_weights.tolist() == list(range(8))
    np.savez("g.npz", one=ENDS["src"], other=ENDS["dst"], age=np.ones(8), work=np.arange(8))
    with pytest.raises(pm.InputError, match=r"not clear which.*--columns one,other"):
        pm.read_graph("g.npz")
    with pytest.warns(pm.InputWarning, match="'age' was left out"):
        graph = pm.read_graph("g.npz", columns=["one", "other"], vertex_weights="work")
    assert graph.num_edges == 7 and graph.vertex_weights[7] == 7
    lists = {f"net.{key}": getattr(graph.to_scipy(), key) for key in ("data", "indices", "indptr")}
    np.savez("g.npz", **lists)
    assert edges(pm.read_graph("g.npz")) == edges(graph)
    np.savez("g.npz", **lists, src=[0], dst=[1], vertex_weights=np.ones((2, 2)))
    with pytest.warns(pm.InputWarning, match=r"'vertex_weights' was.*'net.indptr' were left out"):
        assert pm.read_graph("g.npz").num_edges == 1


@pytest.mark.parametrize("spell", [b"user%d".__mod__, lambda i: bytes([255, i]) * 8])
def test_parquets_ids_may_be_bytes(spell):
    import pandas as pd

    table = {key: [spell(int(i)) for i in ids] for key, ids in ENDS.items()}
    pd.DataFrame(table | {"weight": [3] * 7, "minutes": range(7)}).to_parquet("g.parquet")
    assert edges(pm.read_graph("g.parquet")) == {(i, i + 1): 3 for i in range(7)}


@pytest.mark.parametrize(
    ("heading", "row", "warning"),
    [
        ("element,cost", "{n},{cost}", None),
        ("cost,Element ID", "{cost},{n}", None),
        ("rank,element,cost", "0,{n},{cost}", None),
        ("element,cost,remark", "{n},{cost},checked", None),
        ("element,block,cost", "{n},7,{cost}", None),
        ("cost,eid", "{cost},{n}", "taken for"),
        ("id,cost", "{n},{cost}", "cells' own numbers"),
    ],
)
def test_costs_reach_the_elements_of_their_numbers(heading, row, warning):
    rows = [row.format(n=n, cost=cost) for n, cost in COSTS.items()]
    costs = write("costs.csv", "\n".join([heading, *rows]))
    graph, said = attempt(write("strip.inp", DECK), vertex_weights=costs)
    assert graph.vertex_weights.tolist() == [400, 500, 10, 20, 30]
    assert warning in said[0] if warning else not said


@pytest.mark.parametrize(
    "table",
    [
        "block,w\ntip,7\nSHAFT,2",
        "cost,material\n2,Steel\n7,Carbide",
        "kind,w\ntri,7\nquad,2\nhex,9",
    ],
)
def test_weights_for_each_block_material_or_kind(table):
    graph = pm.read_graph(write("strip.inp", DECK), vertex_weights=write("w.csv", table))
    assert graph.vertex_weights.tolist() == [7, 7, 2, 2, 2]
    with pytest.raises(pm.InputError, match=r"w\.csv: it has no row for the"):
        pm.read_graph("strip.inp", vertex_weights=write("w.csv", "\n".join(table.split()[:2])))


def test_costs_by_number_in_an_array_and_a_kind_that_is_only_a_remark():
    records = np.array(list(COSTS.items()), [("element", int), ("cost", float)])
    for array in records, np.array(list(COSTS.items())):
        np.save("costs.npy", array)
        graph, _ = attempt(write("strip.inp", DECK), vertex_weights="costs.npy")
        assert graph.vertex_weights.tolist() == [400, 500, 10, 20, 30]
    weights = write("w.csv", "kind,cost\na,3\nb,4\n") + ":cost"
    assert (
        attempt(write("g.graph", "2 1\n2\n1\n"), vertex_weights=weights)[0].vertex_weights[1] == 4
    )


@pytest.mark.parametrize("path", ["box.msh", "box.inp", "box.med"])
def test_named_groups_survive_gmshs_partitions_and_exports(gmsh, path):
    gmsh.model.addPhysicalGroup(3, [1], 7, "rock")
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.partition(2 * path.endswith("msh"))
    gmsh.write(path)
    graph = pm.read_graph(path, vertex_weights=write("w", "block w\nrock 3\n"))
    assert set(graph.vertex_weights) == {3}


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmshs_own_numbers_and_groups(gmsh, version):
    gmsh.model.addPhysicalGroup(3, [1], 7, "rock")
    gmsh.model.addPhysicalGroup(2, [1], 7, "wall")
    gmsh.model.mesh.generate(3)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.write("box.msh")
    gmsh.clear()
    gmsh.open("box.msh")
    every = np.concatenate(gmsh.model.mesh.getElements()[1]).tolist()
    write("costs", "element cost\n" + "".join(f"{n} {2 * n}\n" for n in every[::-1]))
    graph = pm.read_graph("box.msh", vertex_weights=["costs", write("w", "block w\nrock 3\n")])
    assert graph.vertex_weights.tolist() == [
        [2 * n, 3] for n in gmsh.model.mesh.getElements(3)[1][0]
    ]


@pytest.mark.parametrize("path", ["blocks", "blocks.csv", "blocks.npy"])
@pytest.mark.parametrize("format", [None, "elements"])
def test_an_assignment_goes_both_ways(path, format):
    graph, blocks = pm.read_graph(write("strip.inp", DECK)), [2, 1, 0, 0, 1]
    pm.write_assignment(path, blocks, graph, format, base=1)
    assert pm.read_assignment(path, graph, base=1).tolist() == blocks
    if path.endswith("npy"):
        assert np.load(path).tolist()[0] == ((4, 3) if format else 3)
    elif format:
        assert re.split(r"\W", Path(path).read_text())[:4] == ["element", "block", "4", "3"]
    assert read_fixed(write("f", "element block\n4 1\n"), graph, 2).tolist() == [1, -1, -1, -1, -1]


def test_kratos_triangle_ucd_and_specfem():
    points = "".join(f"{101 + i} {i % 3} {i // 3} 0\n" for i in range(6))
    quads = "9 1 101 102 105 104\n8 2 102 103 106 105\n"
    model = (
        f"Begin Nodes\n{points}End Nodes // 6\nBegin Elements Element2D4N\n{quads}End Elements\n"
    )
    model += "Begin Conditions LineCondition2D2N\n1 0 101 102\nEnd Conditions\n"
    write("m.1.node", f"6 2 0 1\n{points}")
    files = {"m.mdpa": model, "m.1.ele": "2 3 1\n9 101 102 104 1\n8 102 105 104 2 # two\n"}
    files["m.ucd"] = f"6 2 0 0 0\n{points}" + re.sub(r"(?m)^(\d \d)", r"\1 quad", quads)
    for name, text in files.items():
        graph = pm.read_graph(write(name, text), vertex_weights=write("w", "block w\n2 5\n1 4\n"))
        assert edges(graph) == {(0, 1): 1} and "line" not in graph.reading
        assert (graph.cell_numbers.tolist(), graph.vertex_weights.tolist()) == ([9, 8], [4, 5])
    rows = "".join(f"{i + 1} {' '.join(str(4 * i + j + 1) for j in range(8))}\n" for i in range(9))
    with pytest.warns(pm.InputWarning, match="SPECFEM3D"):
        assert edges(pm.read_graph(write("mesh_file", f"9\n{rows}"))) == edges(
            pm.generate.grid([9])
        )


def test_gaps_in_tntp_and_groups_in_a_fortran_format():
    links = "\t70\t75\t9\t\t3\t;\n\t75\t900\t8\t1\t4\t;\n"
    write("net.tntp", f"<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 2\n<END OF METADATA>\n{links}")
    assert edges(pm.read_graph("net.tntp", columns=[1, 2, 5])) == {(0, 1): 3, (1, 2): 4}
    for layout in "(4(1X,I1)) ( 4I1) (4(1PD8.1))", "(2(2I2)) (4(I1)) (1P4D8.1)":
        text = fuzz_samples.BOEING.replace("(4I2) (4I1) (1P,4D8.1)", layout)
        assert edges(pm.read_graph(write("m.rsa", text))) == {(0, 1): 2, (1, 2): 3}


def test_xdmfs_offsets_spellings_and_slabs():
    left = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], "<f8")
    write("xy.bin", left.tobytes() + (left + np.array([1, 0])).tobytes())
    with h5py.File("d.h5", "w") as file:
        file["cost"] = [[1, 2], [3, 4]]
    grid = """<Grid><Topology TopologyType="Quadrilateral">
    <DataItem Dimensions="1 4">0 1 2 3</DataItem></Topology><Geometry GeometryType="XY">
    <DataItem Dimensions="4 2" Precision="8" Format="Binary" Seek="{}">xy.bin</DataItem></Geometry>
    <Attribute Name="cost" Center="Cell">
    <DataItem Format="H5" Dimensions="1">d.h5:/cost|1 {}:1 1:1 1:2 2</DataItem>
    </Attribute></Grid>"""
    both = grid.format(0, 0) + grid.format(64, 1)
    write("m.xmf", f'<Xdmf><Domain><Grid GridType="Collection">{both}</Grid></Domain></Xdmf>')
    graph = pm.read_graph("m.xmf", vertex_weights="cost")
    assert (graph.coordinates[:, 0].tolist(), graph.vertex_weights.tolist()) == ([0.5, 1.5], [3, 4])


ZONE = "constraints { a { type singleProcessorFaceZones; zones ((mid 1)); } }\n"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (ZONE, None),
        ("#ifeq $how 1\nmethod scotch;\n#else\nmethod simple;\n#endif\n" + ZONE, "behind #ifeq"),
        ("decomposer manual;\n" + ZONE, "decomposePar stops"),
    ],
)
def test_openfoams_conditions_and_the_foundations_keywords(text, warning):
    zones = b"FoamFile { format ascii; }\n1 ( mid { faceLabels List<label> 1(0); } )\n"
    files = {"faceZones": zones, "../../system/decomposeParDict": text.encode()}
    for part, content in (mesh_seeds.case(False) | files).items():
        file = Path(os.path.normpath(Path("case", "constant", "polyMesh", part)))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    graph, said = attempt("case")
    assert "singleProcessorFaceZones kept as groups" in graph.reading
    assert warning in said[0] if warning else not said


def test_adcircs_periodic_boundary_is_named():
    grid = mesh_seeds.seeds()["fort.14"] + b"1\n2\n2 94\n1 3\n4 6\n"
    assert "type 94" in attempt(write("fort.14", grid))[1][-1]


def claim_too_much():
    """Small files, each with words of its refusal."""
    np.savez_compressed("rows.npz", indptr=np.zeros(30_000_001, np.int8), indices=np.zeros(0, int))
    with zipfile.ZipFile("many.npz", "w") as archive, tarfile.open("many.tar.gz", "w:gz") as other:
        for i in range(10_001):
            archive.writestr(f"{i}.npy", b"")
            other.addfile(tarfile.TarInfo(f"{i}"), io.BytesIO())
    with h5py.File("huge.med", "w") as file:
        file.create_dataset("ENS_MAA/m/NOE/COO", (10**8,), "f8", chunks=True)
    item = '<DataItem Format="HDF">huge.med:/ENS_MAA/m/NOE/COO</DataItem>'
    write(
        "huge.xmf",
        f"<Xdmf><Domain><Grid><Topology/><Geometry>{item}</Geometry></Grid></Domain></Xdmf>",
    )
    start = "# vtk DataFile Version 3.0\nhuge\nASCII\nDATASET "
    write("points.vtk", f"{start}UNSTRUCTURED_GRID POINTS\n900000000 float\n0 0 0\n")
    write("grid.vtk", f"{start}STRUCTURED_POINTS\nDIMENSIONS 900 900 900\n")
    write(
        "grid.vti",
        '<VTKFile type="ImageData"><ImageData WholeExtent="0 900 0 900 0 900"/></VTKFile>',
    )
    write("parts.vtm", '<VTKFile type="vtkMultiBlockDataSet"><DataSet file="grid.vti"/></VTKFile>')
    limits = dict.fromkeys(
        ["rows.npz", "huge.med", "huge.xmf", "grid.vtk", "grid.vti"], "10,000,000"
    )
    return limits | {
        "many.npz": "10,000",
        "many.tar.gz": "10,000",
        "points.vtk": "claims",
        "parts.vtm": "claims",
    }


def test_small_files_that_claim_much_are_refused_within_little_memory():
    code = """if True:
        import resource, sys, partmap as pm
        resource.setrlimit(resource.RLIMIT_DATA, (700 * 2**20,) * 2)
        for path in sys.argv[1:]:
            try:
                pm.read_graph(path)
            except pm.InputError as error:
                print(error)
    """
    words = claim_too_much()
    lines = run(
        "env", "OPENBLAS_NUM_THREADS=1", sys.executable, "-c", code, *words
    ).stdout.splitlines()
    for line, (path, word) in zip(lines, words.items(), strict=True):
        assert line.startswith(path) and word in line


def test_sigterm_leaves_no_partial_file():
    command = subprocess.Popen([*PARTMAP, "generate", "grid", "900x900", "-o", "mesh.graph.xz"])
    eventually(lambda: list(Path().iterdir()))
    eventually(lambda: list(Path().glob("*.xz")))
    command.terminate()
    assert command.wait() == 143 and not list(Path().iterdir())


def test_a_full_disk_and_a_limit_on_files_give_our_errors():
    pm.write_graph("g.graph", pm.generate.grid([90, 90]))
    command = *PARTMAP, "partition", "g.graph", "-k", 2, "--backend", "metis"
    with open("/dev/full", "w") as full:
        done = run(*command, status=2, capture_output=False, stdout=full, stderr=subprocess.PIPE)
    assert done.stderr == "partmap: error: cannot write its output: No space left on device\n"

    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    assert "balanced" in run(*command, preexec_fn=limited).stdout
    done = run(*command, "-o", "parts", status=2, preexec_fn=limited)
    assert done.stderr == "partmap: error: cannot write parts: File too large\n"
    assert [path.name for path in Path().iterdir()] == ["g.graph"]
