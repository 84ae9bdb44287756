import collections
import contextlib
import gzip
import itertools
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import cut, edges, graphs, needs_tool, run, same_graph, write

import partmap as pm

FORMATS = ["metis", "scotch", "mtx", "edgelist", "csv", "npz"]
WEIGHTED = pm.Graph.from_edges(
    list(edges(pm.generate.grid([6, 5]))),
    vertex_weights=1 + np.arange(31) % 3,
    edge_weights=1 + np.arange(49) % 4,
)


def quietly_write(*arguments):
    with warnings.catch_warnings(action="ignore", category=pm.InputWarning):
        pm.write_graph(*arguments)


@pytest.mark.parametrize("format", FORMATS)
@given(graph=graphs(), suffix=st.sampled_from(["", ".gz", ".bz2", ".xz"]))
def test_round_trips(format, graph, suffix):
    quietly_write(f"g{suffix}", graph, format)
    again = pm.read_graph(f"g{suffix}", format)
    assert (again.num_vertices, edges(again)) == (graph.num_vertices, edges(graph))
    assert format not in ("metis", "scotch") or same_graph(again, graph)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("graph", [WEIGHTED, pm.generate.grid([9]), pm.generate.delaunay(50)])
def test_formats_are_told_by_content(format, graph):
    quietly_write("g.dat", graph, format)
    assert edges(pm.read_graph("g.dat")) == edges(graph)


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=150)
@given(st.data())
def test_damage_gives_a_valid_graph_or_a_message(format, data):
    quietly_write("g", WEIGHTED, format)
    content = Path("g").read_bytes()
    at, gone = data.draw(st.integers(0, len(content))), data.draw(st.sampled_from([0, 1, 3, 999]))
    new = data.draw(
        st.sampled_from(
            [b"", b"\n", b" ", b"x", b"-", b"9" * 25, b"\xff", b'"', b".", b",", b"0", b"\0"]
        )
    )
    write("g", content[:at] + new + content[at + gone :])
    try:
        with warnings.catch_warnings(action="ignore", category=pm.InputWarning):
            graph = pm.read_graph("g", data.draw(st.sampled_from([format, None])))
    except pm.InputError as error:
        assert re.match(r"g(, line \d+)?: ", str(error))
    else:
        pm.Graph.from_csr(graph.xadj, graph.adjncy, graph.vertex_weights, graph.edge_weights)


@given(st.lists(st.floats(0, 1e200) | st.integers(0, 2**53), min_size=1, max_size=9))
def test_numbers_are_read_exactly(values):
    text = "".join(f"0 {i + 1} {value!r}\n" for i, value in enumerate(values))
    assert list(edges(pm.read_graph(write("g.edges", text))).values()) == values


def test_metis_with_everything():
    text = "% note\n4 2 111 2\n5 1 2 2 7\n% note\n6 3 4 3 0.5 1 7\n7 5 6 2 0.5\n8 0 0\n"
    graph = pm.read_graph(write("g.graph", text))
    assert edges(graph) == {(0, 1): 7, (1, 2): 0.5}
    assert graph.vertex_weights.tolist() == [[1, 2], [3, 4], [5, 6], [0, 0]]
    assert len(pm.partition(graph, 1).imbalances) == 2
    assert pm.evaluate(pm.read_graph("g.graph", weight_column=1), [0, 1, 1, 1]).total_volume == 11


