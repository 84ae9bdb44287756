"""Run generated cases through the public functions, and check each result independently.

``python tests/soak/cases.py --seconds 600``. A failure prints its seed; ``--seed S --cases 1``
replays it.
"""

import argparse
import contextlib
import faulthandler
import itertools
import math
import random
import signal
import sys
import tempfile
import time
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from soak import oracle
from support import as_weighed, cut, fine_grain, is_balanced

import partmap as pm
from partmap.adapters import registry
from partmap.io.graphs.recordings import graph_of
from partmap.recording import Recording

TIMEOUT = 120  # seconds; the first cases compile kernels
INSTALLED = [name for name in registry.names() if registry.is_installed(name)]
POOL = ThreadPoolExecutor(2)
WEIGHTS = [[1], [1], [1], range(10), [0], [0, 0, 1], [1, 1, 1, 2, 50], [0, 0.25, 1.5, 3.125]]
WEIGHTS += [[10**15, 3 * 10**15], [1, 1, 10**12]]


def draw_pairs(rng, n):
    side = max(1, math.isqrt(n))
    shapes = {
        "none": lambda: [],
        "path": lambda: [(v, v + 1) for v in range(n - 1)],
        "hub": lambda: [(0, v) for v in range(1, n)],
        "grid": lambda: [
            (v, u) for v in range(n) for u in (v + side, v + ((v + 1) % side > 0)) if u < n
        ],
        "tree": lambda: [(v, rng.randrange(v)) for v in range(1, n)],
        "clique": lambda: list(itertools.combinations(range(min(n, 16)), 2)),
        "components": lambda: [(v, v - rng.randint(0, v % 7)) for v in range(n)],
        "random": lambda: [(rng.randrange(n), rng.randrange(n)) for _ in range(2 * n)],
    }
    return shapes[rng.choice([*shapes, "grid"])]()


def draw_graph(rng, columns=1, least=0):
    n = rng.choice([rng.randint(least, 12), rng.randint(least, 70), rng.randint(least, 70)])
    n = rng.randint(250, 1200) if rng.random() < 0.04 else n
    pairs = draw_pairs(rng, n)
    loads = np.array([rng.choices(rng.choice(WEIGHTS), k=n) for _ in range(columns)]).T
    ties = rng.choices(rng.choice(WEIGHTS), k=len(pairs))
    if n and rng.random() < 0.06:
        return draw_profile(rng, n, pairs, ties).replace(vertex_weights=loads)
    return pm.Graph.from_edges(pairs, num_vertices=n, vertex_weights=loads, edge_weights=ties)


