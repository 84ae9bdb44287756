"""Tables and graph files as pandas, NetworkX and other programs write them."""

import bz2
import gzip
import io
import json
import lzma
import sys
import tracemalloc
import unicodedata
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import edges, run, write

import partmap as pm
from partmap.io.text import compression

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")
ROWS = [(0, 3, 2), (0, 1, 5), (1, 4, 8), (1, 2, 4), (2, 5, 7), (3, 4, 3), (4, 5, 6), (1, 3, 9)]
WEIGHTED = {(u, v): w for u, v, w in ROWS}
PLAIN = dict.fromkeys(WEIGHTED, 1)
MATRIX = np.zeros((6, 6), int)
MATRIX[tuple(np.transpose(list(WEIGHTED)))] = list(WEIGHTED.values())


def named(graph):
    """The edges by the numbers in their ends' ids."""
    ids = range(graph.num_vertices) if graph.labels is None else graph.labels
    ids = [int(str(name).lstrip("J")) for name in ids]
    return {tuple(sorted((ids[u], ids[v]))): w for (u, v), w in edges(graph).items()}


def lines(pattern):
    return "".join(pattern.format(u=u, v=v, w=w, i=i) + "\n" for i, (u, v, w) in enumerate(ROWS))


@pytest.mark.parametrize(
    "ends",
    [
        "from_node,to_node",
        "edge_from,edge_to",
        "SourceID,TargetID",
        "src_rank,dst_rank",
        "origin,destination",
        "node_a,node_b",
        "start_station,end_station",
        "fromnode,tonode",
    ],
)
@pytest.mark.parametrize("index", ["id", "Unnamed: 0", "", "segment"])
@pytest.mark.parametrize("prefix", ["", "J"])
def test_named_columns_win_over_position(ends, index, prefix):
    body = lines(f"{{i}},{prefix}{{u}},{prefix}{{v}}")
    graph = pm.read_graph(write("g.csv", f"{index},{ends}\n{body}"))
    assert named(graph) == PLAIN
    assert graph.reading.startswith(f"edge list: {ends.replace(',', ' → ')}, no weights")


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("start,end,source,target,weight", "7,8,{u},{v},{w}"),
        ("from_x,to_x,from_id,to_id,edge_weight", "0.5,0.7,{u},{v},{w}"),
        ("src_port,src,dst_port,dst,bytes", "80,{u},81,{v},{w}"),
        ("edge_id,protein1,protein2,score", "{i},{u},{v},{w}"),
        ("edge_id,left_cell,neighbour,area", "{i},{u},{v},{w}"),
        (",Unnamed: 0,i,j,length", "{i},{i},{u},{v},{w}"),
        ("edge,cell,other,area", "{w}0,{u},{v},{w}"),
        ("osmid,u,v,key,length", "{w}0,{u},{v},0,{w}"),
        ("source,target,timestamp_ms,km", "{u},{v},17{i},{w}"),
        ("   a  b  c", "{i}  {u}  {v}  {w}"),
        ("count,source,target,weight", "1,{u},{v},{w}"),
        ("source,target,road_id,km", "{u},{v},{i},{w}"),
        ('"from" "to" "km"', '"{i}" {u} {v} {w}'),
        (" source target km", "{i} {u} {v} {w}"),
        ("\t0\t1\t2", "{i}\t{u}\t{v}\t{w}"),
        (",0,1,2", "{i},{u},{v},{w}"),
        ("6 8", "{u} {v} {w}"),
        ("6 6 8", "{u} {v} {w}"),
        ("c streets\np sp 6 8", "a {u} {v} {w}"),
    ],
)
def test_the_weight_is_found_among_other_columns(header, pattern):
    if "p sp" in header:
        body = "".join(f"a {u + 1} {v + 1} {w}\nc a remark\n" for u, v, w in ROWS)
    else:
        body = lines(pattern)
    assert named(pm.read_graph(write("g.txt", f"{header}\n{body}"))) == WEIGHTED


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("index", [False, True, "rank"])
@pytest.mark.parametrize("titles", [range(6), range(1, 7), list("abcdef")])
def test_matrices_as_pandas_writes_them(separator, header, index, titles):
    frame = pd.DataFrame(MATRIX, titles, titles)
    label = index if index == "rank" else None
    frame.to_csv("m.txt", sep=separator, header=header, index=bool(index), index_label=label)
    assert edges(pm.read_graph("m.txt")) == WEIGHTED


