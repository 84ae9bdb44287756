"""The presets on the second graph of each family, from a SciPy matrix."""

import itertools
import warnings
from pathlib import Path

import families
import numpy as np
from common import Records, geomean, main, read, show, timed

import partmap as pm

IMAGES = Path(__file__).parents[1] / "docs" / "images"
MACHINES = [("4:4:5", "1:10:100"), ("64:2:8", "1:10:100"), ("64:2:8", "1:2:5")]
BLOCKS = 8, 64, 512
PATIENCE = 60  # seconds for one run of a backend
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
        self.records = Records(arguments.records)
        self.misses = {}  # for each entrant and each of its runs in the current table
        warnings.simplefilter("ignore", pm.BalanceWarning)
        for graph in pm.generate.kronecker(10), families.scrambled_grid([50] * 3):
            pm.map_graph(graph.to_scipy(), "4:4", "fast", threads=2)  # loads the kernels

    def once(self, call, *key):
        name = " ".join(map(str, (call.__name__, *key)))
        found = self.records.once(name, lambda: call(*key))
        entrant = key[2] if call == self.backend else call.__name__
        self.misses.setdefault(entrant, {})[name] = found["miss"]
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
        """Its splits do not depend on the distances, so one run serves both sets of them."""
        graph, peer = self.graphs[family], pm.bench.Entrant.parse(f"sharedmap:{preset}")
        pes, seconds, _ = peer.run(graph, pm.Machine.hierarchy(sizes), 0.03, 2, seed)
        machines = {d: pm.Machine.hierarchy(sizes, d) for s, d in MACHINES if s == sizes}
        results = {d: pm.evaluate(graph, pes, machine) for d, machine in machines.items()}
        costs = {d: result.cost for d, result in results.items()}
        return {"costs": costs, "seconds": seconds, "miss": miss(results.popitem()[1])}

    def backend(self, family, k, name, seed):
        """Its own answer, without our repair. Only the time inside the backend counts."""
        pm.partition(pm.generate.grid([9, 9]), 2, name, threads=2)
        options = {"threads": 2, "seed": seed, "timeout": PATIENCE, "repair": False}
        try:
            result = pm.partition(self.graphs[family], k, name, **options)
        except pm.BackendTimeoutError:
            print(f"{name} was stopped on {family} in {k} blocks")
            return {"cost": np.inf, "seconds": PATIENCE, "miss": None}
        return {"cost": result.cut, "seconds": result.timings["backend"], "miss": miss(result)}

    def mapped(self, family, machine, preset, seed):
        theirs = self.once(self.sharedmap, family, machine[0], preset, seed)
        ours = self.once(self.ours, family, machine, preset, seed)
        return (ours["cost"], ours["seconds"]), (theirs["costs"][machine[1]], theirs["seconds"])

    def partitioned(self, family, k, preset, seed):
        peers = [self.once(self.backend, family, k, peer, seed) for peer in PEERS[preset]]
        ours = self.once(self.ours, family, k, preset, seed)
        best = min(run["cost"] for run in peers), max(run["seconds"] for run in peers)
        return (ours["cost"], ours["seconds"]), best

    def show_balance(self):
        """Each run counts once, however many columns it serves. One that was stopped does not."""
        rows = []
        for entrant, runs in self.misses.items():
            finished = [miss for miss in runs.values() if miss is not None]
            over = [100 * miss for miss in finished if miss] or None
            row = {"entrant": entrant, "runs": len(finished), "unbalanced": len(over or [])}
            row["median imbalance of those, %"] = over and float(np.median(over))
            rows.append(row | {"worst, %": over and max(over)})
        show(rows)
        self.misses = {}


def miss(result):
    """The imbalance of a result that breaks the bound, and 0 for one that keeps it."""
    return 0 if result.balanced else result.imbalance