def draw_profile(rng, n, pairs, sizes):
    senders, receivers = np.array(pairs, int).reshape(-1, 2).T
    counts, phases = (np.array(rng.choices([1, 2, 900], k=len(pairs)), int) for _ in range(2))
    times = np.array(rng.choices([0, 1e-3, 1], k=n), float), rng.choice([0.0, 1.0, 5.0])
    run = Recording("run", senders, receivers, np.array(sizes), counts, phases, counts)
    if rng.random() < 0.7:
        run = run._replace(outside=times[0], seconds=times[1], nodes=np.arange(n) // 2)
    return graph_of(run, n)


def draw_gpu_nodes(rng):
    """From the table of `nvidia-smi topo -m`, with links that form no tree."""
    n = rng.randint(1, 5)
    ways = {pair: rng.choice(["NV1", "NV4", "PIX", "SYS"]) for pair in np.ndindex(n, n)}
    lines = [" ".join(f"GPU{i}" for i in range(n)) + " NIC0 NIC1 CPU Affinity"]
    for i in range(n):
        cells = [ways[min(i, j), max(i, j)] if i != j else "X" for j in range(n)]
        lines.append(f"GPU{i} {' '.join(cells)} {rng.choice(['PIX SYS', 'SYS PIX'])} 0-15")
    with tempfile.NamedTemporaryFile("w") as file:
        print(*lines, sep="\n", file=file, flush=True)
        return pm.cluster(
            gpus=file.name,
            hosts=f"g[1-{rng.randint(1, 3)}]",
            ranks_per_gpu=rng.choice([1, 1, 2, 3, None]),
            ranks_per_node=rng.choice([1, 3, 4, 10]),
            spread=rng.random() < 0.5,
            reserved_cores=rng.choice([None, "0"]),
        )


def draw_machine(rng):
    if rng.random() < 0.08:
        return draw_gpu_nodes(rng)
    kind = rng.choice(["hierarchy", "hierarchy", "tree", "mesh", "torus", "matrix"])
    sizes = [rng.randint(1, 4) for _ in range(rng.randint(1, 3))]
    if kind == "tree":
        sizes = [[rng.randint(1, 3) for _ in range(size)] for size in sizes]
    k = sum(map(sum, sizes)) if kind == "tree" else math.prod(sizes)
    speeds = rng.choices([1, 2, 5], k=k) if rng.random() < 0.25 else None
    if kind == "matrix":
        table = np.triu(np.reshape(rng.choices(range(9), k=k * k), (k, k)), 1)
        return pm.Machine.from_distances(table + table.T, speeds=speeds)
    if kind == "hierarchy" and rng.random() < 0.5:
        return pm.Machine.hierarchy(sizes, rng.choices([0, 0.5, 1, 7], k=len(sizes)), speeds=speeds)
    return getattr(pm.Machine, kind)(sizes, speeds=speeds)


def draw_backend(rng):
    name = rng.choice(INSTALLED)
    return f"{name}:{rng.choice(registry.load(name).configs)}" if rng.random() < 0.2 else name


def draw_options(rng, graph, k):
    """Those that `partition`, `map_graph` and `refine` share. Add a new one here."""
    n, epsilons = graph.num_vertices, [0, 0.03, 0.03, 0.2, 5]

    def sparse_labels(count):
        share = rng.choice([0.05, 0.3, 1])
        return [rng.randrange(count) if rng.random() < share else -1 for _ in range(n)]

    draws = {
        "preset": (0.85, lambda: rng.choices(["fast", "eco", "strong"], [40, 5, 1])[0]),
        "backend": (0.3, lambda: draw_backend(rng)),
        "imbalance": (0.7, lambda: rng.choice(epsilons)),
        "balance": (0.1, lambda: "degree"),
        "fixed": (0.25, lambda: sparse_labels(k)),
        "groups": (0.2, lambda: sparse_labels(n // 2 + 1)),
        "connected": (0.2, lambda: True),
        "allow_empty": (0.2, lambda: True),
        "objective": (0.3, lambda: rng.choice(["volume", "time"])),
        "least": (0.15, lambda: rng.choice([0, 0.8, 1])),
        "step": (0.2, lambda: pm.Step(rng.choice([0, 1e-6]), rng.choice([0, 8, 1e9]))),
        "threads": (1, lambda: rng.choice([1, 1, 2])),
        "seed": (0.9, lambda: rng.randrange(2**40)),
        "time_limit": (0.02, lambda: 0.01),
        "timeout": (0.1, lambda: TIMEOUT / 2),
        "reproducible": (0.1, lambda: True),
        "executor": (0.03, lambda: POOL),
        "progress": (0.05, lambda: lambda done, total: None),
    }
    options = {name: draw() for name, (chance, draw) in draws.items() if rng.random() < chance}
    if "backend" in options and rng.random() < 0.85:
        options.pop("preset", None)
    if graph.vertex_weights.ndim > 1 and "balance" not in options and rng.random() < 0.5:
        options["imbalance"] = rng.choices(epsilons, k=graph.vertex_weights.shape[1])
    return options


def is_rightly_refused(error, options):
    """Each refusal that valid arguments can meet, with what must be so for it."""
    has = options.get
    causes = {
        "cannot be reproducible": has("time_limit") and has("reproducible"),
        "cannot repeat its results": has("reproducible") and "kaminpar" in has("backend", ""),
        "are in one group, but are fixed": has("fixed") and has("groups"),
        "cannot be connected": has("connected") and (has("fixed") or has("groups")),
        "allow_empty allows": has("least") and has("allow_empty"),
        "runs no backend": has("method") and has("backend"),
        "cannot apply with repair=False": has("repair") is False,
        "is not the block that the vertex is fixed to": has("initial") and has("fixed"),
        "cannot take target weights": has("target_weights") and "kaffpa" in has("backend", ""),
        "cannot improve": "initial" in options and "mtkahypar" not in has("backend", "mtkahypar"),
        "; these can:": has("repair") is False,
        "can stay unrepaired": has("repair") is False,
        "no installed backend can": has("repair") is False,
    }
    return any(text in str(error) and holds for text, holds in causes.items())


def placed(call, graph, shares, options, machine=None):
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = call(**options)
    except pm.InputError as error:
        if is_rightly_refused(error, options):
            return None
        raise
    graph = graph if options.get("balance") else as_weighed(graph)
    oracle.check_metrics(result, graph, len(shares), machine)
    oracle.check_balance(result, graph, shares, options, caught)
    oracle.check_rules(result, graph, shares, options)
    return result


def partition(rng):
    graph = draw_graph(rng, rng.choice([1, 1, 1, 2, 3]))
    n = graph.num_vertices
    k = max(1, rng.choice([1, 2, 3, 7, 64, min(n, 70) + rng.randint(-2, 2)]))
    options, shares = draw_options(rng, graph, k), [1] * k
    if rng.random() < 0.2:
        shares = options["target_weights"] = [1, *rng.choices([0, 1, 1, 3], k=k - 1)]
    if rng.random() < 0.1:
        options["initial"] = rng.choices(range(k), k=n)
    if rng.random() < 0.08:
        options["repair"] = False
        options.pop("preset", None)
    placed(lambda **options: pm.partition(graph, k, **options), graph, shares, options)


def map_graph(rng):
    graph, machine = draw_graph(rng, rng.choice([1, 1, 1, 2])), draw_machine(rng)
    options = draw_options(rng, graph, machine.num_pes)
    own = {"tree": ["core-tree"], "mesh": ["som"], "torus": ["som"]}.get(machine.kind, [])
    if rng.random() < 0.35:
        options["method"] = rng.choice(["block", "hash", "placement", *own])
    options["scheduler"] = rng.choice(["queue", "naive", "layer", "nb_layer"])
    options["refine"] = rng.choice([None, None, None, True, False])
    options["adaptive"] = rng.random() < 0.85 or "method" in options or machine.kind != "tree"
    if rng.random() < 0.1:
        options = {key: options[key] for key in options if key not in ("preset", "method")}
        options |= {"repair": False, "backend": draw_backend(rng), "adaptive": rng.random() < 0.5}
    call = lambda **options: pm.map_graph(graph, machine, **options)  # noqa: E731
    placed(call, graph, machine.speeds.tolist(), options, machine)


def refine(rng):
    graph, machine = draw_graph(rng, rng.choice([1, 1, 1, 2])), draw_machine(rng)
    options, shares = draw_options(rng, graph, machine.num_pes), machine.speeds.tolist()
    start = [v % machine.num_pes for v in rng.sample(range(graph.num_vertices), graph.num_vertices)]
    call = lambda **options: pm.refine(graph, start, machine, **options)  # noqa: E731
    result = placed(call, graph, shares, options, machine)
    judged = {key: options[key] for key in ("imbalance", "balance", "step") if key in options}
    graph = graph if options.get("balance") else as_weighed(graph)
    before = pm.evaluate(graph, start, machine, **judged)
    oracle.check_metrics(before, graph, machine.num_pes, machine)
    is_lawful = before.balanced and before.lightest_block >= options.get("least", 0.5)
    if result and is_lawful and not {"fixed", "groups", "connected"} & set(options):
        figure = {"volume": "volume_cost", "time": "step_time"}.get(
            options.get("objective"), "cost"
        )
        assert result.balanced
        assert getattr(result, figure) <= getattr(before, figure)


def draw_migration(rng):
    price, limit = rng.choice([0, 0.01, 1, 1e300]), rng.choice([1, 1.5, 20])
    return rng.choice(
        [{"steps": 50}, {"migration": price}, {"migration": price}, {"migration_limit": limit}]
    )


def rebalance(rng):
    graph, machine = draw_graph(rng, rng.choice([1, 1, 1, 2])), draw_machine(rng)
    n, k = graph.num_vertices, machine.num_pes
    if rng.random() < 0.3:
        graph = graph.replace(vertex_sizes=rng.choices(rng.choice(WEIGHTS), k=n))
    options, blocks = draw_options(rng, graph, k), rng.choice([k, k, 1, k + 2])
    old = rng.choice([[v * blocks // n for v in range(n)], rng.choices(range(-1, blocks), k=n)])
    options |= draw_migration(rng)
    if rng.random() < 0.5:
        call = lambda **options: pm.map_graph(graph, machine, initial=old, **options)  # noqa: E731
        result = placed(call, graph, machine.speeds.tolist(), options, machine)
    else:
        call = lambda **options: pm.partition(graph, k, initial=old, **options)  # noqa: E731
        result = placed(call, graph, [1] * k, options)
    if result:
        oracle.check_migration(result, graph if options.get("balance") else as_weighed(graph), old)


def coupling_options(rng):
    backend = draw_backend(rng) if rng.random() < 0.1 else None
    return {"preset": rng.choices(["fast", "eco"], [20, 1])[0], "backend": backend, "threads": 1}


def copartition(rng):
    graphs = [draw_graph(rng, least=1) for _ in range(rng.choice([2, 2, 3]))]
    parts, sizes = [rng.randint(1, 6) for _ in graphs], [g.num_vertices for g in graphs]
    links = {
        (i, j): [
            (rng.randrange(sizes[i]), rng.randrange(sizes[j])) for _ in range(rng.randint(0, 20))
        ]
        for i, j in itertools.combinations(range(len(graphs)), 2)
    }
    method = rng.choice(["lean", "naive", "aware", "projrepart"])
    machine, options = draw_machine(rng), coupling_options(rng)
    options["machine"] = machine if machine.num_pes >= sum(parts) else None
    with warnings.catch_warnings(record=True, action="always") as caught:
        if len(graphs) == 2:
            result = pm.copartition(*graphs, links[0, 1], parts, method, **options)
        else:
            result = pm.copartition_many(graphs, links, parts, method, **options)
    blocks = result.assignments
    assert bool(caught) == (not result.balanced or not any(links.values()))
    assert not options["machine"] or len(set(result.pes.tolist())) == sum(parts)
    assert not result.balanced or all(map(is_balanced, graphs, blocks, parts, [0.05] * 3))
    assert all(map(math.isclose, result.cuts, map(cut, graphs, blocks)))
    messages = {
        (i, j, blocks[i][u], blocks[j][v]) for (i, j), rows in links.items() for u, v in rows
    }
    assert result.totZ == len(messages)
    assert {(i, j, p, q) for i, p, j, q, *_ in result.exchanges.tolist()} == messages


def operators(rng):
    graph, k = draw_graph(rng, least=1), rng.randint(1, 9)
    n, options = graph.num_vertices, coupling_options(rng)
    old, some = rng.choices(range(rng.randint(1, 9)), k=n), sorted(rng.sample(range(n), n // 4))
    held = rng.choices(range(k), k=len(some))
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = (
            pm.repartition(graph, old, k, **options),
            pm.extend(graph, some, held, k, **options),
        )
    assert len(caught) == sum(not result.balanced for result in results)
    assert results[1].assignment[some].tolist() == held
    for result in results:
        oracle.check_metrics(result, graph, k)
        assert result.balanced == is_balanced(graph, result.assignment, k, 0.05)
    assert pm.restrict(graph, some).num_vertices == len(some)
    assert pm.project(old, graph, [(v, v) for v in some])[some].tolist() == [old[v] for v in some]


def enhance(rng):
    graph, speeds = draw_graph(rng, least=1), rng.choices([1, 2, 5], k=rng.randint(1, 6))
    model, method = pm.CostModel.linear(speeds, 0.01), rng.choice(["compact", "paper"])
    backend = draw_backend(rng) if rng.random() < 0.2 else None
    n, k, options = graph.num_vertices, len(speeds), {"seeds": 1, "threads": 1}
    old, lost, price = None, [], 0
    if method == "compact" and rng.random() < 0.6:
        old, price = np.array(rng.choices(range(-1, k + 1), k=n)), rng.choice([0, 0.1, 1e9])
        lost = rng.sample(range(k), rng.randrange(k))
        forced = int(((old == k) | np.isin(old, lost)).sum())
        options |= {"lost": lost, "move_cost": price, "max_moves": rng.choice([None, forced + 3])}
    with warnings.catch_warnings(action="ignore", category=pm.InputWarning):
        result = pm.enhance(graph, model, old, method=method, backend=backend, **options)
    if old is not None:
        assert result.moved == ((old != result.assignment) & (old >= 0)).sum()
        assert result.moved <= (options["max_moves"] or n)
        assert not np.isin(result.assignment, lost).any()
    loads = np.bincount(result.assignment, graph.vertex_weights, len(speeds))
    assert math.isclose(result.tpc, max(loads / speeds) + 0.01 * cut(graph, result.assignment))
    assert math.isclose(result.tpc, pm.predict(graph, result.assignment, model).tpc)
    assert method == "paper" or result.tpc <= result.initial_tpc


CASES = [partition] * 8 + [map_graph] * 8 + [refine] * 4 + [copartition, operators, enhance]
CASES += [rebalance] * 6


def run_case(seed):
    rng = random.Random(seed)
    # Every third case takes the ways of a large graph.
    with fine_grain() if seed % 3 == 0 else contextlib.nullcontext():
        rng.choice(CASES)(rng)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=math.inf)
    parser.add_argument("--cases", type=int, default=10**9)
    parser.add_argument("--seed", type=int, default=random.randrange(10**9), help="the first one")
    arguments, failures, done = parser.parse_args(), 0, 0

    def expire(*_):
        raise TimeoutError(f"no answer in {TIMEOUT} s")

    signal.signal(signal.SIGALRM, expire)
    deadline = time.monotonic() + arguments.seconds
    print(f"from seed {arguments.seed}", flush=True)
    while done < arguments.cases and time.monotonic() < deadline:
        seed, done = arguments.seed + done, done + 1
        print(f"seed {seed}", end="\r", file=sys.stderr)  # all that is left of a crash
        signal.alarm(TIMEOUT)
        faulthandler.dump_traceback_later(2 * TIMEOUT, exit=True)  # kernels hear no alarm
        try:
            run_case(seed)
        except Exception:
            failures += 1
            print(f"FAILED: --seed {seed} --cases 1\n{traceback.format_exc(-3)}", flush=True)
    print(f"{done - failures} passed, {failures} failed")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