def test_a_titled_matrix_with_blanks_after_its_commas():
    text = pd.DataFrame(MATRIX).to_csv(index_label="rank").replace(",", ", ")
    assert edges(pm.read_graph(write("m.csv", text))) == WEIGHTED


def test_a_pivot_table_is_put_in_order_or_refused():
    frame = pd.DataFrame(MATRIX)
    frame.iloc[[2, 0, 1, 5, 4, 3], [5, 4, 3, 2, 1, 0]].to_csv("m.csv")
    assert edges(pm.read_graph("m.csv")) == WEIGHTED
    frame.set_axis([0, 1, 2, 3, 4, 9]).to_csv("m.csv")
    with pytest.raises(pm.InputError, match="title of a row or of a column, but not of both"):
        pm.read_graph("m.csv")


@pytest.mark.parametrize(
    "save",
    [
        nx.write_edgelist,
        lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
        nx.write_weighted_edgelist,
        nx.write_gml,
        nx.write_graphml,
        nx.write_gexf,
    ],
)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_what_networkx_writes(save, kind):
    graph = kind()
    graph.add_weighted_edges_from(ROWS, colour="dark, red")
    save(graph, "g.dat")
    assert named(pm.read_graph("g.dat")) == WEIGHTED


@pytest.mark.parametrize("data", [False, True])
def test_networkx_nodes_that_are_tuples(data):
    nx.write_edgelist(nx.grid_2d_graph(3, 3), "g.txt", data=data)
    graph = pm.read_graph("g.txt")
    assert (graph.num_vertices, graph.num_edges, graph.labels[0]) == (9, 12, "(0, 0)")


def test_dictionaries_with_numpy_numbers_or_without_a_weight():
    text = "0 1 {'weight': np.float64(2.5), 'x': 1}\n1 2 {}\n2 3 {'length': 7}\n"
    assert edges(pm.read_graph(write("g.txt", text))) == {(0, 1): 2.5, (1, 2): 1, (2, 3): 1}


def test_gml_without_labels_and_with_repeats():
    edge = "edge [ source 4 target 7 value 2 ]"
    text = f'Creator "x"\ngraph\n[ node [ id 4 ] node [ id 7 ] node [ id 9 ] {edge} {edge} ]'
    graph = pm.read_graph(write("g.txt", text))
    assert (graph.labels.tolist(), edges(graph)) == ([4, 7, 9], {(0, 1): 4})


def test_gml_is_named_where_networkx_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(pm.CapabilityError, match=r"it is GML.*partmap\[networkx\]"):
        pm.read_graph(write("g.gml", "graph [ node [ id 0 ] ]"))


@pytest.mark.parametrize(("name", "style"), [("e.txt", {}), ("e.csv", {"delimiter": ","})])
def test_an_edge_index(name, style):
    np.savetxt(name, np.transpose(ROWS)[:2], **style)
    assert named(pm.read_graph(name)) == PLAIN
    np.savetxt(name, np.transpose(ROWS), "%d", **style)
    with pytest.raises(pm.InputError, match=r"bare table of 8 .*--format edge-index"):
        pm.read_graph(name)
    assert named(pm.read_graph(name, "edge-index")) == WEIGHTED


def test_an_edge_index_whose_rows_are_named():
    pd.DataFrame(np.transpose(ROWS)[:2], ["source", "target"]).to_csv("e.csv", header=False)
    assert named(pm.read_graph("e.csv")) == PLAIN


def test_dimacs_and_pace():
    graph = pm.read_graph(write("g.col", "c x\np edge 4 4\nn 2 7\ne 1 2\ne 2 3\n"))
    assert (edges(graph), graph.vertex_weights.tolist()) == ({(0, 1): 1, (1, 2): 1}, [1, 7, 1, 1])
    assert edges(pm.read_graph(write("g.gr", "p tw 3 2\n1 2\n2 3\n"))) == edges(graph)
    flow = pm.read_graph(write("g.max", "p max 3 2\nn 1 s\nn 3 t\na 1 2 5\na 2 3 6\n"))
    assert edges(flow) == {(0, 1): 5, (1, 2): 6}


