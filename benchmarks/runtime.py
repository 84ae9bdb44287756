"""The simulated time of a step of a halo exchange, relative to METIS's partition in default order.

Every figure is simulated; see simulator.py. It needs Debian's libsimgrid-dev.
"""

import functools
import itertools
import warnings
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import families
import numpy as np
import simulator
from common import Records, geomean, main, peak_memory, show, timed

import partmap as pm

BYTES, COMMUNICATION, RANKS = 40, 0.3, 256  # five doubles a vertex; its share of METIS's step
CORE, CABLE = simulator.CORE, simulator.CABLE
# Each platform, and what its user would tell partmap: a shape, bandwidths and latencies.
PLATFORMS = {
    "one switch": (simulator.Switch(32, 8), "32:8", [CORE, CABLE], [0.5, 1.3]),
    "fat tree": (simulator.FatTree(16, 16, 4), "16:4:4", [CORE, CABLE, CABLE], [0.5, 1.3, 1.6]),
    "torus": (simulator.torus(1, 8, 8, 4), "8x8x4", [CORE, CABLE], [1.3, 0.15]),
    "dragonfly": (
        simulator.Dragonfly(16, 16, 2, 2),
        "16:2:2:4",
        [CORE, CABLE, CABLE, 1.5 * CABLE],  # half of the cables, since routes cannot choose
        [0.5, 1.3, 1.45, 1.6],
    ),
}
GRAPHS = {
    "2D mesh": ("t60k.graph", partial(pm.generate.delaunay, 60_000, seed=12)),
    "3D mesh": ("wing.graph", "copter2.graph"),
    "stencil": (partial(pm.generate.grid, [48] * 3), partial(families.stencil, [46, 34, 28])),
    "weighted mesh": (
        partial(families.weighted, 60_000, 2, 2),
        partial(families.weighted, 60_000, 3, 3),
    ),
    "skewed": ("PGPgiantcompo.graph", "hep-th.graph"),
}
POOL = ThreadPoolExecutor(2)  # for the simulator
MESHES = list(GRAPHS)[:-1]


def machine_of(platform, scale=1.0):
    """All communication is said to take `scale` times as long as it does. None tells nothing."""
    _, shape, bandwidths, latencies = PLATFORMS[platform]
    build = pm.Machine.torus if "x" in shape else pm.Machine.hierarchy
    if scale is None:
        return build(shape)
    figures = np.divide(bandwidths, scale), np.multiply(latencies, 1e-6 * scale)
    return build(
        shape, bandwidths=figures[0], latencies=figures[1], overhead=simulator.OVERHEAD * scale
    )


class Case:
    """A graph on a platform, computing so long that communication is 30% of METIS's step."""

    def __init__(self, graph, platform, is_mesh):
        self.graph, self.platform, self.machine = graph, platform, machine_of(platform)
        self.matrix, self.is_mesh = graph.to_scipy(), is_mesh
        first = metis(graph, 0)
        heaviest, communication = self.loads(first).max(), self.simulate(first, 0)
        for _ in range(2):  # some of the exchange hides behind the computation
            self.seconds = communication * (1 / COMMUNICATION - 1) / heaviest
            communication = self.simulate(first, self.seconds) - self.seconds * heaviest

    def loads(self, pes):
        return np.bincount(pes, self.graph.vertex_weights, RANKS)

    def simulate(self, pes, seconds, **how):
        sent = simulator.halo_bytes(self.matrix, pes, RANKS, BYTES)
        return simulator.simulate(
            PLATFORMS[self.platform][0], seconds * self.loads(pes), sent, **how
        )

    def ours(self, objective, preset="fast", computes=True, scale=1.0, *, seed):
        step = None if scale is None else pm.Step(self.seconds * computes, BYTES)
        options = {"objective": objective, "step": step, "seed": seed, "threads": 2}
        result = pm.map_graph(self.graph, machine_of(self.platform, scale), preset, **options)
        assert result.balanced
        return result.assignment

    def peer(self, name, *, seed):
        if name.startswith("sharedmap") and self.machine.kind != "tree":
            return None
        return pm.bench.Entrant.parse(name).run(self.graph, self.machine, 0.03, 2, seed)[0]


@functools.cache
def metis(graph, seed):
    return pm.partition(graph, RANKS, "metis", seed=seed, repair=False).assignment