def test_an_empty_metis_line_is_an_isolated_vertex():
    for ending in "", "\n", "\n\n\n":
        graph = pm.read_graph(write("g.graph", "4 1\n\n3\n2\n" + ending))
        assert graph.degrees.tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.graph", "%\n3 2\n2\n1 3\n\n", r"one-way edge: vertex 2 \(line 4\) lists vertex 3"),
        ("g.graph", "2 1 1\n2 5\n1 6\n", "weighs 5 one way and 6 the other"),
        ("g.graph", "2 1\n2\n%\n7\n", "line 4: the neighbour 7 is out of range"),
        ("g.graph", "2 1 1\n2 -1\n1 -1\n", "line 2: the edge weight -1 is negative"),
        ("g.graph", "2 1 10\nnan 2\n1 1\n", "line 2: the vertex weight 'nan' is not a number"),
        ("g.graph", "2 2\n2\n1\n", "line 1: the header says 2 edges, but the file lists 1"),
        ("g.graph", "5 1\n2\n1\n", "line 3: the file ends after 2 vertices"),
        ("g.graph", "2 1\n2\n1\n1\n", "line 4: there are more vertices"),
        ("g.graph", "2000000000 9\n2\n", "line 1: the header claims 2000000000 vertices"),
        ("g.graph", "", "the file is empty"),
        ("g.grf", "0\n2000000000 2\n0 000\n1 1\n1 0\n", "line 2: the header claims"),
        ("g.grf", "0\n2 2\n0 100\n7 1 8\n8 1 9\n", "line 5: no vertex has the label 9"),
        ("g.mtx", "%%MatrixMarket matrix coordinate real general\n2 3 0\n", "line 2: .*square"),
        ("g.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 9\n", "claims 9 entries"),
        (
            "g.mtx",
            "%%MatrixMarket matrix coordinate real general\n999999999 999999999 0\n",
            "limit",
        ),
        ("g.edges", "1 2\n\n2 3\n4\n", "line 4: 1 fields, but line 1 has 2"),
        ("g.csv", "a;b;w\n1;2;1.234\n", "line 2: the weight 1.234 is ambiguous"),
        ("g.csv", 'a,b,w\n1,2,"1,234"\n', "line 2: the weight 1,234 is ambiguous"),
        ("g.txt", "0 1 2\n1 0 3\n2 3 0\n", "edge list or a traffic matrix"),
        ("g.gz", gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "damaged or cut short"),
        ("g.msh", "$MeshFormat\n9 9 9\n", "Gmsh"),
    ],
)
def test_damaged_files_get_file_line_and_cause(name, text, message):
    with pytest.raises(pm.InputError, match=f"^{name}.*{message}"):
        pm.read_graph(write(name, text))


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("dense", [False, True])
def test_matrix_market_as_scipy_writes_it(symmetry, dense):
    lower = np.tril(np.arange(25).reshape(5, 5) % 4 - 2.0, -1) * (
        3 + 4j if symmetry == "hermitian" else 1
    )
    matrix = lower + {"general": 0, "skew-symmetric": -1}.get(symmetry, 1) * lower.conj().T
    matrix += np.eye(5) * (symmetry != "skew-symmetric")
    scipy.io.mmwrite("m.mtx", matrix if dense else sp.coo_array(matrix), symmetry=symmetry)
    assert edges(pm.read_graph("m.mtx")) == {
        (j, i): abs(lower[i, j]) for i, j in np.argwhere(lower)
    }


def test_an_npz_is_checked_and_never_unpickled():
    parts = {"format": "csr", "shape": (2, 2), "indptr": [0, 1, 1], "indices": [9], "data": [1]}
    for bad in parts, parts | {"indices": [1], "data": np.array([1], object)}:
        np.savez("m.npz", **bad)
        with pytest.raises(pm.InputError, match="not a sparse matrix"):
            pm.read_graph("m.npz")


@pytest.mark.parametrize(
    ("text", "labels", "expected"),
    [
        (
            "# SNAP\n# From\tTo\n30\t7\n7\t30\n7\t9000000000\n",
            [7, 30, 9000000000],
            {(0, 1): 1, (0, 2): 1},
        ),
        (
            "% asym\n% 2 3 3\n1 2  0.5 1700000000\n2 3  2 1700000001\n",
            [1, 2, 3],
            {(0, 1): 0.5, (1, 2): 2},
        ),
        ("% bip unweighted\n1 1\n2 1\n", ["left1", "left2", "right1"], {(0, 2): 1, (1, 2): 1}),
        (
            'Source,Target\n"New York, NY",Oslo\nOslo,007\n',
            ["New York, NY", "Oslo", "007"],
            {(0, 1): 1, (1, 2): 1},
        ),
        ("weight,to,from,note\n3,1,2,hi\n4,2,5,\n", [1, 2, 5], {(0, 1): 3, (1, 2): 4}),
        (",source,target\n0,5,6\n1,6,7\n", [5, 6, 7], {(0, 1): 1, (1, 2): 1}),
        ("u v\nv w\n", ["u", "v", "w"], {(0, 1): 1, (1, 2): 1}),
        ("1.0e+00 2.0e+00\n", [1, 2], {(0, 1): 1}),
    ],
)
def test_edge_lists(text, labels, expected):
    graph = pm.read_graph(write("edges.txt", text))
    assert (graph.labels.tolist(), edges(graph)) == (labels, expected)