def test_chaco_numbers_its_vertices_and_may_continue_them():
    text = "3 2 111\n1 7 2 5\n2 8 1 5\n% note\n2 3 6\n3 9 2 6\n"
    for name in "g.chaco", "g.graph":
        graph = pm.read_graph(write(name, text))
        assert (edges(graph), graph.vertex_weights.tolist()) == ({(0, 1): 5, (1, 2): 6}, [7, 8, 9])
        assert graph.vertex_sizes.tolist() == [1, 1, 1]
    with pytest.raises(pm.InputError, match="line 6: the neighbour 4 is out of range"):
        pm.read_graph(write("g.chaco", text.replace("3 9 2", "3 9 4")))
    with pytest.warns(pm.InputWarning, match=r"--format metis.*--format chaco"):
        pm.read_graph(write("g.graph", "2 1 100\n1 2\n2 1\n"))
    assert pm.read_graph("g.graph", "metis").vertex_sizes.tolist() == [1, 2]
    assert pm.read_graph("g.graph", "chaco").vertex_sizes.tolist() == [1, 1]


def test_a_line_of_counts_keeps_isolated_vertices_or_is_questioned():
    assert named(pm.read_graph(write("g.txt", "6 8\n" + lines("{u} {v}")))) == PLAIN
    with pytest.warns(pm.InputWarning, match=r"line 1: .*--no-header.*--header"):
        pm.read_graph(write("g.txt", "9 8\n" + lines("{u} {v}")))
    graph = pm.read_graph("g.txt", header=True)
    assert (graph.num_vertices, named(graph)) == (9, PLAIN)
    assert named(pm.read_graph("g.txt", header=False)) == PLAIN | {(8, 9): 1}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.hgr", "1 2\n1 2\n", "hMETIS hypergraph"),
        ("g.txt", "3 6\n1 2 3 4\n4 5\n5 6 1\n", "hMETIS hypergraph"),
        ("g.txt", "3 5\n1 2 3\n4 5\n5 1\n", "hMETIS hypergraph"),
        ("g.graph", "2 3 11\n9 1 2\n8 2 3\n1\n1\n1\n", "hMETIS hypergraph"),
        ("g.txt", "1 4 2 5\n1 2 3\n3 4\n", "PaToH hypergraph"),
        ("g.txt", "p cnf 2 1\n1 -2 0\n", "hypergraph"),
        ("g.graphml", "<graphml><graph><hyperedge/></graph></graphml>", "hypergraph"),
        ("g.net", "*Vertices 2\n*Edges\n1 2\n", "Pajek"),
        ("g.txt", "digraph G {\na -> b\n}\n", "Graphviz"),
        ("g.txt", "0 1 2 3 4\n1 2 3 4 9223372036854775808\n", "line 2: the id .* out of range"),
        ("g.col", "p edge 3 3\ne 1 2\ne 2 3\n", "line 1: the p line says 3 edges"),
        ("g.col", "p edge 3 2\ne 1 2\ne 2\n", "line 3: expected two ends"),
        ("g.csv", "source,target,weight\nx,y,heavy\nb,c,1\nc,d,2\n", "line 2: the weight 'heavy'"),
        ("g.csv", "a,b,km\nsea,ice,?\nice,land,1\nland,sea,2\n", r"line 2: the weight '\?'"),
        ("g.csv", "sea,ice,NULL\nice,land,1\nland,sea,2\n", "line 1: the weight 'NULL'"),
        ("g.csv", "sea,ice,many\nice,land,1\nland,sea,2\n", "line 1: the weight 'many'"),
        ("g.csv", "source,target,km\n1,2,x\n2,3,1\n3,4,2\n", "line 2: the weight 'x'"),
        ("g.csv", "source,target,km\n1,2,\n2,3,1\n3,4,2\n", "line 2: column 'km' is empty"),
        ("g.csv", "from,to,km\nlost\n2,3,1\n3,4,2\n4,5,1\n", "line 2: "),
        ("g.csv", ",2,5\n2,3,1\n3,4,2\n4,1,2\n", "line 1: an id is missing"),
        ("g.csv", "1,2\n#N/A,3\n3,4\n", "line 2: the cell '#N/A'"),
        ("g.txt", "#REF! 3\n3 4\n", "line 1: the cell '#REF!'"),
        ("g.csv", "n/a,1,2,3,4\n" + "7,0,1,2,3\n" * 4, "line 1: the value 'n/a'"),
        ("m.mat", ",3,2,1\n3,0,4,5\n2,4,0,6\n1,5,6,0\n", "line 1: the value is missing"),
        ("g.csv", "1,2,3,4,5,6\n" * 9, r"bare table of 6 .*--format edgelist"),
    ],
)
def test_refusals_name_the_cause(name, text, message):
    with pytest.raises(pm.InputError, match=f"^{name}.*{message}"):
        pm.read_graph(write(name, text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("{i},{u},{v}"), "index of the rows or an end.*--columns"),
        ("id,one,other\n" + lines("{i},{u},{v}"), "from columns 2 and 3, not 1 and 2"),
        (lines("7,{u},{v},1"), "4 number columns.*--columns"),
    ],
)
def test_doubt_gives_both_readings_and_columns_chooses(text, message):
    with pytest.warns(pm.InputWarning, match=message):
        pm.read_graph(write("g.csv", text))
    assert named(pm.read_graph("g.csv", columns=[2, 3])) == PLAIN
    with pytest.raises(pm.InputError, match="no column 'km'"):
        pm.read_graph("g.csv", columns=[2, 3, "km"])


