import itertools
import json
import shlex
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation
from support import ROOT, mpirun, run, script, write

import partmap as pm

SU2_TYPES = {(2, 3): 5, (2, 4): 9, (3, 4): 10, (3, 6): 13, (3, 8): 12}


def su2(name, points, cells, markers=None):
    points, dimension = np.asarray(points, float), len(points[0])
    lines = [f"NDIME= {dimension}", f"NELEM= {len(cells)}"]
    lines += [" ".join(map(str, [SU2_TYPES[dimension, len(cell)], *cell])) for cell in cells]
    lines += [f"NPOIN= {len(points)}", *(" ".join(map(repr, own)) for own in points.tolist())]
    for tag, edges in (markers or {}).items():
        lines += [f"MARKER_TAG= {tag}", f"MARKER_ELEMS= {len(edges)}"]
        lines += [f"3 {u} {v}" for u, v in edges]
    return write(name, "\n".join(lines) + "\n")


def squares(xs, ys):
    """The points and the quadrilaterals of a graded rectangle."""
    points, m = list(itertools.product(xs, ys)), len(ys)
    firsts = [i * m + j for i in range(len(xs) - 1) for j in range(m - 1)]
    return np.array(points, float), [[c, c + m, c + m + 1, c + 1] for c in firsts]


def extruded(points, cells, bottom, top):
    layers = [np.column_stack([points, np.full(len(points), z)]) for z in (bottom, top)]
    return np.concatenate(layers), [[*cell, *np.add(cell, len(points))] for cell in cells]


def shared_area(first, second):
    """Of two convex polygons, by clipping one with each edge of the other."""

    def cross(u, v):
        return u[0] * v[1] - u[1] * v[0]

    def area(polygon):
        return (
            sum(cross(p, q) for p, q in zip(polygon, [*polygon[1:], *polygon[:1]], strict=True)) / 2
        )

    left, second = list(first), list(second if area(second) > 0 else second[::-1])
    for p, q in zip(second, [*second[1:], second[0]], strict=True):
        kept = []
        for u, v in zip(left, [*left[1:], *left[:1]], strict=True):
            here, there = cross(q - p, u - p), cross(q - p, v - p)
            kept += [u] * int(here >= 0)
            kept += [u + (v - u) * here / (here - there)] if here * there < 0 else []
        left = kept
    return abs(area(left))


def pairs(found):
    return set(map(tuple, found.tolist()))


@given(st.integers(0, 999), st.sampled_from([0, 0.002]))
def test_cells_are_coupled_where_faces_overlap_however_the_wall_is_turned(seed, gap):
    rng = np.random.default_rng(seed)
    spots = np.concatenate([[[0, 0], [0, 1], [1, 0], [1, 1]], rng.random((12, 2)) ** 3])
    triangles = Delaunay(spots).simplices.tolist()
    grid, quads = squares(np.linspace(0, 1, 5) ** 2, np.linspace(0.3, 1.4, 4))
    turn, shift = Rotation.random(random_state=seed), rng.normal(size=3) * 5
    layers = extruded(spots, triangles, -0.1, 0), extruded(grid, quads, gap, 0.3)
    files = [su2(f"{i}.su2", turn.apply(p) + shift, cells) for i, (p, cells) in enumerate(layers)]
    areas = {
        (i, j): shared_area(spots[triangle], grid[quad])
        for (i, triangle), (j, quad) in itertools.product(enumerate(triangles), enumerate(quads))
    }
    found = pairs(pm.interedges_from_meshes(*files))
    assert {p for p in areas if areas[p] > 1e-6} <= found <= {p for p in areas if areas[p] > 1e-14}


def ring(name, sectors, inner, outer, hexahedra):
    points, cells = squares(np.linspace(0, 2 * np.pi, sectors + 1), [inner, outer])
    points = points[:-2, 1:] * np.column_stack([np.cos(points[:-2, 0]), np.sin(points[:-2, 0])])
    cells = (np.array(cells) % len(points)).tolist()
    return su2(name, *(extruded(points, cells, 0, 0.3) if hexahedra else (points, cells)))


@pytest.mark.parametrize("hexahedra", [False, True])
@pytest.mark.parametrize(
    ("m", "n", "gap"), [(12, 12, 0), (12, 12, 0.02), (11, 37, 0), (60, 8, 0.01)]
)
def test_a_curved_wall_couples_the_cells_whose_angles_overlap(m, n, gap, hexahedra):
    files = ring("a.su2", m, 0.5, 1, hexahedra), ring("b.su2", n, 1 + gap, 2, hexahedra)
    shared = {
        (i, j): min((i + 1) / m, (j + 1) / n) - max(i / m, j / n)
        for i in range(m)
        for j in range(n)
    }
    found, sure = pairs(pm.interedges_from_meshes(*files)), 0.3 / max(m, n)
    assert {pair for pair in shared if shared[pair] > sure} <= found
    assert all(shared[i, j] > -sure or abs(i / m - j / n) > 0.8 for i, j in found)
    assert m != n or len(found) == n


