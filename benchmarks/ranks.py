"""One rank a core, at ε = 0: what programs send, against Scotch, SharedMap and an expert's boxes.

It needs Debian's scotch. The nested boxes are found by trying them all, apart from partmap's own.
"""

import itertools
import math
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import main, parser_for, peak_memory, timed
from records import Progress
from scipy import sparse

import partmap as pm
from partmap.api.options import options_of, problem_of
from partmap.multilevel.instance import Instance


def grid(shape, periodic=True, reach=1, block=None):
    """A rank holds a `block` of cells, and talks to those that differ on up to `reach` axes."""
    block, points = np.array(block or [8] * len(shape)), np.indices(shape).reshape(len(shape), -1)
    tails, heads, weights = [], [], []
    for offset in map(np.array, itertools.product((-1, 0, 1), repeat=len(shape))):
        if 0 < np.count_nonzero(offset) <= reach:
            there = points + offset[:, None]
            valid = periodic | ((there >= 0) & (shape > there.T).T).all(axis=0)
            tails.append(np.flatnonzero(valid))
            heads.append(np.ravel_multi_index(there[:, valid], shape, "wrap"))
            weights.append(np.full(valid.sum(), block[offset == 0].prod()))
    arcs = np.concatenate(weights), (np.concatenate(tails), np.concatenate(heads))
    return sparse.csr_array(arcs), shape


def transposes(rows, columns):
    """All to all within each row and each column, as in a parallel Fourier transform."""
    whole = [sparse.csr_array(1 - np.eye(side, dtype=int)) for side in (rows, columns)]
    eyes = [sparse.eye_array(side, dtype=int) for side in (rows, columns)]
    common = math.gcd(rows, columns)
    matrix = columns // common * sparse.kron(whole[0], eyes[1]) + rows // common * sparse.kron(
        eyes[0], whole[1]
    )
    return sparse.csr_array(matrix), (rows, columns)


def mesh_parts(ranks, dimensions, seed):
    """The cut between METIS's parts of a mesh, in its numbering."""
    mesh = pm.generate.delaunay(
        ranks * (40 if ranks < 10_000 else 12), dimensions=dimensions, seed=seed
    )
    parts = pm.partition(mesh, ranks, "metis:recursive").assignment
    owners = sparse.csr_array((np.ones(len(parts), int), (np.arange(len(parts)), parts)))
    return pm.Graph.from_scipy(owners.T @ mesh.to_scipy() @ owners).to_scipy(), None


# The traffic, and the cores of a socket; a node has two. The job gets as few nodes as hold it.
CASES = {
    "tuning": {
        "periodic 3D": (partial(grid, (16, 16, 18)), 48),
        "periodic 3D, corners": (partial(grid, (16, 16, 24), reach=3), 64),
        "unequal faces": (partial(grid, (20, 20, 16), block=(4, 8, 24)), 32),
        "open 3D, no fit": (partial(grid, (17, 18, 19), False), 56),
        "open 2D, corners": (partial(grid, (70, 75), False, 2), 48),
        "periodic 4D": (partial(grid, (8, 8, 8, 12)), 36),
        "3D mesh parts": (partial(mesh_parts, 3584, 3, 0), 56),
        "2D mesh parts": (partial(mesh_parts, 4096, 2, 0), 32),
        "transposes": (partial(transposes, 48, 64), 48),
    },
    # Never tune on these: once you have, replace them.
    "published": {
        "periodic 2D": (partial(grid, (80, 56)), 28),
        "open 2D, corners": (partial(grid, (67, 79), False, 2), 48),
        "periodic 3D": (partial(grid, (20, 12, 24)), 60),
        "open 3D, edges": (partial(grid, (22, 15, 17), False, 2), 64),
        "periodic 3D, corners": (partial(grid, (14, 16, 22), reach=3), 44),
        "unequal faces": (partial(grid, (18, 26, 11), False, block=(5, 20, 12)), 52),
        "periodic 4D": (partial(grid, (8, 6, 12, 9), block=(4, 8, 4, 6)), 72),
        "3D mesh parts": (partial(mesh_parts, 5376, 3, 2), 96),
        "2D mesh parts": (partial(mesh_parts, 4480, 2, 2), 40),
        "transposes": (partial(transposes, 60, 72), 36),
        "periodic 3D, large": (partial(grid, (30, 36, 28)), 64),
    },
}