def test_unicode_forms_are_one_vertex_and_cases_are_two():
    composed, apart = (unicodedata.normalize(form, "Zürich") for form in ("NFC", "NFD"))
    graph = pm.read_graph(write("g.csv", f"from,to\n{apart},Bern\nBasel,{composed}\n"))
    assert graph.labels.tolist() == [apart, "Bern", "Basel"]
    blocks = write("p.csv", f"Bern,0\n{composed},1\nBasel,2\n")
    assert pm.read_assignment(blocks, graph).tolist() == [1, 0, 2]
    with pytest.warns(pm.InputWarning, match="'Bern' and 'BERN' differ only in case"):
        assert pm.read_graph(write("g.csv", "from,to\nBern,Chur\nChur,BERN\n")).num_vertices == 3


@given(st.permutations(range(4)), st.sampled_from(",;\t"), st.booleans())
def test_the_order_of_named_columns_changes_nothing(order, separator, index):
    frame = pd.DataFrame(ROWS, columns=["from_rank", "to_rank", "bytes"]).assign(edge_id=range(8))
    frame.iloc[:, list(order)].to_csv("g.csv", sep=separator, index=index)
    assert named(pm.read_graph("g.csv")) == WEIGHTED


@pytest.mark.parametrize("name", ["g.graph", "g.grf"])
def test_weights_past_32_bits_are_written_with_a_warning(name):
    for weight, message in (2**31, "edge weights go past 32 bits"), (2**30, "add up past 32"):
        with pytest.warns(pm.InputWarning, match=message):
            pm.write_graph(name, pm.Graph.from_edges([(0, 1)], edge_weights=[weight]))
        assert edges(pm.read_graph(name)) == {(0, 1): weight}
    with warnings.catch_warnings(action="error"):
        pm.write_graph(name, pm.Graph.from_edges([(0, 1)], edge_weights=[2**29]))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_expansion_has_a_limit_and_zeros_still_open(module, monkeypatch):
    matrix, text = np.eye(600, k=1, dtype=int), io.BytesIO()
    np.savetxt(text, matrix, "%d")
    monkeypatch.setattr(compression, "_KEPT", 1000)
    assert pm.read_graph(write("m", module.compress(text.getvalue()))).num_edges == 599
    monkeypatch.setattr(compression, "ALWAYS_ALLOWED", 2**19)
    with pytest.raises(pm.InputError, match=r"^m: it expands past the limit"):
        pm.read_graph("m")


def test_a_bomb_is_refused_in_little_memory(monkeypatch):
    monkeypatch.setattr(compression, "ALWAYS_ALLOWED", 2**27)
    monkeypatch.setattr(compression, "_KEPT", 2**22)
    write("g.gz", gzip.compress(b" " * 2**22) * 400)
    tracemalloc.start()
    try:
        with pytest.raises(pm.InputError, match=r"expands past the limit"):
            pm.read_graph("g.gz")
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_the_summary_shows_the_reading_and_many_components():
    write("g.csv", "id,from,to,bytes\n0,1,2,5\n1,3,4,5\n2,5,6,5\n3,7,8,5\n")
    command = sys.executable, "-m", "partmap", "evaluate", "g.csv", write("p", "0\n" * 8)
    said = run(*command, "--columns", "from,to,4").stdout
    assert "edge list: from → to, weight bytes; left out id" in said
    assert "4; if you expect one" in said
    result = json.loads(run(*command, "--json").stdout)
    assert (result["components"], result["reading"][:9]) == (4, "edge list")