def test_doubtful_edge_lists_are_never_read_in_silence():
    with pytest.warns(pm.InputWarning, match="line 1: read as an edge"):
        pm.read_graph(write("g.csv", "bait,prey\na,b\nb,c\n"))
    assert pm.read_graph("g.csv", header=True).num_vertices == 3
    with pytest.warns(pm.InputWarning, match="line 3: this id is not a number"):
        pm.read_graph(write("g.edges", "1 2\n2 3\n3 4x\n"))
    with pytest.warns(pm.InputWarning, match="Windows-1252"):
        pm.read_graph(write("g.edges", "я b\nb c\n".encode("cp1251")))
    assert pm.read_graph("g.edges", encoding="cp1251").labels[0] == "я"


@given(
    st.lists(st.tuples(*[st.integers(0, 5)] * 2, st.integers(0, 4)), min_size=1, max_size=150),
    st.sampled_from([None, 1, 0.25, 2**58]),
)
def test_an_edge_list_adds_repeats_and_takes_the_heavier_direction(rows, unit):
    lines = [f"{u} {v} {w * unit if unit else ''}" for u, v, w in rows]
    graph, sums = pm.read_graph(write("g.edges", "\n".join(lines))), collections.Counter()
    for u, v, w in rows:
        sums[u, v] += w * unit if unit else 1
    wanted = {tuple(sorted(p)): max(sums[p], sums[p[::-1]]) for p in sums if p[0] != p[1]}
    found = {(graph.labels[u], graph.labels[v]): w for (u, v), w in edges(graph).items()}
    assert found == wanted
    assert all((np.diff(row) > 0).all() for row in np.split(graph.adjncy, graph.xadj[1:-1]))


@settings(max_examples=300)
@given(graphs(most=6), st.integers(0, 99), st.text("0123 \n", max_size=2), st.integers(0, 2))
def test_a_comment_changes_nothing_in_a_metis_file(graph, place, inserted, removed):
    """Files without one take a quicker way, which must accept and refuse the same."""
    rows = np.split(graph.adjncy + 1, graph.xadj[1:-1])
    text = f"{graph.num_vertices} {graph.num_edges}\n"
    text += "".join(" ".join(map(str, row)) + "\n" for row in rows)
    text = text[: place % len(text)] + inserted + text[place % len(text) + removed :]
    outcomes = []
    for comment in "", "% comment\n":
        try:
            loaded = pm.read_graph(write("g.graph", comment + text))
            outcomes.append((loaded.num_vertices, edges(loaded)))
        except pm.InputError:
            outcomes.append(None)
    assert outcomes[0] == outcomes[1]


def test_many_names_and_sparse_numbers_are_told_apart():
    ids = np.random.default_rng(0).choice(10**15, 100_000, replace=False).tolist()
    for prefix in "", "n":
        text = "".join(f"{prefix}{a} {prefix}{b}\n" for a, b in itertools.pairwise(ids))
        graph = pm.read_graph(write("g.edges", text))
        assert np.bincount(graph.degrees).tolist() == [0, 2, 99_998]


