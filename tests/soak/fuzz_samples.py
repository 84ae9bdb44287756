"""A small valid file for each parser, with the call that reads it."""

import io
import os
import tarfile
import tempfile
import warnings
import zipfile
from functools import partial
from pathlib import Path

import mesh_seeds
import numpy as np
import pandas as pd

import partmap as pm
from partmap.bench.records import read_records
from partmap.io.features import read_coordinates
from partmap.io.groups import read_fixed, read_groups
from partmap.io.measurements import read_measurements
from partmap.io.traces import read_trace

DATA = Path(__file__).parents[1] / "data"
PATH = pm.generate.grid([4])
NAMED = PATH.replace(labels=np.array(["a", "b", "é", "d e"], object))
ROWS = [(0, 3, 2), (0, 1, 5), (1, 4, 8), (1, 2, 4), (2, 5, 7), (3, 4, 3), (4, 5, 6), (1, 3, 9)]
PROFILE = "# POINT TO POINT\nE\t{0}\t{1}\t80 bytes\t2 msgs sent\t0,2\n# OSC\n# COLLECTIVES\n"
PROFILE += "C\t{0}\t{1}\t8 bytes\t1 msgs sent\nD\tMPI_COMM_WORLD\tprocs: 0,1\n"
SWEEP = """graphs = ["*.graph"]
machines = ["4:2@1:10", "torus:2x2", 4]
entrants = ["fast", { name = "own", backend = "metis", adaptive = false }]
seeds = [0, 1]
imbalance = 0.03
timeout = 600
"""
BOEING = "title\n 3 1 1 1\nRSA 3 3 4 0\n(4I2) (4I1) (1P,4D8.1)\n 1 3 5 5\n1223\n"
BOEING += " 4.0D+00-2.0D+00 4.0D+00-3.0+000\n"


def lines(pattern):
    rows = (pattern.format(i=i, u=u + 1, v=v + 1, w=w) for i, (u, v, w) in enumerate(ROWS))
    return "\n".join(rows) + "\n"