# Each entrant's call, and whether its step has any computation.
ENTRANTS = {
    "Scotch's mapper": (partial(Case.peer, name="scotch-mapping:quality"), True),
    "SharedMap fast": (partial(Case.peer, name="sharedmap:fast"), True),
    "by J, fast": (partial(Case.ours, objective="cut"), True),
    "by volume, fast": (partial(Case.ours, objective="volume"), True),
    "by time, fast": (partial(Case.ours, objective="time"), True),
    "by time, eco": (partial(Case.ours, objective="time", preset="eco"), True),
    "exchange alone": (partial(Case.ours, objective="time", computes=False), False),
    "told twice the time": (partial(Case.ours, objective="time", scale=2.0), True),
    "told half the time": (partial(Case.ours, objective="time", scale=0.5), True),
    "told only the shape": (partial(Case.ours, objective="time", scale=None), True),
}
EVERY_SEED = "by time, fast", "by time, eco", "exchange alone"  # the others get the first only
# Sixteen steps, in which ranks may drift apart. They are run for the first seed.
LONG_RUNS = {"no barrier": {"steps": 16}, "allreduce": {"steps": 16, "allreduce": True}}


def measure(case, seed):
    """Yield the entrant, the figure and its value for each run."""
    theirs = metis(case.graph, seed)
    runs = [("METIS", theirs, True), ("METIS, exchange alone", theirs, False)]
    for name, (call, computes) in ENTRANTS.items():
        if (seed == 0 or name in EVERY_SEED) and (pes := call(case, seed=seed)) is not None:
            runs.append((name, pes, computes))
    times = list(POOL.map(lambda run: case.simulate(run[1], case.seconds * run[2]), runs))
    cost = pm.evaluate(case.graph, theirs, case.machine).cost
    for (name, pes, computes), simulated in zip(runs, times, strict=True):
        result = pm.evaluate(
            case.graph, pes, case.machine, step=pm.Step(case.seconds * computes, BYTES)
        )
        yield name, "step", simulated / times[not computes]
        yield name, "J", result.cost / cost
        yield name, "predicted", result.step_time / simulated
        if seed == 0 and name in ("METIS", "by time, fast") and case.is_mesh:
            long = [
                POOL.submit(case.simulate, pes, case.seconds, **how) for how in LONG_RUNS.values()
            ]
            yield from (
                (name, run, time.result()) for run, time in zip(LONG_RUNS, long, strict=True)
            )


def measured(case, seed):
    return list(measure(case(), seed))


def steps(arguments):
    """Simulated step times on 256 ranks, relative to METIS in default order."""
    warnings.simplefilter("ignore", pm.BalanceWarning)
    graphs, found = families.half(arguments.half, arguments.graphs, GRAPHS), defaultdict(dict)
    records = Records(arguments.records)
    for (family, graph), platform in itertools.product(graphs.items(), PLATFORMS):
        case = functools.cache(partial(Case, graph, platform, family in MESHES))
        for seed in range(arguments.seeds):
            rows = records.once(f"{family}, {platform}, {seed}", partial(measured, case, seed))
            for name, figure, value in rows:
                found[name, figure].setdefault((family, platform), []).append(value)
    report(found)


def speed(arguments):
    """How many times as long the objective of time takes as J, on the fat tree; best of two."""
    machine, rows = machine_of("fat tree"), []
    for family, graph in families.half(arguments.half, arguments.graphs, GRAPHS).items():
        rows.append({"graph": family})
        for preset in "fast", "eco":
            calls = [
                partial(pm.map_graph, graph, machine, preset, objective=o) for o in ("cut", "time")
            ]
            by_j, by_time = np.min([[timed(call)[1] for call in calls] for _ in range(2)], axis=0)
            rows[-1] |= {f"{preset} by J, s": by_j, f"{preset}, ratio": by_time / by_j}
    show(rows)


def growth(_):
    """The preset fast by time, on a Delaunay mesh with ten times the edges or the PEs."""
    rows = []
    for n, machine in (
        (100_000, "16:4:4"),
        (100_000, "16:4:4"),
        (1_000_000, "16:4:4"),
        (100_000, "16:4:40"),
    ):
        call = partial(pm.map_graph, pm.generate.delaunay(n), machine, "fast", objective="time")
        rows.append(
            {
                "vertices": n,
                "machine": machine,
                "seconds": timed(call)[1],
                "MB": peak_memory(call) / 1e6,
            }
        )
    show(rows[1:])  # the first loaded the kernels


