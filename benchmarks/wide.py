"""The presets on many kinds of graph, from a SciPy matrix, beside SharedMap and the backends."""

import itertools
import warnings

import families
import numpy as np
import unseen
from common import main, parser_for, read, timed
from records import Progress

import partmap as pm

MACHINES = [("4:4:5", "1:10:100"), ("64:2:8", "1:10:100"), ("64:2:8", "1:2:5")]
HEADLINE_MACHINES = [("4:4:5", "1:10:100"), ("24:2:6", "1:10:100")]
BLOCKS = 8, 64, 512
PATIENCE = 60  # seconds for one run of a backend's strongest mode
# What each preset's partitions are held to. Of several, the best cut and the longest time count.
PEERS = {
    "fast": ["metis"],
    "eco": ["mtkahypar:quality"],
    "strong": ["kaffpa:strong", "mtkahypar:highest-quality", "kaminpar:strong", "scotch:quality"],
}


class Runs:
    """Ours and the peers' take turns. With --records, finished ones are not run again."""

    def __init__(self, arguments, graphs=None):
        self.graphs = graphs or families.half(arguments.half, arguments.graphs)
        self.arguments, self.progress, self.used = arguments, Progress(arguments.records), set()
        warnings.simplefilter("ignore", pm.BalanceWarning)
        for graph in pm.generate.kronecker(10), families.scrambled_grid([50] * 3):
            pm.map_graph(graph.to_scipy(), "4:4", "fast", threads=2)  # loads the kernels

    def once(self, call, *key):
        name = " ".join(map(str, (call.__name__, *key)))
        found = self.progress.once(name, lambda: call(*key)) | {"reused": name in self.used}
        self.used.add(name)
        return found

    def ours(self, family, target, preset, seed):
        graph = self.graphs[family]
        matrix, options = graph.to_scipy(), {"preset": preset, "threads": 2, "seed": seed}

        def call():
            built = pm.Graph.from_scipy(matrix, graph.vertex_weights)
            if isinstance(target, int):
                return pm.partition(built, target, **options)
            return pm.map_graph(built, pm.Machine.hierarchy(*target), **options)

        result, seconds = timed(call)
        return {"cost": result.cost or result.cut, "seconds": seconds, "miss": miss(result)}

    def sharedmap(self, family, sizes, preset, seed):
        """Its splits do not depend on the distances, so one run serves all sets of them."""
        graph, peer = self.graphs[family], pm.bench.Entrant.parse(f"sharedmap:{preset}")
        pes, seconds, _ = peer.run(graph, pm.Machine.hierarchy(sizes), 0.03, 2, seed)
        machines = {d: pm.Machine.hierarchy(sizes, d) for _, d in MACHINES + HEADLINE_MACHINES}
        results = {d: pm.evaluate(graph, pes, machine) for d, machine in machines.items()}
        costs = {d: result.cost for d, result in results.items()}
        return {"costs": costs, "seconds": seconds, "miss": miss(results.popitem()[1])}

    def backend(self, family, k, name, seed):
        """Its own answer, without our repair. Only the time inside the backend counts."""
        pm.partition(pm.generate.grid([9, 9]), 2, name, threads=2)
        timeout = PATIENCE if name in PEERS["strong"] else None
        options = {"threads": 2, "seed": seed, "timeout": timeout, "repair": False}
        try:
            result = pm.partition(self.graphs[family], k, name, **options)
        except pm.BackendTimeoutError:
            return {"cost": None, "seconds": PATIENCE, "miss": None}
        return {"cost": result.cut, "seconds": result.timings["backend"], "miss": miss(result)}

    def peers(self, family, target, preset, seed):
        if isinstance(target, int):
            return {p: self.once(self.backend, family, target, p, seed) for p in PEERS[preset]}
        run = self.once(self.sharedmap, family, target[0], preset, seed)
        return {"SharedMap": {"cost": run.pop("costs")[target[1]]} | run}

    def rows(self, targets, **seeds):
        """A row for each run. The keywords name the presets, with how many seeds each gets."""
        for preset in filter(seeds.get, self.arguments.presets):
            count = self.arguments.seeds or seeds[preset]
            for family, target, seed in itertools.product(self.graphs, targets, range(count)):
                key = family, target, preset, seed
                label = f"k = {target}" if isinstance(target, int) else " at ".join(target)
                case = {"preset": preset, "graph": family, "target": label, "seed": seed}
                runs = self.peers(*key) | {"partmap": self.once(self.ours, *key)}
                yield from (case | {"entrant": name} | run for name, run in runs.items())


def miss(result):
    """The imbalance of a result that breaks the bound, and 0 for one that keeps it."""
    return 0 if result.balanced else result.imbalance


def _built(makers):
    return {name: make() for name, make in makers.items()}


def headline(arguments):
    """Cost / time relative to SharedMap's preset of the same name, on the unseen graphs."""
    yield from Runs(arguments, _built(unseen.GRAPHS)).rows(
        HEADLINE_MACHINES, fast=3, eco=3, strong=3
    )


def headline_partition(arguments):
    """Cut / time relative to METIS, on the unseen graphs."""
    yield from Runs(arguments, _built(unseen.GRAPHS)).rows(BLOCKS, fast=3)


def headline_large(arguments):
    """Both of those on the large unseen graphs, where a run takes up to minutes."""
    runs = Runs(arguments, _built(unseen.LARGE))
    rows = *runs.rows(HEADLINE_MACHINES[1:], fast=3, eco=3), *runs.rows(BLOCKS, fast=1)
    yield from (row | {"size": "large"} for row in rows)


def mapping(arguments):
    """Cost / time relative to SharedMap's preset of the same name, on the ten families."""
    yield from Runs(arguments).rows(MACHINES, fast=1, eco=1, strong=1)


def real(arguments):
    """The same for five real graphs on 4:4:5."""
    runs = Runs(arguments, read(arguments, families.REAL[arguments.half]))
    yield from runs.rows(MACHINES[:1], fast=3, eco=3, strong=3)


def small(_):
    """Milliseconds of a warm call on 2,000 vertices and 4:4:5, medians of nine."""
    machine = pm.Machine.hierarchy("4:4:5")
    graphs = {
        "mesh": pm.generate.delaunay(2000, seed=3),
        "network": pm.generate.kronecker(11, edge_factor=4),
    }
    for (name, graph), preset in itertools.product(graphs.items(), ("fast", "eco")):
        peer, matrix = pm.bench.Entrant.parse(f"sharedmap:{preset}"), graph.to_scipy()
        times = [
            (
                timed(pm.map_graph, matrix, machine, preset, threads=2)[1],
                peer.run(graph, machine, 0.03, 2, 0)[1],
            )
            for _ in range(9)
        ]
        ours, theirs = np.rint(1000 * np.median(times, axis=0)).astype(int).tolist()
        yield {"graph": name, "preset": preset, "partmap": ours, "SharedMap": theirs}


def partition(arguments):
    """Cut / time relative to METIS and to Mt-KaHyPar quality."""
    yield from Runs(arguments).rows(BLOCKS, fast=3, eco=1)


def strongest(arguments):
    """Cut / time relative to the best and the slowest of the backends' strongest modes."""
    yield from Runs(arguments).rows([64], strong=1)


if __name__ == "__main__":
    main(
        parser_for(__doc__),
        headline,
        headline_partition,
        headline_large,
        mapping,
        real,
        small,
        partition,
        strongest,
    )