def matrix(separator, index):
    rows = [[i] * index + [(i * j + i) % 7 * (i != j) for j in range(5)] for i in range(5)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


GRAPHS = {
    "plain.graph": "4 3\n2\n1 3\n2 4\n3\n",
    "full.graph": "% note\n3 2 111 2\n5 1 2 2 7\n6 3 4 3 0.5 1 7\n7 5 6 2 0.5\n",
    "numbered.chaco": "3 2 111\n1 7 2 5\n2 8 1 5\n2 3 6\n3 9 2 6\n",
    "labelled.grf": "0\n2 2\n0 111\n7 3 1 4 8\n8 2 1 4 7\n",
    "dense.mtx": "%%MatrixMarket matrix array complex hermitian\n2 2\n1 0\n3 4\n1 0\n",
    "arcs.gr": "c note\np sp 6 8\n" + lines("a {u} {v} {w}"),
    "loads.col": "p edge 6 8\nn 2 5\n" + lines("e {u} {v}"),
    "counts.txt": "6 8\n" + lines("{u} {v}"),
    "sides.konect": "% bip\n% 8 6 6\n" + lines("{u} {v} {w} 1700000000"),
    "named.csv": "Roads\nedge_id;from_node;to_node;km\n" + lines('{i};"é {u}";"é {v}";{w},5'),
    "indexed.txt": " source target weight\n" + lines("{i} {u} {v} {w}"),
    "unnamed.csv": "id,one,other\n" + lines("{i},{u},{v}"),
    "networkx.edgelist": lines("(0, {u}) (0, {v}) {{'weight': {w}}}"),
    "triples.txt": lines("{u}\t_is_{w}\t{v}"),
    "events.txt": lines("2020-01-0{w} {u} {v} 170000000{i}"),
    "totals.csv": "rank,a,b,c,Sum\na,0,2,2,4\nb,4,0,5,9\nc,6,7,0,13\nSum,10,9,7,26\n",
    "net.tntp": "<NUMBER OF NODES> 7\n<NUMBER OF LINKS> 8\n<END OF METADATA>\n~ from to ;\n"
    + lines("\t{u}\t{v}\t{w}\t;"),
    "net.sif": "a pp b c\nb pd c\nd\n",
    "index.txt": "0 0 1 1 2 3\n1 2 2 3 4 4\n",
    "bare.mat": matrix(" ", 0),
    "titled.csv": "rank,0,1,2,3,4\n" + matrix(",", 1),
    "header.csv": "0,1,2,3,4\n" + matrix(",", 0),
    "corner.tsv": "\t0\t1\t2\t3\t4\n" + matrix("\t", 1),
    "joined.txt": PROFILE.format(0, 1) + PROFILE.format(1, 0),
    "part.mdpa": "Begin Nodes\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\nEnd Nodes\n"
    "Begin Elements Element2D3N\n1 0 1 2 3\n2 0 1 3 4\nEnd Elements\n",
    "run.profile": '{"format": "partmap-profile", "version": 1, "ranks": 2, "hosts": ["a", "b"],\n'
    '"host_cpus": {"a": 1}, "seconds_inside": [1, 2], "seconds_outside": [2, 1], "senders": [0],\n'
    '"receivers": [1], "phases": [1], "rounds": [3], "bytes": [80], "messages": [3],\n'
    '"collectives": {"Bcast": {"calls": 2, "partial_calls": 0, "bytes": 8, "seconds": 1}}}\n',
    "cells.mesh": "3\n1 2 3\n2 3 4\n3 4 5\n",
    "net.gml": 'graph [\nnode [ id 0 label "a" weight 2 ]\nnode [ id 1 label "b" ]\n'
    "edge [ source 0 target 1 value 2.5 ]\n]\n",
    "net.graphml": '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n<key id="w" '
    'for="edge" attr.name="weight" attr.type="long"><default>2</default></key>\n<graph>\n'
    '<node id="0"/>\n<edge source="0" target="1"><data key="w">3</data></edge>\n</graph></graphml>',
}


def read_sweep(path):
    sweep = pm.bench.Sweep.from_toml(path)
    return sweep.named_graphs(), sweep.targets(), sweep.checked_entrants()


def read_topology(path):
    return pm.cluster(hosts="n[1-4]", cores_per_node=2, slurm_topology=path)


OTHERS = [
    ("blocks.part", "0\n1\n1\n0\n", partial(pm.read_assignment, graph=PATH, k=2)),
    ("pairs.csv", "vertex,block\n1,0\n0,1\n3,1\n2,0\n", pm.read_assignment),
    ("scotch.map", "4\n0\t1\n1\t0\n2\t1\n3\t0\n", partial(pm.read_assignment, graph=PATH)),
    ("names.part", 'a 0\né 1\n"d e" 1\nb 0\n', partial(pm.read_assignment, graph=NAMED)),
    ("groups.txt", "group\nwing\n-1\nwing\n70\n", partial(read_groups, graph=PATH)),
    ("groups.csv", "id,label\na,x\né,-1\nb,x\n", partial(read_groups, graph=NAMED)),
    ("fixed.map", "2\n0 1\n3 0\n", partial(read_fixed, graph=PATH, k=2)),
    ("rows.csv", "id,a,b\n0,1,2\n1,3,4\n3,5,6\n2,7,8\n", partial(pm.read_features, graph=PATH)),
    ("points.xyz", "0 0\n1 -1.5\n2 0\n3 1e3\n", partial(read_coordinates, graph=PATH)),
    ("edges.csv", "u,v,x\n0,1,2\n2,1,3\n2,3,4\n", partial(pm.read_edge_features, graph=PATH)),
    ("wall.txt", "0 a 2\n1 b 3\n3 é 1\n", partial(pm.read_interedges, a=PATH, b=NAMED)),
    ("times.csv", "type,n,cut,seconds\nfast,1,,2\nfast,2,,4\ncomm,,3,1\n", read_measurements),
    ("distances.csv", "0,1,2\n1,0,3\n2,3,0\n", pm.read_machine),
    (
        "topo.txt",
        "\tGPU0\tGPU1\tNIC0\tCPU Affinity\nGPU0\t X \tNV2\tPIX\t0-1\nGPU1\tNV2\t X \tSYS\t2-3\n",
        lambda path: pm.cluster(gpus=path, ranks_per_gpu=1),
    ),
    ("sweep.toml", SWEEP, read_sweep),
    (
        "tree.conf",
        "SwitchName=a Nodes=n[1-2]\nSwitchName=b Nodes=n3,n4\nSwitchName=top Switches=a,b\n",
        read_topology,
    ),
    (
        "topology.yaml",
        "- topology: t\n  tree:\n    switches:\n      - {switch: top, children: 'a,b'}\n"
        "      - {switch: a, nodes: 'n[1-2]'}\n      - {switch: b, nodes: 'n[3-4]'}\n",
        read_topology,
    ),
    (
        "blocks.conf",
        "BlockName=a Nodes=n[1-2]\nBlockName=b Nodes=n[3-4]\nBlockSizes=2,4\n",
        read_topology,
    ),
]
STORED = {
    "machine-1.json": pm.read_machine,
    "node.xml": pm.read_machine,
    "model-1.json": pm.read_model,
    "trace-1.json": read_trace,
    "records-1.jsonl": read_records,
}


def read_case(path, name):
    """An OpenFOAM case in which this file stands for one of its own."""
    for part, content in (mesh_seeds.case(True) | {name: Path(path).read_bytes()}).items():
        file = Path(os.path.normpath(Path("case", "constant", "polyMesh", part)))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    return pm.read_graph("case", vertex_weights="cost")


def read_weights(path):
    Path("path.graph").write_text(GRAPHS["plain.graph"])
    return pm.read_graph("path.graph", vertex_weights=path)


def binary():
    """Arrays, Parquet and archives. No clock has a say in their bytes."""
    table, files = np.array(ROWS), {}
    for name, array in ("edges.npy", table), ("index.npy", table.T[:2].astype("f4")):
        np.save(files.setdefault(name, io.BytesIO()), array)
    frame = pd.DataFrame(ROWS, columns=["src", "dst", "bytes"])
    frame.to_parquet(files.setdefault("edges.parquet", io.BytesIO()), compression=None)
    matrix = GRAPHS["dense.mtx"].encode()
    members = {"a.zip": {"README": b"notes", "a.mtx": matrix}}
    members["arrays.npz"] = {"edges.npy": files["edges.npy"].getvalue()}
    for name, contents in members.items():
        with zipfile.ZipFile(files.setdefault(name, io.BytesIO()), "w") as archive:
            for member, content in contents.items():
                archive.writestr(zipfile.ZipInfo(member), content)
    entry = tarfile.TarInfo("a/a.mtx")
    entry.size = len(matrix)
    yield "a.tar", entry.tobuf() + matrix.ljust(1024, b"\0"), pm.read_graph
    yield from ((name, file.getvalue(), pm.read_graph) for name, file in files.items())


def written():
    """What our own writers give."""
    graph = pm.Graph.from_edges([row[:2] for row in ROWS], edge_weights=[row[2] for row in ROWS])
    machines = {"torus": pm.Machine.torus("2x2"), "table": pm.Machine.from_distances(1 - np.eye(3))}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for suffix in "grf", "mtx", "edges":
            pm.write_graph(path := Path(folder, f"written.{suffix}"), graph)
            yield path.name, path.read_bytes(), pm.read_graph
        for name, machine in machines.items():
            pm.write_machine(path := Path(folder, f"{name}.json"), machine)
            yield path.name, path.read_bytes(), pm.read_machine


def samples():
    """Each is a file's name, its content and its reader."""
    return [
        *((name, text.encode(), pm.read_graph) for name, text in GRAPHS.items()),
        *((name, text.encode(), read) for name, text, read in OTHERS),
        *((name, (DATA / name).read_bytes(), read) for name, read in STORED.items()),
        *written(),
        *binary(),
        ("matrix.rb", BOEING.encode(), pm.read_graph),
        ("costs.csv", b"cell,cost,bytes\n2,1,8\n1,2.5,8\n3,1,9\n4,0,8\n", read_weights),
        *(
            (
                name,
                mesh_seeds.seeds()[name],
                partial(pm.read_graph, vertex_weights=["cost", "nodes"]),
            )
            for name in ("named.msh", "mixed.xmf")
        ),
        *((name, data, pm.read_graph) for name, data in mesh_seeds.seeds().items()),
        *(
            (Path(name).name, data, partial(read_case, name=name))
            for name, data in mesh_seeds.case(True).items()
        ),
    ]