def test_a_gap_is_allowed_when_it_is_small_or_named_and_is_otherwise_an_error():
    a, b = (su2(f"{x}.su2", *squares([x, x + 1], [0, 1, 2])) for x in (0, 1.5))
    with pytest.raises(pm.InputError, match=r"nothing couples 0\.su2 and 1\.5\.su2.* 0\.5 apart"):
        pm.interedges_from_meshes(a, b)
    assert pm.interedges_from_meshes(a, b, gap=0.5).tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize("gap", [None, 20])
def test_the_far_sides_of_two_flat_meshes_are_not_coupled(gap):
    points, cells = squares(*[np.linspace(0, 400, 5)] * 2)
    files = []
    for name, heights in ("air.su2", (0, 5, 10)), ("sea.su2", (0, -2, -4)):
        near, far = (extruded(points, cells, *heights[i : i + 2]) for i in range(2))
        layers = [*near[1], *(np.array(far[1]) + 25).tolist()]
        files.append(su2(name, np.concatenate([near[0], far[0][25:]]), layers))
    assert pm.interedges_from_meshes(*files, gap=gap).tolist() == [[i, i] for i in range(16)]


def test_a_shell_is_a_wall_on_both_of_its_sides():
    points, cells = squares([0, 1, 2], [0, 1])
    above, below = (extruded(points, cells, z, z + 1) for z in (0, -1))
    both = np.concatenate([above[0], below[0]]), [*above[1], *(np.array(below[1]) + 12).tolist()]
    meshio.write("shell.vtu", meshio.Mesh(above[0][:6], [("quad", cells)]))
    found = pm.interedges_from_meshes(su2("fluid.su2", *both), "shell.vtu")
    assert found.tolist() == [[0, 0], [1, 1], [2, 0], [3, 1]]


def test_markers_of_su2_choose_the_wall():
    markers = {"wall_low": [(3, 4)], "wall_high": [(5, 4)], "inlet": [(0, 1)]}
    a = su2("a.su2", *squares([0, 1], [0, 1, 2]), markers)
    b = su2("b.su2", *squares([1, 2], [0, 1, 2]))
    assert pm.interedges_from_meshes(a, b, boundaries=("wall_high", None)).tolist() == [[1, 1]]
    assert len(pm.interedges_from_meshes(a, b, boundaries=(["wall*"], None))) == 2
    for names, text in [
        (("wal", None), "a.su2: it has no boundary 'wal'; it has wall_low, wall_high, inlet"),
        (("inlet", None), "nothing couples"),
        ("ab", "must be a pair"),
    ]:
        with pytest.raises(pm.InputError, match=text):
            pm.interedges_from_meshes(a, b, boundaries=names)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_graded_tetrahedra_meet_hexahedra_at_a_physical_group(gmsh, version, monkeypatch):
    monkeypatch.setattr("partmap.io.meshes.walls._STRETCH", 100)
    (_, top), (_, side) = (
        gmsh.model.getEntitiesInBoundingBox(*low, 1.1, 1.1, 1.1, 2)[0]
        for low in ([-0.1, -0.1, 0.9], [0.9, -0.1, -0.1])
    )
    for dimension, tag, name in (2, top, "top"), (2, side, "side"), (3, 1, "fluid"):
        gmsh.model.addPhysicalGroup(dimension, [tag], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
    gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: 0.04 + 0.4 * x)
    gmsh.model.mesh.generate(3)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.write("a.msh")
    grid, quads = squares(*[np.linspace(0, 1, 6)] * 2)
    b = su2("b.su2", *extruded(grid, quads, 1, 1.2))
    mesh = meshio.read("a.msh")
    corners = mesh.points[np.concatenate([c.data for c in mesh.cells if c.type == "tetra"])]
    faces = {i: own[own[:, 2] > 1 - 1e-9, :2] for i, own in enumerate(corners)}
    areas = {
        (i, j): shared_area(face, grid[quad])
        for i, face in faces.items()
        for j, quad in enumerate(quads)
        if len(face) == 3
    }
    for names in None, "top":
        found = pairs(pm.interedges_from_meshes("a.msh", b, boundaries=(names, None)))
        assert (
            {p for p in areas if areas[p] > 1e-8} <= found <= {p for p in areas if areas[p] > 1e-15}
        )
    with pytest.raises(pm.InputError, match="nothing couples"):
        pm.interedges_from_meshes("a.msh", b, boundaries=("side", None))


