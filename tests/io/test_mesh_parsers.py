"""The mesh formats that partmap parses itself."""

import contextlib
import importlib.util
import os
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from support import ROOT, edges, write

import partmap as pm
from partmap.errors import InputError, InputWarning
from partmap.kernels.graphs.node_sets import first_equal
from partmap.kernels.parsing.mesh_text import scan

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")
_spec = importlib.util.spec_from_file_location("seeds", ROOT / "tests/soak/mesh_seeds.py")
_spec.loader.exec_module(seeds := importlib.util.module_from_spec(_spec))
SEEDS = seeds.seeds()
# Node 1 + x + 4y + 8z of a grid of 4 × 2 × 2.
GRID = [(x, y, z) for z in (0, 1) for y in (0, 1) for x in range(4)]
NODES = "*NODE\n" + seeds.lines("{i}, {}., {}., {}.", GRID)
CUBE = "*ELEMENT, TYPE=C3D8\n1, 1, 2, 6, 5, 9, 10, 14, 13\n"


def read(name, content, **options):
    write(name, content)
    return pm.read_graph(name, **options)


def write_case(**changed):
    os.makedirs("case/constant/polyMesh", exist_ok=True)
    for name, content in (seeds.case() | changed).items():
        write(f"case/constant/polyMesh/{name}", content)


def mutations(content, count):
    rng = np.random.default_rng(0)
    pieces = [b"", b"-1", b"0", b"9" * 12, b"1e308", b"\n", b"\xff" * 4, b"(", b",", b" 7"]
    for at in rng.integers(len(content), size=count):
        rest = content[at + rng.integers(3) :] if at % 8 else b""
        yield content[:at] + pieces[rng.integers(len(pieces))] + rest


@pytest.mark.parametrize("name", SEEDS)
def test_a_seed_opens_however_it_is_saved_and_damage_is_an_input_error(name):
    forms = [SEEDS[name]]
    if "binary" not in name:
        text = SEEDS[name].decode()
        forms += [text.replace("\n", " \r\n").encode("utf-8-sig"), text.encode("utf-16")]
    for form in forms:
        graph = read(name, form)
        assert (graph.num_vertices, edges(graph)) == (2, {(0, 1): 1})
    for content in mutations(SEEDS[name], int(os.environ.get("MUTATIONS", 60))):
        with contextlib.suppress(InputError), warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", InputWarning)
            assert read(name, content).num_vertices > 0


@given(st.lists(st.lists(st.sampled_from([0, 1, 2, 2**20]), min_size=1, max_size=5), min_size=1))
def test_lists_match_when_their_sets_do(lists):
    first, sizes = first_equal(np.cumsum([0, *map(len, lists)]), np.concatenate(lists))
    sets = list(map(set, lists))
    assert (first.tolist(), sizes.tolist()) == ([sets.index(s) for s in sets], [*map(len, sets)])


@given(st.lists(st.floats(-1e50, 1e50) | st.integers(-(2**53), 2**53)))
def test_numbers_are_read_as_python_reads_them(numbers):
    values, _, bad = scan(", ".join(map(repr, numbers)).encode(), 10)
    assert bad == -1 and values.tolist() == pytest.approx(numbers, rel=1e-14, abs=1e-280)


@pytest.mark.parametrize("ncommon", [None, 1, 2])
def test_cells_with_enough_corners_in_common_are_neighbours(ncommon):
    mesh = Delaunay(np.random.default_rng(1).random((40, 3)))
    cells = mesh.simplices.tolist()
    text = f"NDIME=3\nNPOIN=40\n{seeds.lines('{} {} {}', mesh.points)}NELEM={len(cells)}\n"
    graph = read("m.su2", text + seeds.lines("10 {} {} {} {}", cells), ncommon=ncommon)
    pairs = combinations(range(len(cells)), 2)
    shared = {(a, b): len({*cells[a]} & {*cells[b]}) for a, b in pairs}
    assert edges(graph) == {pair: 1 for pair, n in shared.items() if n >= (ncommon or 3)}


def test_shells_and_beams_are_vertices_if_they_have_sections():
    deck = f"{NODES}*ELEMENT, TYPE=B31\n3, 3, 4\n{CUBE}*ELEMENT, TYPE=S4R\n2, 2, 3, 7, 6\n"
    graph = read("m.inp", deck + "*Shell Section, elset=S\n0.1\n")
    assert list(edges(graph)) == [(0, 2), (1, 2)]
    with pytest.warns(InputWarning, match="1 quadrilateral and 1 line .* shells or beams"):
        assert read("m.inp", deck).num_vertices == 1


def test_collapsed_and_repeated_elements():
    prisms = "2, 2, 3, 7, 7,\n10, 11, 15, 15\n3, 2, 7, 6, 6,\n10, 15, 14, 14\n"
    assert list(edges(read("m.inp", NODES + CUBE + prisms + CUBE))) == [(0, 2), (1, 2)]


def test_instances_are_placed_and_those_that_touch_are_named():
    instance = "*Instance, name={}, part=p\n{}*End Instance\n".format
    deck = f"*Part, name=P\n{NODES}{CUBE}*End Part\n*Assembly\n{instance('A', '')}"
    with pytest.warns(InputWarning) as said:
        graph = read("m.inp", deck + instance("B", "0, 0, 0\n0, 0, 0, 0, 0, 1, 90\n"))
    assert "1 pairs of faces coincide" in str(said[0].message) and graph.num_edges == 0
    assert graph.coordinates[1] == pytest.approx([-0.5, 0.5, 0.5])


