"""Every reader takes its files as people save them, and those that earlier versions wrote."""

import re

import numpy as np
import pytest
from support import ROOT, edges, write

import partmap as pm
from partmap.io.traces import read_trace

PATH = pm.generate.grid([3])
DATA = ROOT / "tests" / "data"


def graph(name):
    loaded = pm.read_graph(name)
    return edges(loaded), loaded.vertex_weights.tolist()


def machine(name):
    loaded = pm.cluster(slurm_topology=name) if name.endswith(".conf") else pm.read_machine(name)
    pes = np.arange(loaded.num_pes)
    return loaded.distance(pes[:, None], pes).tolist()


SAMPLES = {
    "g.graph": ("% café\n3 2 011\n1 2 0.5\n2 1 0.5 3 7\n3 2 7\n", graph),
    "g.grf": ("0\n3 4\n1 010\n1 5 2\n2 5 1 7 3\n1 7 2\n", graph),
    "g.mtx": ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.5\n2 3 -7\n", graph),
    "g.mesh": ("2\n1 2 3\n2 3 4\n", graph),
    "g.txt": ("# café\n1 2 0.5\n2 3 7\n3 4 1\n4 5 1\n", graph),
    "g.csv": ("source,target,weight\na,b,0.5\nb,c,7\n", graph),
    "traffic.mat": ("0,1.5,0\n2,0,3\n0,0,0\n", graph),
    "part.txt": ("0\n1\n1\n", lambda name: pm.read_assignment(name, PATH).tolist()),
    "pairs.csv": (
        "id,block\n2,1\n0,0\n1,1\n",
        lambda name: pm.read_assignment(name, PATH).tolist(),
    ),
    "links.csv": (
        "a,b,weight\n0,2,0.5\n1,1,2\n",
        lambda n: pm.read_interedges(n, PATH, PATH).tolist(),
    ),
    "features.csv": ("x,y\n1,0.5\n2,3\n4,5\n", lambda name: pm.read_features(name, PATH).tolist()),
    "ties.csv": (
        "u,v,x\n2,1,0.5\n0,1,3\n",
        lambda name: pm.read_edge_features(name, PATH).tolist(),
    ),
    "times.csv": (
        "type,x,seconds\ncpu,1,0.5\ncpu,2,1.5\ncpu,4,2\n",
        lambda n: dict(pm.fit(n).r_squared),
    ),
    "distances.csv": ("0,1.5\n1.5,0\n", machine),
    "t.conf": ("# café\nSwitchName=a Nodes=n[1-2]\nSwitchName=b Nodes=n3\n", machine),
    "node.xml": ((DATA / "node.xml").read_text(), machine),
    "machine.json": ((DATA / "machine-1.json").read_text(), machine),
    "model.json": ((DATA / "model-1.json").read_text(), lambda n: pm.read_model(n).nodes.tolist()),
}
WAYS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "trailing blanks": lambda text: text.replace("\n", " \t\n") + "\n",
    "tabs": lambda text: text.replace(",", "\t").replace(" ", "\t"),
    "title": lambda text: "Results of run 7, exported today\n\n" + text,
    "semicolons": lambda text: re.sub(r"(\d)\.", r"\1,", re.sub("[, ]", ";", text)),
}
UNUSUAL = {
    ".json": {"tabs", "title", "semicolons"},
    ".xml": {"semicolons"},
    ".conf": {"semicolons"},
}
CASES = [
    (name, way)
    for name in SAMPLES
    for way in WAYS
    if way not in UNUSUAL.get(name[name.index(".") :], ())
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "way"), CASES)
def test_the_result_equals_the_clean_files(name, way):
    text, read = SAMPLES[name]
    clean = read(write(name, text))
    assert read(write(name, WAYS[way](text))) == clean


def test_files_of_format_version_1_still_open():
    tree = pm.read_machine(DATA / "machine-1.json")
    assert (tree.hosts, tree.slots.tolist(), tree.speeds.tolist()) == (
        ("a", "a", "b"),
        [0, 1, 0],
        [1, 1, 2],
    )
    assert (tree.distance(0, [1, 2]).tolist(), tree.launch_order().tolist()) == ([1, 25], [2, 0, 1])
    assert pm.predict(PATH, [0, 0, 1], pm.read_model(DATA / "model-1.json")).tpc == 2 * 2**2 + 0.5
    (row,) = pm.bench.summarize(pm.bench.read_records(DATA / "records-1.jsonl"))
    assert (row["entrant"], row["cost"]) == ("fast", pytest.approx(176))
    assert len(pm.plot.timeline(read_trace(DATA / "trace-1.json")).patches) == 2


@pytest.mark.parametrize(
    ("name", "read"), [("machine-1.json", pm.read_machine), ("model-1.json", pm.read_model)]
)
def test_newer_and_damaged_documents_are_refused(name, read):
    text = (DATA / name).read_text()
    with pytest.raises(pm.InputError, match="a newer partmap"):
        read(write(name, text.replace('"version": 1', '"version": 99')))
    for line in text.splitlines()[1:-2]:
        for value in "null", '"x"', "[[-1]]", "{}":
            damaged = text.replace(line, f"{line.partition(':')[0]}: {value},")
            try:
                read(write(name, damaged))
            except pm.InputError as error:
                assert str(error).startswith(name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("g.csv", "source,target,weight\n,,kg\na,b,0.5\nb,c,7\n"),
        ("features.csv", "x,y\n(m),(s)\n1,0.5\n2,3\n4,5\n"),
        ("pairs.csv", "note,block,id\nok,1,2\nok,0,0\nok,1,1\n"),
        ("links.csv", "a,b,weight,note\n0,2,0.5,ok\n1,1,2,ok\n"),
        ("ties.csv", "x,v,u\n0.5,1,2\n3,1,0\n"),
        ("distances.csv", ",0,1\n0,0,1.5\n1,1.5,0\n"),
    ],
)
def test_units_titles_and_other_columns_change_nothing(name, text):
    clean, read = SAMPLES[name]
    assert read(write(name, text)) == read(write(name, clean))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.csv", "source,target,weight\na,b,\nb,c,\n", "'weight' has no values"),
        ("pairs.csv", "id,block\n2,\n0,\n1,\n", "'block' has no values"),
        ("links.csv", "", "no interedges"),
        ("distances.csv", ",2,1\n2,0,3\n1,3,0\n", "line 1: the value is missing"),
    ],
)
def test_missing_values_do_not_pass_in_silence(name, text, message):
    with pytest.raises((pm.InputError, pm.InputWarning), match=message):
        SAMPLES[name][1](write(name, text))