@pytest.mark.parametrize("name", ["out.txt", "out.csv"])
@given(
    st.lists(
        st.text("ab1 ,;\"'=#%|é\t-", min_size=1, max_size=5), min_size=1, max_size=8, unique=True
    )
)
@example([" "])
@example(["\t"])
def test_names_survive_an_assignment_file_and_are_never_formulas(name, labels):
    graph = pm.generate.grid([len(labels)]).replace(labels=np.array(labels, object))
    pm.write_assignment(name, range(len(labels)), graph)
    lines = Path(name).read_text().splitlines()
    assert not any(line.removeprefix('"').startswith(("=", "-")) for line in lines)
    for rows in lines, lines[::-1]:
        write(name, "\n".join(rows))
        assert pm.read_assignment(name, graph).tolist() == list(range(len(labels)))


def test_a_quoted_blank_is_a_name_among_data_and_a_corner_in_a_header():
    named = pm.read_graph(write("g.csv", '" ",0,1\n0,a,2\na," ",3\n'))
    assert (sorted(named.labels), named.num_edges) == ([" ", "0", "a"], 3)
    for corner in '" "', '""', "":
        indexed = pm.read_graph(write("g.csv", f"{corner},u,v\n0,5,6\n1,6,7\n2,7,8\n"))
        assert (indexed.num_vertices, indexed.num_edges) == (4, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n", "it has blocks for 2 vertices, but the graph has 3"),
        ("0\n-1\n1\n", "line 2: the block -1 is out of range"),
        ("0\n1.5\n1\n", "line 2: the block 1.5 is not whole"),
        ("0 1\n1 0\n1 1\n", "line 3: the id 1 appears twice"),
        ("4\n0 1\n1 0\n2 1\n", "says 4 vertices"),
    ],
)
def test_damaged_assignments(text, message):
    with pytest.raises(pm.InputError, match=message):
        pm.read_assignment(write("p", text), pm.generate.grid([3]))


@needs_tool("gpmetis")
def test_metis_reads_what_we_write():
    pm.write_graph("g.graph", WEIGHTED)
    assert "The format of the graph is correct" in run("graphchk", "g.graph").stdout
    said = run("gpmetis", "g.graph", 3).stdout
    result = pm.evaluate(WEIGHTED, pm.read_assignment("g.graph.part.3", WEIGHTED))
    assert f"Edgecut: {result.cut}, communication volume: {result.total_volume}." in said


@needs_tool("gtst")
@pytest.mark.parametrize("labels", [None, np.arange(31) * 7 + 3])
def test_scotch_reads_what_we_write_and_we_read_its_mappings(labels):
    graph = WEIGHTED.replace(labels=labels)
    pm.write_graph("g.grf", graph)
    assert "nbr=49" in run("gtst", "g.grf").stdout
    run("scotch_gmap", "g.grf", write("t.tgt", "cmplt 3\n"), "theirs.map")
    blocks = pm.read_assignment("theirs.map", pm.read_graph("g.grf"))
    pm.write_assignment("ours.map", blocks, graph, "scotch")
    assert Path("ours.map").read_text().split() == Path("theirs.map").read_text().split()
    assert re.search(
        rf"CommCutSz=\S+\s+\({cut(graph, blocks)}\)",
        run("gmtst", "g.grf", "t.tgt", "ours.map").stdout,
    )


def test_a_scotch_base_is_kept():
    graph = pm.read_graph(write("g.grf", "0\n2 2\n1 000\n1 2\n1 1\n"))
    pm.write_assignment("m", [1, 0], graph, "scotch")
    assert Path("m").read_text() == "2\n1\t1\n2\t0\n"
    assert pm.read_assignment("m", graph).tolist() == [1, 0]


def test_a_failed_write_leaves_the_old_file():
    two_weights = pm.generate.grid([2]).replace(vertex_weights=[[1, 2], [3, 4]])
    with contextlib.suppress(pm.InputError):
        pm.write_graph(write("g.grf", "old"), two_weights)
    assert (os.listdir(), Path("g.grf").read_text()) == (["g.grf"], "old")


def test_a_lossy_format_warns():
    with pytest.warns(pm.InputWarning, match="no vertex weights"):
        pm.write_graph("g.mtx", WEIGHTED)