@pytest.mark.parametrize(
    ("name", "include", "middle"),
    [("deck.inp", "*INCLUDE, INPUT={}\n", b"4, 0."), ("bulk.bdf", "INCLUDE '{}'\n", b"GRID    4")],
)
def test_includes_are_followed_but_not_in_a_loop(name, include, middle):
    start, found, rest = SEEDS[name].partition(middle)
    os.mkdir("more")
    write("more/a.inc", include.format("b.inc"))
    write("more/b.inc", found + rest)
    assert read(name, start + include.format("more/a.inc").encode()).num_edges == 1
    write("more/b.inc", include.format("a.inc"))
    with pytest.raises(InputError, match=r"b.inc, line 1: .*loop: .* a.inc → b.inc → a.inc"):
        pm.read_graph(name)
    os.remove("more/b.inc")
    with pytest.raises(InputError, match=r"a.inc, line 1: .*'b.inc' does not exist"):
        pm.read_graph(name)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("deck.inp", b"S4R", b"U7", "line 10: the element type 'U7'"),
        ("deck.inp", b"S4R", b"S8R", "must have 8 nodes"),
        ("deck.inp", b"*End Part", b"*ELGEN", r"\*ELGEN is not supported"),
        ("bulk.bdf", b"6,5", b"6,9", "the node 9, which the mesh does not list"),
        ("bulk.bdf", b",", b" ", "in columns or between commas"),
        ("zone.su2", b"NELEM= 2", b"NELEM= 3", "line 2: NELEM is 3, but 2 lines follow"),
        ("gmsh41.msh", b"2 1 3 2", b"2 1 3 99999999999", "cut short"),
        ("gmsh22.msh", b"2 1 0 0", b"2 one 0 0", "line 7: expected a number, not 'one'"),
        ("medit.mesh", b"ls\n2", b"ls\n1", "does not hold the 1"),
        ("fluent.msh", b"(0 1 7 0)", b"(0 1 8 0)", "all of its faces"),
    ],
)
def test_errors_name_their_cause(name, old, new, cause):
    with pytest.raises(InputError, match=f"^{name}.*{cause}"):
        read(name, SEEDS[name].replace(old, new))


def test_an_openfoam_case_and_its_decomposition():
    write_case()
    write("case/case.foam", "")
    for path in "case", "case/case.foam", "case/constant/polyMesh":
        graph = pm.read_graph(path)
        assert list(edges(graph)) == [(0, 1), (0, 2), (1, 2)]
    assert graph.reading == "3 polyhedra, 1 cyclic faces joined"
    pm.write_assignment("blocks", [1, 0, 1], graph, "openfoam")
    assert Path("blocks").read_text().endswith("}\n\n3\n(\n1\n0\n1\n)\n")
    assert pm.read_assignment("blocks", graph).tolist() == [1, 0, 1]
    pm.write_vtk("case.vtu", "case", [1, 0, 1])
    assert list(edges(pm.read_graph("case.vtu"))) == [(0, 1), (1, 2)]
    write_case(boundary=seeds.case()["boundary"].replace(b"cyclic", b"cyclicAMI"))
    with pytest.warns(InputWarning, match="cyclicAMI patch"):
        assert pm.read_graph("case").num_edges == 2


@pytest.mark.parametrize("name", seeds.case())
def test_a_damaged_case_is_an_input_error(name):
    for content in mutations(seeds.case()[name], int(os.environ.get("MUTATIONS", 30))):
        write_case(**{name: content})
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            assert pm.read_graph("case").num_vertices > 0
    os.remove(f"case/constant/polyMesh/{name}")
    with pytest.raises(InputError, match=f"lacks {name}"):
        pm.read_graph("case")


def test_a_case_s_constraints_are_found_behind_macros_and_expressions():
    write_case()
    os.makedirs("case/system")
    start = 'n #eval{ 2*(1+1) }; m ${{ 1 }}; code #{ if (a) { b; } #}; ends (left "r.*");\n'
    write("case/system/decomposeParDict", start + "preservePatches $ends;")
    blocks = pm.partition(pm.read_graph("case"), 2, "metis").assignment
    assert blocks[0] == blocks[2] != blocks[1]
    write("case/system/decomposeParDict", "singleProcessorFaceSets ((lid -1));")
    with pytest.warns(InputWarning, match="was not kept: the mesh has no set lid"):
        pm.read_graph("case")


def test_sides_that_a_solver_joins_itself_get_a_warning():
    with pytest.warns(InputWarning, match="boundaries periodic-1 are periodic by their names"):
        read("m.msh", SEEDS["fluent-binary.msh"] + b"(45 (3 wall periodic-1)())\n")
    with pytest.warns(InputWarning, match="weirs were not joined"):
        read("fort.14", SEEDS["fort.14"] + b"0\n1\n2\n1 24 = nodes\n1 4 2.5 1.0 1.0\n")
    write_case(
        boundary=seeds.case()["boundary"]
        .replace(b"left { type cyclic", b"cyclic1 { type patch")
        .replace(b"type cyclic", b"type wall")
    )
    with pytest.warns(InputWarning, match="boundaries cyclic1 are periodic by their names"):
        pm.read_graph("case")