def nested_boxes(graph, shape, machine):
    """The least cost of sockets in nodes whose sides divide the grid's."""
    points, (cores, sockets, _) = np.indices(shape).reshape(len(shape), -1), machine.sizes
    boxes = itertools.product(*([d for d in range(1, s + 1) if s % d == 0] for s in shape))
    arcs, costs = sparse.coo_array(graph.to_scipy()), [math.inf]

    def cut(box):
        places = np.ravel_multi_index(points // np.array(box)[:, None], shape)
        return arcs.data[places[arcs.row] != places[arcs.col]].sum()

    cuts = {box: cut(box) for box in boxes if math.prod(box) in (cores, cores * sockets)}
    for node, socket in itertools.product(cuts, repeat=2):
        if math.prod(node) > math.prod(socket) and not np.mod(node, socket).any():
            costs.append(arcs.data.sum() + 9 * cuts[socket] + 90 * cuts[node])
    return float(min(costs))


def scotch(graph, machine):
    """Its mapping and its seconds as a whole process."""
    with tempfile.TemporaryDirectory() as folder:
        source, target, answer = (Path(folder, name) for name in ("g.grf", "m.tgt", "g.map"))
        pm.write_graph(source, graph)
        cores, sockets, nodes = machine.sizes
        target.write_text(f"tleaf 3 {nodes} 90 {sockets} 9 {cores} 1\n")
        command = ["scotch_gmap", "-b0", "-cb", source, target, answer]
        seconds = timed(subprocess.run, command, check=True)[1]
        return pm.read_assignment(answer, graph), seconds


def lawful_cost(graph, pes, machine):
    """A peer that puts two ranks on one core is costed after the least repair."""
    result = pm.evaluate(graph, pes, machine, imbalance=0)
    if result.balanced:
        return result.cost
    problem = problem_of(options_of({}, imbalance=0), graph, machine, initial=None)
    return pm.evaluate(graph, Instance.of(problem).repair(result.assignment), machine).cost


def peers(graph, machine):
    """Each one's cost, and Scotch's seconds."""
    found = {"given": pm.evaluate(graph, np.arange(graph.num_vertices), machine).cost}
    pes, seconds = scotch(graph, machine)
    found["Scotch"] = lawful_cost(graph, pes, machine)
    if graph.degrees.max() < 100:  # on dense rows SharedMap takes minutes
        pes = pm.bench.Entrant.parse("sharedmap:eco").run(graph, machine, 0, 2, 0)[0]
        found["SharedMap"] = lawful_cost(graph, pes, machine)
    return found, seconds


def ours(matrix, machine, preset):
    result, seconds = timed(pm.map_graph, matrix, machine, preset, 0, 2)
    assert len(set(result.assignment)) == matrix.shape[0]
    return result.cost, seconds


def measured(make, cores):
    """For the own numbering and a random one: the peers' figures, and ours."""
    matrix, shape = make()
    n, rows = matrix.shape[0], []
    machine = pm.Machine.hierarchy([cores, 2, -(-n // (2 * cores))])
    boxes = {"boxes": nested_boxes(pm.Graph.from_scipy(matrix), shape, machine)} if shape else {}
    order = np.random.default_rng(0).permutation(n)
    for numbering, own in ("own", matrix), ("random", matrix[order][:, order]):
        costs, seconds = peers(pm.Graph.from_scipy(own), machine)
        row = {"ranks": n, "node": 2 * cores, "numbering": numbering}
        row |= {"costs": costs | boxes, "Scotch, s": seconds}
        rows.append(row | {preset: ours(own, machine, preset) for preset in ("fast", "eco")})
    return rows


def orders(arguments):
    """Cost relative to the best peer / time relative to scotch_gmap, at 1:10:100."""
    progress = Progress(arguments.records)
    for matrix in grid((16, 16, 16), reach=3)[0], mesh_parts(512, 2, 0)[0]:  # loads the kernels
        ours(matrix, "48:2:43", "eco")
    for name, (make, cores) in CASES[arguments.half].items():
        for row in progress.once(name, partial(measured, make, cores)):
            yield {"traffic": name} | row


def traces(arguments):
    """The 64 measured ranks of four programs on 8:2:4: cost relative to the best peer."""
    machine = pm.Machine.hierarchy("8:2:4")
    for path in sorted(arguments.graphs.glob("*64.size.csv")):
        graph = pm.read_graph(path)
        scaled = graph.to_scipy() * (1e4 / graph.edge_weights.max())  # Scotch's sums have 32 bits
        graph = pm.Graph.from_scipy(scaled.ceil().astype(int))
        best = min(peers(graph, machine)[0].values())
        ratios = {p: ours(graph.to_scipy(), machine, p)[0] / best for p in ("fast", "eco")}
        yield {"program": path.name.split(".")[0]} | ratios


def largest(_):
    """Seconds and memory of fast on 262,144 ranks in a random order, and on dense rows."""
    cases = {"64³ with corners": partial(grid, (64, 64, 64), reach=3)}
    cases |= {f"transposes, {s} × {s}": partial(transposes, s, s) for s in (72, 156)}
    for name, make in cases.items():
        order = np.random.default_rng(0).permutation(n := (matrix := make()[0]).shape[0])
        call = partial(ours, matrix[order][:, order], f"96:2:{-(-n // 192)}", "fast")
        row = {"traffic": name, "entries": matrix.nnz, "seconds": call()[1]}
        yield row | {"MB": peak_memory(call) // 10**6}


if __name__ == "__main__":
    main(parser_for(__doc__), orders, traces, largest)