def compare(runs, pair, columns, preset, seeds):
    """Show cost / time as ratios to the peer's, for each family and column. Return them."""
    figures = np.array(
        [
            [[pair(f, column, preset, s) for s in range(seeds)] for column in columns.values()]
            for f in runs.graphs
        ]
    )
    ratios = np.exp(np.log(figures[..., 0, :] / figures[..., 1, :]).mean(axis=2))
    rows = dict(zip(runs.graphs, ratios, strict=True))
    rows |= {"mean": np.exp(np.log(ratios).mean(axis=0)), "worst": ratios.max(axis=0)}
    show(
        {preset: name}
        | {c: f"{cost:.3f} / {time:.2f}" for c, (cost, time) in zip(columns, row, strict=True)}
        for name, row in rows.items()
    )
    for family, own in zip(runs.graphs, figures[..., 0, :], strict=True):
        cost, seconds = (geomean(own[..., i].ravel()) for i in (0, 1))
        print(f"{family}: {cost:,.0f} in {seconds:.2f} s", end="; ")
    print("\n", flush=True)
    return ratios


def draw(name, graphs, ratios, peers):
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(
        1, len(ratios), figsize=(10, 3.4), layout="constrained", squeeze=False
    )
    for ax, (preset, found) in zip(axes[0], ratios.items(), strict=True):
        for family, points in zip(graphs, found, strict=True):
            ax.scatter(points[:, 1], points[:, 0], s=22, label=family)
        ax.axhline(1, color="grey", linewidth=0.8)
        ax.axvline(1, color="grey", linewidth=0.8)
        ax.set(title=f"{preset} against {peers[preset]}", xlabel="time ratio", xlim=(0, None))
    axes[0, 0].set_ylabel("cost ratio")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    figure.savefig(IMAGES / f"{name}.png", dpi=100)


def seeds_of(arguments, preset):
    return 1 if preset == "strong" else arguments.seeds


def mapping(arguments):
    """Cost / time relative to SharedMap's preset of the same name. It redraws a picture."""
    runs, columns = Runs(arguments), {" at ".join(machine): machine for machine in MACHINES}
    ratios = {
        p: compare(runs, runs.mapped, columns, p, seeds_of(arguments, p)) for p in arguments.presets
    }
    runs.show_balance()
    draw("mapping-ratios", runs.graphs, ratios, dict.fromkeys(PEERS, "SharedMap"))


def real(arguments):
    """The same for five real graphs on 4:4:5."""
    runs = Runs(arguments, read(arguments, families.REAL[arguments.half]))
    for preset in arguments.presets:
        compare(runs, runs.mapped, {"4:4:5": MACHINES[0]}, preset, seeds_of(arguments, preset))
    runs.show_balance()


def small(_):
    """Milliseconds of a warm call on 2,000 vertices and 4:4:5, medians of nine."""
    rows, machine = [], pm.Machine.hierarchy("4:4:5")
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
        rows.append({"graph": name, "preset": preset, "partmap": ours, "SharedMap": theirs})
    show(rows)


def partition(arguments):
    """Cut / time relative to METIS and to Mt-KaHyPar quality. It redraws a picture."""
    runs, columns = Runs(arguments), {f"k = {k}": k for k in BLOCKS}
    seeds = {"fast": arguments.seeds, "eco": 1}
    ratios = {
        p: compare(runs, runs.partitioned, columns, p, seeds[p])
        for p in seeds
        if p in arguments.presets
    }
    runs.show_balance()
    draw("partition-ratios", runs.graphs, ratios, {"fast": "METIS", "eco": "Mt-KaHyPar quality"})


def strongest(arguments):
    """Cut / time relative to the best and the slowest of the backends' strongest modes."""
    runs = Runs(arguments)
    compare(runs, runs.partitioned, {"k = 64": 64}, "strong", 1)
    runs.show_balance()


if __name__ == "__main__":
    main(__doc__, mapping, real, small, partition, strongest)
