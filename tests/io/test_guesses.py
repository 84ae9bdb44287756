"""Tables whose columns, shape or ids could be misread: each is read right, or gets a message."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import edges, write

import partmap as pm

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")
PAIRS = list(edges(pm.generate.grid([4, 5])))
TRAFFIC = np.array([[(3 * i + j) % 7 * (i != j) for j in range(6)] for i in range(6)]) * 10


def table(header, pattern):
    rows = (
        pattern.format(
            u=u + 100,
            v=v + 100,
            r=i % 3,
            w=i % 4 + 1,
            t=1_400_000_000 + 977 * i,
            mixed=1_400_000_000 + 977 * (i * 7 % 31),
            y=1990 + i // 2,
            d=f"{i % 28 + 1:02}",
            i=i,
        )
        for i, (u, v) in enumerate(PAIRS)
    )
    return write("g.txt", "\n".join(filter(None, [header, *rows])) + "\n")


def by_ids(graph):
    ids = [int(str(name).lstrip("n")) - 100 for name in graph.labels]
    return {tuple(sorted((ids[u], ids[v]))): w for (u, v), w in edges(graph).items()}


def weights(weighted):
    return {pair: i % 4 + 1 if weighted else 1 for i, pair in enumerate(PAIRS)}


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("created|User1Id|User2Id", "2020-01-{d}T08:00:00Z|{u}|{v}"),
        ("when,payer,payee", "{d}/01/2020,{u},{v}"),
        ("year,exporter,importer,tons", "{y},n{u},n{v},{w}"),
        ("date,home_team,away_team", "2020-01-{d},n{u},n{v}"),
        ("date,player1,player2,weight,elo1,elo2", "2020-01-{d},n{u},n{v},{w},7,8"),
        ("start,end,one,other", "{t},{mixed},{u},{v}"),
        ("drug,relation,disease", "{u},{r},{v}"),
        ("head,relation,tail", "n{v},r{r},n{u}"),
        ("subject,predicate,object", "n{u},r{r},n{v}"),
        ("layer,one,other,km", "{r},{u},{v},{w}"),
        ("source,target,created_at", "{u},{v},{t}"),
        ("source,target,relation_type", "{u},{v},{r}"),
        ("", "2020-01-{d} {u} {v} {w}"),
        ("", "{u},{v},2020-01-{d} 10:00:00"),
    ],
)
def test_names_and_dates_leave_no_doubt(header, pattern):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*4 number columns|.*may hold Unix time")
        graph = pm.read_graph(table(header, pattern))
    assert by_ids(graph) == weights("{w}" in pattern)


@pytest.mark.parametrize(
    ("header", "pattern", "message"),
    [
        ("", "{u}\t_is_{r}\t{v}", "relation of a triple.*--columns 1,3.*--columns 1,2"),
        ("", "n{u} likes n{v}", "relation of a triple"),
        ("", "{u} {v} {t}", "Unix time.*--columns 1,2, .*--columns 1,2,3"),
        ("", "{u} {v} {mixed}000", "Unix time"),
        ("", "{u} {v} {t}.25", "Unix time"),
        ("", "{u} {v} 202001{d}", "looks like dates"),
        ("", "{u} {v} {y}", "looks like years"),
        ("", "{t} {u} {v}", "may hold Unix time.*--columns 2,3"),
        ("", "{i}000 {u} {v}", "a layer or a time; .*from columns 2 and 3"),
        ("", "{y} {u} {v}", "may hold years"),
        ("", "{y} n{u} n{v}", "may hold years"),
        ("source,target,at", "{u},{v},{t}", "Unix time"),
    ],
)
def test_values_choose_the_columns_with_a_warning(header, pattern, message):
    with pytest.warns(pm.InputWarning, match=message):
        assert by_ids(pm.read_graph(table(header, pattern))) == weights(False)


@pytest.mark.parametrize(
    ("pattern", "columns"),
    [("{u} {r} {v}", [1, 3]), ("{r} {u} {v}", [2, 3])],
)
def test_a_numbered_relation_or_layer_is_pointed_out(pattern, columns):
    with pytest.warns(pm.InputWarning, match="choose --columns {},{}".format(*columns)):
        pm.read_graph(table("", pattern))
    assert by_ids(pm.read_graph("g.txt", columns=columns)) == weights(False)


@given(
    st.integers(0, 999),
    st.sampled_from([0, 1, 1900, 1_400_000_000]),
    st.sampled_from([2, 5, 60, 10**6]),
    st.sampled_from(["", "n"]),
    st.booleans(),
)
def test_an_ordinary_edge_list_gets_no_warning(seed, first, most, prefix, by_weight):
    rng = np.random.default_rng(seed)
    pairs = np.array(list(edges(pm.generate.delaunay(int(rng.integers(12, 80)), seed=seed))))
    loads = rng.integers(1, most, len(pairs))
    loads = np.sort(loads) if by_weight else loads
    rows = (
        f"{prefix}{u} {prefix}{v} {w}\n" for (u, v), w in zip(pairs + first, loads, strict=True)
    )
    graph = pm.read_graph(write("g.txt", "".join(rows)))
    assert (graph.num_edges, graph.edge_weights.sum()) == (len(pairs), 2 * loads.sum())


@pytest.mark.parametrize("pattern", ["{r} {v} {w}", "{u} film{v} {w}", "user{u} film{v} {w}"])
def test_ratings_between_two_sets_get_no_warning(pattern):
    assert "column 1 → column 2, weight column 3" in pm.read_graph(table("", pattern)).reading


def saved(frame, header, index):
    label = index if index == "rank" else None
    frame.to_csv("m.csv", header=header, index=bool(index), index_label=label)
    return "m.csv"


TITLES = pytest.mark.parametrize("titles", [range(6), [f"r{i}" for i in range(6)], list("abcdef")])
MARGINS = pytest.mark.parametrize(
    ("header", "index"),
    [(True, True), (True, "rank"), (True, False), (False, True), (False, False)],
)


@TITLES
@MARGINS
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("lost", [2, 5])
def test_a_lost_row_or_column_is_named(titles, header, index, axis, lost):
    frame = pd.DataFrame(TRAFFIC, titles, titles).drop(titles[lost], axis=axis)
    what = ("row", "column")[axis]
    with pytest.raises(pm.InputError, match=f"must be square.*(lost a|has no) {what}"):
        pm.read_graph(saved(frame, header, index))


@TITLES
@MARGINS
@pytest.mark.parametrize("axes", [[0], [1], [0, 1]])
def test_totals_are_left_out_with_a_warning(titles, header, index, axes):
    frame = pd.DataFrame(TRAFFIC, titles, titles)
    if 0 in axes:
        frame.loc["Total"] = frame.sum()
    if 1 in axes:
        frame["Total"] = frame.sum(axis=1)
    with pytest.warns(pm.InputWarning, match="totals, which were left out"):
        graph = pm.read_graph(saved(frame, header, index))
    assert graph.to_scipy().toarray().tolist() == (TRAFFIC + TRAFFIC.T).tolist()


def test_totals_need_no_grand_total_and_a_hub_is_none():
    framed = np.block([[TRAFFIC, TRAFFIC.sum(1)[:, None]], [TRAFFIC.sum(0), 0]])
    with pytest.warns(pm.InputWarning, match="totals, which were left out"):
        assert pm.read_graph(saved(pd.DataFrame(framed), False, False)).num_vertices == 6
    pairs = np.kron(np.eye(3, dtype=int), [[0, 1], [1, 0]])
    windmill = np.block([[pairs, pairs.sum(1)[:, None]], [pairs.sum(0), 0]])
    assert pm.read_graph(saved(pd.DataFrame(windmill), False, False)).num_vertices == 7


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([0, 1, 3, 7], "from 0 to 7 with gaps"),
        ([5, 6, 7, 8], "from 5 to 8 and"),
        ("abcd", "own ids"),
    ],
)
def test_an_output_without_ids_says_that_rows_are_not_ids(ids, message):
    graph = pm.read_graph(write("g.csv", "from,to\n{0},{1}\n{1},{2}\n{2},{3}\n".format(*ids)))
    for name in "g.graph", "g.mtx", "g.npz":
        with pytest.warns(pm.InputWarning, match=message):
            pm.write_graph(name, graph)
    with pytest.warns(pm.InputWarning, match=f"{message}.*pairs"):
        pm.write_assignment("p", [0, 0, 1, 1], graph, "plain")
    pm.write_assignment("p", [0, 0, 1, 1], graph)
    pm.write_graph("g.edges", graph)
    assert pm.read_graph("g.edges").labels.tolist() == list(ids)


@pytest.mark.parametrize("base", [0, 1])
def test_ids_that_are_places_need_no_warning(base):
    graph = pm.generate.grid([3]).replace(labels=np.arange(3) + base)
    pm.write_graph("g.graph", graph)
    pm.write_assignment("p", [0, 1, 1], graph, "plain")
    assert pm.read_assignment("p", graph).tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("format", "text"), [("plain", "1\n3\n2\n"), ("pairs", "1\t1\n2\t3\n3\t2\n")]
)
def test_blocks_may_count_from_one(format, text, tmp_path):
    pm.write_assignment("p", [0, 2, 1], format=format, base=1)
    assert (tmp_path / "p").read_text() == text
    assert pm.read_assignment("p", k=3, base=1).tolist() == [0, 2, 1]
    with pytest.raises(pm.InputError, match="count from 1, say --base 1"):
        pm.read_assignment("p", k=3)
    with pytest.raises(pm.InputError, match="counts blocks from 0"):
        pm.write_assignment("p", [0, 2, 1], format="openfoam", base=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,from,to\n2020-01-01,1,2\n2020-01-02,2,3\nTotal,3,5\n", "line 4: .*holds totals"),
        ("2020-01-01,1\n2020-01-02,2\n2020-01-02,3\n", "dates was taken for one end"),
    ],
)
def test_what_is_hardly_an_edge_gets_a_warning(text, message):
    with pytest.warns(pm.InputWarning, match=message):
        pm.read_graph(write("g.csv", text))
