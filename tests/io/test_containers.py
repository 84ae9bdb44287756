"""Archives, arrays, Parquet and the formats of collections, and what a wrong guess says."""

import gzip
import io
import sys
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import edges, write

import partmap as pm
from partmap.io import catalogue
from partmap.io.text import compression

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")
ROWS = np.array([(0, 3, 2), (0, 1, 5), (1, 4, 8), (1, 2, 4), (2, 5, 7), (3, 4, 3), (4, 5, 6)])
WEIGHTED = {(u, v): w for u, v, w in ROWS.tolist()}
PLAIN = dict.fromkeys(WEIGHTED, 1)
MATRIX = sparse.csr_array((ROWS[:, 2], (ROWS[:, 0], ROWS[:, 1])), (6, 6))
LIST = "".join(f"{u} {v} {w}\n" for u, v, w in ROWS).encode()


def market(matrix):
    scipy.io.mmwrite(buffer := io.BytesIO(), matrix)
    return buffer.getvalue()


def pack(name, files):
    if name.endswith(".zip"):
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, content in files.items():
                archive.writestr(member, content)
        return name
    with tarfile.open(name, "w:" + name.partition(".tar")[2][1:]) as archive:
        for member, content in files.items():
            entry = tarfile.TarInfo(member)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return name


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.tar.bz2", "a.zip"])
@pytest.mark.parametrize(
    "files",
    [
        {"p/p_b.mtx": market(np.ones((6, 1))), "p/p.mtx": market(MATRIX), "p/p_names.txt": b"a"},
        {"k/README.k": b"notes", "k/meta.k": b"a: b", "k/out.k": b"% sym\n" + LIST},
        {"__MACOSX/._g.txt": b"\0", "readme.html": b"<p>", "g.txt.gz": gzip.compress(LIST)},
    ],
)
def test_the_one_graph_of_an_archive(name, files):
    assert edges(pm.read_graph(pack(name, files))) == WEIGHTED


@pytest.mark.parametrize("name", ["a.tar.gz", "a.zip"])
def test_an_archive_names_what_is_not_read(name, monkeypatch):
    with pytest.raises(pm.InputError, match=r"2 files .*: a\.mtx, b\.edges; unpack"):
        pm.read_graph(pack(name, {"a.mtx": market(MATRIX), "b.edges": LIST}))
    with pytest.warns(pm.InputWarning, match=r"p/p\.mtx was read .* not p/p_M\.mtx"):
        pm.read_graph(pack(name, {"p/p.mtx": market(MATRIX), "p/p_M.mtx": market(MATRIX)}))
    with pytest.raises(pm.InputError, match=r"file g\.txt, line 8"):
        pm.read_graph(pack(name, {"g.txt": LIST + b"1 2 -3\n"}))
    monkeypatch.setattr(compression, "ALWAYS_ALLOWED", 2**16)
    for files in {"g.txt": LIST * 10**5}, {"g.gz": gzip.compress(LIST * 3000, 1)}:
        with pytest.raises(pm.InputError, match="expands past the limit"):
            pm.read_graph(pack(name, files))


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (ROWS, WEIGHTED),
        (ROWS.T.astype("f4"), WEIGHTED),
        (ROWS[:, :2].astype(">u2"), PLAIN),
        (ROWS.T[:2], PLAIN),
        (MATRIX.toarray(), WEIGHTED),
        (np.rec.fromarrays(ROWS.T[::-1], names="weight,dst,src"), WEIGHTED),
    ],
)
def test_an_array_of_edges(array, expected):
    np.save("g.npy", array)
    np.savez_compressed("g.npz", array)
    assert edges(pm.read_graph("g.npy")) == edges(pm.read_graph("g.npz")) == expected


@pytest.mark.parametrize(
    "arrays",
    [
        {"edge_index": ROWS.T[:2], "edge_weight": ROWS[:, 2], "x": np.ones((6, 4))},
        {"edges": ROWS, "names": np.array([{}], object)},
        {"data": ROWS[:, 2], "col": ROWS[:, 1], "row": ROWS[:, 0], "num_nodes": 6},
        {"adj_indptr": MATRIX.indptr, "adj_indices": MATRIX.indices, "adj_data": MATRIX.data},
    ],
)
def test_named_arrays(arrays):
    np.savez("g.npz", **arrays)
    assert edges(pm.read_graph("g.npz")) == WEIGHTED


def test_a_count_keeps_isolated_vertices_and_no_pickle_is_loaded():
    np.savez("g.npz", edge_index=[[1, 2], [2, 4]], num_nodes=7)
    graph = pm.read_graph("g.npz")
    assert (graph.num_vertices, edges(graph)) == (7, {(1, 2): 1, (2, 4): 1})
    np.save("g.npy", ROWS.astype(object))
    with pytest.raises(pm.InputError, match="only a pickle loads"):
        pm.read_graph("g.npy")