def ranks(arguments):
    """One rank a core: the simulated exchange relative to the default order, by J and by time."""
    cases = {
        path.name.split(".")[0]: pm.Graph.from_scipy(pm.read_graph(path).to_scipy())
        for path in sorted(arguments.graphs.glob("*64.size.csv"))
    }
    for name, graph in (
        ("7-point", pm.generate.grid([8, 8, 4])),
        ("27-point", families.stencil([8, 8, 4])),
    ):
        cases |= {name: graph, f"{name}, scrambled": families.scrambled(graph)}
    rows = []
    for name, graph in cases.items():
        n, matrix = graph.num_vertices, graph.to_scipy().astype(float)
        scale, rows = (
            50_000 / matrix.max(),
            [*rows, {"traffic": name}],
        )  # the largest message is 50 kB
        platforms = {
            "one switch": (simulator.Switch(n // 8, 8), [n // 8, 8]),
            "fat tree": (simulator.FatTree(n // 16, 16, 4), [n // 16, 4, 4]),
        }
        for kind, (platform, sizes) in platforms.items():
            told = {
                "bandwidths": PLATFORMS[kind][2],
                "latencies": np.multiply(PLATFORMS[kind][3], 1e-6),
            }
            call = partial(
                pm.map_graph,
                graph,
                pm.Machine.hierarchy(sizes, **told),
                "fast",
                0,
                step=pm.Step(0, scale),
            )
            orders = np.arange(n), call().assignment, call(objective="time").assignment
            times = [
                simulator.simulate(
                    platform, np.zeros(n), simulator.traffic_bytes(matrix * scale, pes, n)
                )
                for pes in orders
            ]
            rows[-1] |= {
                f"{kind}, by J": times[1] / times[0],
                f"{kind}, by time": times[2] / times[0],
            }
    show(rows)


def report(found):
    def cells(name, figure, families=MESHES, platforms=PLATFORMS):
        """The mean over the seeds, for each graph and platform."""
        runs = found[name, figure].items()
        return np.array([geomean(v) for (f, p), v in runs if f in families and p in platforms])

    def mean(values):
        return geomean(values) if len(values) else None

    show(
        {"meshes": name, "J": mean(cells(name, "J")), "step": mean(cells(name, "step"))}
        | {"worst": cells(name, "step").max()}
        | {platform: mean(cells(name, "step", platforms=[platform])) for platform in PLATFORMS}
        for name in ENTRANTS
    )
    shown = "by J, fast", "by volume, fast", "by time, fast", "by time, eco", "exchange alone"
    show(
        {"graph": family}
        | {
            name: f"{mean(v := cells(name, 'step', [family])):.3f} ({v.max():.3f})"
            for name in shown
        }
        for family in GRAPHS
    )
    ratios = cells("by time, fast", "step", ["skewed"]) / cells("by J, fast", "step", ["skewed"])
    print(f"Skewed graph, by time over by J: at most {ratios.max():.3f}\n")
    show(
        {"16 steps": run, "entrant": name}
        | {"mean": mean(v := cells(name, run) / cells("METIS", run)), "worst": v.max()}
        for run in LONG_RUNS
        for name in ["by time, fast"]
    )
    rows = []
    for kind, names in ("meshes", MESHES), ("skewed", ["skewed"]), ("all", GRAPHS):
        runs = [
            v
            for (_, figure), c in found.items()
            if figure == "predicted"
            for (f, _), v in c.items()
            if f in names
        ]
        errors = np.concatenate(runs) - 1
        row = {
            "predicted time": kind,
            "runs": len(errors),
            "within 10%": (abs(errors) <= 0.1).mean(),
        }
        rows.append(row | {"lowest": 1 + errors.min(), "highest": 1 + errors.max()})
    show(rows)


def picture(_):
    """Redraw docs/images/step-time.png."""
    graph, machine, step = (
        pm.generate.delaunay(50_000, dimensions=3),
        machine_of("fat tree"),
        pm.Step(1.5e-7, BYTES),
    )
    result = pm.map_graph(graph, machine, "fast", objective="time", step=step)
    image = Path(__file__).parents[1] / "docs" / "images" / "step-time.png"
    pm.plot.step_time(graph, result, machine, step=step).figure.savefig(image, dpi=90)


if __name__ == "__main__":
    main(__doc__, steps, speed, growth, ranks, picture)
