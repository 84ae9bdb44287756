"""The simulated time of a step of a halo exchange, relative to METIS's partition in default order.

Every figure is simulated; see simulator.py. It needs Debian's libsimgrid-dev.
"""

import functools
import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import families
import numpy as np
import simulator
import unseen
from common import main, parser_for, peak_memory, timed
from records import Progress
from scipy import sparse
from scipy.sparse import csgraph

import partmap as pm

BYTES, COMMUNICATION, RANKS = 40, 0.3, 256  # five doubles a vertex; its share of METIS's step
JITTER = 0.03  # the standard deviation of a core's speed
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
# One graph for tuning, and one unseen graph for the manual.
GRAPHS = {
    "2D mesh": ("t60k.graph", unseen.hull),
    "3D mesh": ("wing.graph", unseen.assembly),
    "stencil": (partial(pm.generate.grid, [48] * 3), partial(families.stencil, [46, 35, 28])),
    "weighted mesh": (partial(families.weighted, 60_000, 2, 2), unseen.particles),
    "skewed": ("PGPgiantcompo.graph", unseen.cross_references),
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
# Sixteen steps, in which ranks may drift apart. They are run for the first seed.
LONG_RUNS = {"no barrier": {"steps": 16}, "allreduce": {"steps": 16, "allreduce": True}}


def measure(case, seed):
    """Yield the entrant, the figure and its value for each run."""
    theirs = metis(case.graph, seed)
    runs = [("METIS", theirs, True), ("METIS, exchange alone", theirs, False)]
    for name, (call, computes) in ENTRANTS.items():
        if (pes := call(case, seed=seed)) is not None:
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
    runs = {}
    for entrant, figure, value in measure(case(), seed):
        runs.setdefault(entrant, {})[figure] = value
    return runs


def steps(arguments):
    """Simulated step times on 256 ranks, relative to METIS in default order."""
    warnings.simplefilter("ignore", pm.BalanceWarning)
    graphs = families.half(arguments.half, arguments.graphs, GRAPHS)
    progress = Progress(arguments.records)
    for (family, graph), platform in itertools.product(graphs.items(), PLATFORMS):
        case = functools.cache(partial(Case, graph, platform, family in MESHES))
        for seed in range(arguments.seeds or 3):
            row = {"graph": family, "platform": platform, "seed": seed}
            runs = progress.once(f"{family}, {platform}, {seed}", partial(measured, case, seed))
            yield from (row | {"entrant": name} | figures for name, figures in runs.items())


def v_cycle(case, pes):
    """The phases of a V-cycle of smoothed aggregation, whose way down computes for a plain step.

    Each aggregate lies where most of its members do. Each level has one exchange on the way down
    and one on the way up.
    """
    levels = multigrid_levels(case.graph)
    total, phases = sum(level.A.nnz for level in levels), []
    an_entry = case.loads(pes).sum() / levels[0].A.nnz  # the weight of one, on any level
    for level in levels:
        matrix = sparse.csr_array(level.A)
        entries = np.bincount(pes, np.diff(matrix.indptr), RANKS)
        work = an_entry * entries if phases else case.loads(pes)
        sent = simulator.halo_bytes(matrix, pes, RANKS, BYTES)
        phases.append((case.seconds * work * levels[0].A.nnz / total, sent))
        if hasattr(level, "AggOp"):
            owners = sparse.csr_array((np.ones(len(pes)), (np.arange(len(pes)), pes)))
            pes = (sparse.csr_array(level.AggOp).T @ owners).argmax(axis=1)
    return phases + phases[-2::-1]


@functools.cache
def multigrid_levels(graph):
    import pyamg

    laplacian = csgraph.laplacian(graph.to_scipy().astype(bool).astype(float))
    np.random.seed(0)  # noqa: NPY002, for PyAMG's estimates of eigenvalues
    matrix = sparse.csr_matrix(laplacian + 1e-6 * sparse.eye_array(graph.num_vertices))
    return pyamg.smoothed_aggregation_solver(matrix, max_coarse=RANKS, keep=True).levels


def other_programs(case, pes):
    """The simulated step of each program. With jitter, it is the mean over four sets of cores."""
    platform = PLATFORMS[case.platform][0]
    speeds = np.random.default_rng(0).normal(1, JITTER, (4, RANKS))
    return {
        "plain": case.simulate(pes, case.seconds),
        "jitter": np.mean([case.simulate(pes, case.seconds / own) for own in speeds]),
        "reduction": case.simulate(pes, case.seconds, steps=2, allreduce=True),
        "V-cycle": simulator.simulate_phases(platform, v_cycle(case, pes)),
    }


def programs(arguments):
    """Programs that are not ideal, on the fat tree: `fast` by time, relative to METIS."""
    warnings.simplefilter("ignore", pm.BalanceWarning)
    graphs = families.half(arguments.half, arguments.graphs, {m: GRAPHS[m] for m in MESHES})
    for family, graph in graphs.items():
        case = Case(graph, "fat tree", is_mesh=True)
        for seed in range(arguments.seeds or 3):
            both = metis(graph, seed), case.ours("time", seed=seed)
            theirs, ours = POOL.map(partial(other_programs, case), both)
            yield {"graph": family, "seed": seed} | {key: ours[key] / theirs[key] for key in ours}


def speed(arguments):
    """How many times as long the objective of time takes as J, on the fat tree; best of two."""
    machine = machine_of("fat tree")
    for family, graph in families.half(arguments.half, arguments.graphs, GRAPHS).items():
        row = {"graph": family}
        for preset in "fast", "eco":
            calls = [
                partial(pm.map_graph, graph, machine, preset, objective=o) for o in ("cut", "time")
            ]
            by_j, by_time = np.min([[timed(call)[1] for call in calls] for _ in range(2)], axis=0)
            row |= {f"{preset} by J, s": by_j, f"{preset}, ratio": by_time / by_j}
        yield row


def growth(_):
    """The preset fast by time, on a Delaunay mesh with ten times the edges or the PEs."""
    call = partial(pm.map_graph, preset="fast", objective="time")
    call(pm.generate.delaunay(100_000), "16:4:4")  # loads the kernels
    for n, machine in (100_000, "16:4:4"), (1_000_000, "16:4:4"), (100_000, "16:4:40"):
        run = partial(call, pm.generate.delaunay(n), machine)
        row = {"vertices": n, "machine": machine, "seconds": timed(run)[1]}
        yield row | {"MB": peak_memory(run) // 10**6}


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
    for name, graph in cases.items():
        n, matrix = graph.num_vertices, graph.to_scipy().astype(float)
        scale, row = 50_000 / matrix.max(), {"traffic": name}  # the largest message is 50 kB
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
            row |= {f"{kind}, by J": times[1] / times[0], f"{kind}, by time": times[2] / times[0]}
        yield row


if __name__ == "__main__":
    main(parser_for(__doc__), steps, programs, speed, growth, ranks)