def test_parquet_chooses_its_columns_as_any_table_does(monkeypatch):
    frame = pd.DataFrame(ROWS / [1, 1, 8], range(70, 0, -10), ["payer", "payee", "amount"])
    frame.insert(0, "when", pd.date_range("2020-01-01", periods=7, tz="UTC"))
    frame.assign(tags=[[1]] * 7).to_parquet("g.parquet")
    assert edges(pm.read_graph("g.parquet")) == {pair: w / 8 for pair, w in WEIGHTED.items()}
    assert edges(pm.read_graph("g.parquet", columns=["payer", "payee"])) == PLAIN
    pd.DataFrame({"src": ['a "b"', "#c"], "dst": ["#c", "d, e"]}).to_parquet("g.parquet")
    assert pm.read_graph("g.parquet").labels.tolist() == ['a "b"', "#c", "d, e"]
    pd.DataFrame({"u": [0, 1], "v": [1, 2], "w": [1, -1]}).to_parquet("g.parquet")
    with pytest.raises(pm.InputError, match="row 2: the weight -1 is negative"):
        pm.read_graph("g.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(pm.CapabilityError, match=r"it is Parquet.*partmap\[parquet\]"):
        pm.read_graph("g.parquet")


@given(st.integers(0, 999), st.integers(2, 40))
def test_what_scipy_writes_as_harwell_boeing(seed, n):
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.2) + np.eye(n)
    scipy.io.hb_write("m.txt", sparse.csc_matrix(dense))
    expected = np.maximum(abs(dense), abs(dense).T) * (1 - np.eye(n))
    assert pm.read_graph("m.txt").to_scipy().toarray() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "rest", "weights"),
    [
        ("PSA", "\n 1 3 5 5\n1223\n", (1, 1)),
        ("RSA", "(1P,4D8.1)\n 1 3 5 5\n1223\n 4.0D+00-2.0D+00 4.0D+00-3.0+001\n", (2, 30)),
        (
            "csa",
            "(8F3.0) (3F3.0)\nF   1 0\n 1 3 5 5\n1223\n 1. 0. 3.-4. 1. 0. 0. 2.\n 1.\n",
            (5, 2),
        ),
    ],
)
def test_boeing_s_fixed_columns(kind, rest, weights):
    graph = pm.read_graph(write("m", f"1 title\n 3 1 1 1\n{kind}  3 3 4 0\n(4I2) (4I1) {rest}"))
    assert edges(graph) == dict(zip([(0, 1), (1, 2)], weights, strict=True))


def test_a_road_network_keeps_its_nodes_and_offers_its_columns():
    start = "<NUMBER OF NODES> 8\n<NUMBER OF LINKS> 7\n<END OF METADATA>\n\n~ \tInit node\tTo\t;\n"
    write("net.txt", start + "".join(f"\t{u + 1}\t{v + 1}\t900\t{w}\t;\n" for u, v, w in ROWS))
    graph = pm.read_graph("net.txt")
    assert (graph.num_vertices, edges(graph)) == (8, PLAIN)
    assert edges(pm.read_graph("net.txt", columns=[1, 2, "length"])) == WEIGHTED


@pytest.mark.parametrize("text", ["a pp b c\nb pd c\nd\n", "a a\tpp\tb\tc\nb\tbinds to\tc\nd\n"])
def test_sif(text):
    graph = pm.read_graph(write("g.sif", text))
    assert (graph.num_vertices, edges(graph)) == (4, {(0, 1): 1, (0, 2): 1, (1, 2): 1})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.mat", b"MATLAB 5.0 MAT-file\0\0", "MATLAB file.*mmwrite"),
        ("g.zst", b"\x28\xb5\x2f\xfd\0", "archive.*unpack"),
        ("g.txt", "AdjacencyGraph\n2\n2\n0\n1\n1\n0\n", "Ligra.*edge list"),
        ("m.k", "*KEYWORD\n*NODE\n1,0,0,0\n", "LS-DYNA.*convert"),
        ("m.rb", "t\n 3 1 1 1\nrse 3 1 3 9\n(4I2) (4I1)\n", "Boeing matrix is a sum of elements"),
        ("trips.tntp", "<NUMBER OF ZONES> 2\nOrigin 1\n 2 : 5.0;\n", "TNTP .*_net.tntp"),
        ("m.mesh", "MFEM NURBS mesh v1.0\n", "MFEM NURBS mesh.*PrintVTU"),
        ("m.dat", "3 2\n1 2 3 4\n5\n", "METIS graph was a guess from its shape"),
        ("m.mesh", "7\n1 2 3\n", "METIS mesh was a guess from its name"),
    ],
)
def test_a_refusal_names_the_format_or_the_guess(name, content, message):
    with pytest.raises(pm.InputError, match=message):
        pm.read_graph(write(name, content))


def test_a_format_that_was_named_or_signed_is_no_guess():
    for format, text in (
        ("metis", "3 2\n9\n"),
        (None, "%%MatrixMarket matrix array real general\n1"),
    ):
        with pytest.raises(pm.InputError) as caught:
            pm.read_graph(write("g.txt", text), format)
        assert "guess" not in str(caught.value)


def test_every_format_has_a_reader_or_advice():
    for format in {*catalogue.BY_SUFFIX.values(), *catalogue.BY_NAME.values()}:
        assert format.advice or callable(format.load())