def test_patches_of_openfoam_and_zones_of_fluent_choose_the_wall():
    points, _ = extruded(*squares([0, 1], [0, 1]), 0, 1)
    faces = ["4 6 7 5", "0 1 3 2", "0 4 5 1", "2 3 7 6", "0 2 6 4", "1 5 7 3"]
    patches = "2(lid{type wall; nFaces 1; startFace 0;} rest{type wall; nFaces 5; startFace 1;})"
    lists = {
        "points": "8(" + " ".join(f"({x} {y} {z})" for x, y, z in points) + ")",
        "faces": "6(" + " ".join(f"4({face})" for face in faces) + ")",
        "owner": "6(0 0 0 0 0 0)",
        "neighbour": "0()",
        "boundary": patches,
    }
    Path("case/constant/polyMesh").mkdir(parents=True)
    for name, text in lists.items():
        write(f"case/constant/polyMesh/{name}", f"FoamFile\n{{ format ascii; }}\n{text}\n")
    rows = [" ".join(str(int(v) + 1) for v in face.split()) + " 1 0\n" for face in faces]
    nodes = "".join(f"{x} {y} {z}\n" for x, y, z in points)
    text = f"(2 3)\n(10 (1 1 8 1 3)(\n{nodes}))\n(12 (2 1 1 1 4))\n(13 (a 1 1 3 4)(\n{rows[0]}))\n"
    text += (
        f"(13 (b 2 6 3 4)(\n{''.join(rows[1:])}))\n(39 (10 wall lid)())\n(39 (11 wall rest)())\n"
    )
    b = su2("b.su2", *extruded(*squares([0, 0.5, 1], [0, 1]), 1, 2))
    for a in "case", write("a.cas", text):
        assert pm.interedges_from_meshes(a, b, boundaries=("lid", None)).tolist() == [
            [0, 0],
            [0, 1],
        ]
        with pytest.raises(pm.InputError, match="nothing couples"):
            pm.interedges_from_meshes(a, b, boundaries=("rest", None))


def command(*words, **options):
    a, b = (np.linspace(0, 1, n) for n in (18, 13))
    files = su2("a.su2", *squares(a, a)), su2("b.su2", *squares(b + 1, b))
    start = sys.executable, "-m", "partmap", "copartition", *files, "--preset", "fast"
    return run(*start, *words, **options)


def test_the_command_couples_by_faces_and_refuses_to_couple_nothing():
    said = command("--parts", "4,4", "-o", "run").stdout
    assert f"interedges     {17 + 12 - 1}" in said and "a's interface  17 vertices" in said
    a, b = (pm.read_assignment(f"run.{name}.part") for name in "ab")
    wall = pm.interedges_from_meshes("a.su2", "b.su2")
    counted = np.unique([a[wall[:, 0]], b[wall[:, 1]]], axis=1, return_counts=True)
    rows = np.genfromtxt("run.exchanges.csv", delimiter=",", names=True, dtype=None, encoding=None)
    assert [rows["rank"].tolist(), (rows["other_rank"] - 4).tolist()] == counted[0].tolist()
    assert rows["interedges"].tolist() == counted[1].tolist()
    for words in ["--tolerance", "0.01"], [write("none.txt", "")]:
        assert "nothing is coupled" in command(*words, "--parts", "4,4", status=2).stderr
    far = "--component", su2("c.su2", *squares([8, 9], [0, 1])), "--parts", "2,2,1"
    for words in ["--tolerance", "0.2"], []:
        assert "c.su2" in command(*words, *far, status=2).stderr


def test_no_meshes_are_coupled_through_a_thin_one_between_them():
    spans = [0, 1], [1, 1.01], [1.01, 2]
    a, b, c = (su2(f"{i}.su2", *squares(xs, [0, 1, 2])) for i, xs in enumerate(spans))
    words = "copartition", a, b, "--component", c, "--parts", "1,1,1"
    said = run(sys.executable, "-m", "partmap", *words).stdout
    assert "2 between a and b, 2 between b and c\n" in said


def test_the_launch_line_starts_two_programs_with_their_own_ranks():
    pytest.importorskip("mpi4py")
    code = """
        import sys
        from mpi4py import MPI
        open(f"rank{MPI.COMM_WORLD.rank}", "w").write(sys.argv[1])
    """
    programs = [shlex.join([*map(str, script(code)), word]) for word in ("a; b", "$HOME")]
    flags = shlex.split("--parts 1,1 --hosts localhost --cores-per-node 2 -o run --json")
    said = command(*flags, "--program", programs[0], "--program", programs[1]).stdout
    lines = json.loads(said)["launch"]
    assert lines["Slurm"].endswith("--distribution=arbitrary --multi-prog run.programs")
    _, *words = shlex.split(lines["Open MPI 5"])
    mpirun(1, *words[4:], flags=words[:2])
    assert [Path(f"rank{rank}").read_text() for rank in range(2)] == ["a; b", "$HOME"]


def test_the_example_keeps_partners_on_one_node_more_than_the_default_order_does():
    pytest.importorskip("gmsh")
    said = run(sys.executable, ROOT / "examples" / "coupled_case.py").stdout
    assert "-n 24 ./fluid case.a.part : -n 8 ./solid case.b.part" in said
    hosts = Path("case.hosts").read_text().split()
    assert sorted(pm.read_assignment("case.map").tolist()) == list(range(32))
    rows = np.genfromtxt("case.exchanges.csv", delimiter=",", names=True, dtype=None, encoding=None)
    near = [row["weight"] for row in rows if hosts[row["rank"]] == hosts[row["other_rank"]]]
    assert sum(near) > 0.6 * rows["weight"].sum()  # by default, the solid has a node to itself
