import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import write

import partmap as pm
from partmap.io.groups import read_fixed, read_groups

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")
PATH = pm.generate.grid([5])
NAMED = PATH.replace(labels=np.array(list("abcde"), object))
LABELS = ["-1", "0", "7", "-5", "9" * 12, "9" * 30, "wing", "Tail", '"left wing"']


def members(labels, none):
    return sorted([v for v, x in enumerate(labels) if x == y] for y in set(labels) - {none})


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("layout", ["column", "numbers", "names"])
@given(st.lists(st.sampled_from(LABELS), min_size=5, max_size=5), st.permutations(range(5)))
def test_labels_of_any_kind_in_any_layout(header, layout, labels, order):
    ids = {"column": None, "numbers": range(5), "names": "abcde"}[layout]
    rows = [f"{ids[v]},{labels[v]}" for v in order] if ids else labels
    title = ["vertex,group" if ids else "group"] * header
    groups = read_groups(write("g", "\n".join(title + rows)), NAMED if ids == "abcde" else PATH)
    assert members(groups.tolist(), -1) == members(labels, "-1")


@pytest.mark.parametrize(
    ("graph", "text"),
    [
        (PATH, "0 1\n4 0\n"),
        (PATH, "5 0\n1 1\n"),
        (PATH, "2\n0\t1\n4\t0\n"),
        (PATH, "1\n-1\n-1\n-1\n0\n"),
        (PATH, ",block,vertex\n0,1,0\n1,0,4\n"),
        (NAMED, "e,0\na,1\n"),
    ],
)
def test_pairs_may_list_only_some_vertices(graph, text):
    assert read_fixed(write("f", text), graph, 2).tolist() == [1, -1, -1, -1, 0]


def test_ids_that_may_count_from_0_or_1_get_a_warning():
    with pytest.warns(pm.InputWarning, match="count from 0, not from 1"):
        assert read_fixed(write("f", "2 1\n"), PATH, 2).tolist() == [-1, -1, 1, -1, -1]


@pytest.mark.parametrize(
    ("graph", "text", "message"),
    [
        (PATH, "0\n1\n", "it has blocks for 2 vertices, but the graph has 5"),
        (PATH, "0 1\n0 0\n", "line 2: the id 0 appears twice"),
        (PATH, "0 2\n", "line 1: the block 2 is out of range"),
        (PATH, "0 1\n9 0\n", "line 2: the id 9 is out of range"),
        (NAMED, "a x\nb 1\nc 1\n", "line 1: the block 'x' is not a number"),
        (NAMED, "a 0\nz 1\n", "line 2: the graph has no vertex with the id z"),
        (PATH, "", "holds no blocks"),
    ],
)
def test_bad_files_of_fixed_vertices(graph, text, message):
    with pytest.raises(pm.InputError, match=message):
        read_fixed(write("f", text), graph, 2)
