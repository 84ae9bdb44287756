"""Core trees against the baselines of graph engines and against multisection, on 4:8:6."""

from statistics import median

from common import main, parser_for, read, sweep

import partmap as pm

MACHINE = pm.Machine.hierarchy("4:8:6", "1:10:100")
METHODS = {
    "block": {"method": "block"},
    "hash": {"method": "hash"},
    "core-tree": {"method": "core-tree"},
    "refined": {"method": "core-tree", "refine": True},
    "fast": {"preset": "fast"},
}


def cost(arguments):
    """J relative to hash, and seconds."""
    graphs = read(arguments, ["astro-ph", "PGPgiantcompo"])
    for settings in METHODS.values():
        pm.map_graph(graphs["astro-ph"], MACHINE, **settings)
    for name, graph in (graphs | {"Kronecker 20": pm.generate.kronecker(20)}).items():
        for balance in "weight", "degree":
            for method, settings in METHODS.items():
                run = pm.map_graph(graph, MACHINE, balance=balance, **settings)
                case = {"graph": name, "balance": balance, "method": method}
                yield case | {"cost": run.cost, "seconds": run.seconds}


def growth(arguments):
    """Time and memory of core-tree on Kronecker graphs, medians of three seeds."""
    for scale in 18, 20, 22:
        graphs = {f"Kronecker {scale}": pm.generate.kronecker(scale)}
        runs = list(sweep(arguments, graphs, [MACHINE], ["core-tree"], seeds=3))
        seconds, peak = (median(run[key] for run in runs) for key in ("seconds", "peak_memory"))
        row = {"scale": scale, "edges": (edges := runs[0]["num_edges"]), "seconds": seconds}
        row["ns an edge"] = round(1e9 * seconds / edges)
        yield row | {"bytes an edge": round(peak / edges)}


def traffic(_):
    """Modelled messages of one search on Kronecker 16 by level, innermost first: raw (grouped)."""
    graph = pm.generate.kronecker(16)
    for name, layout in [*((method, "1d") for method in METHODS), ("hash", "2d")]:
        pes = pm.map_graph(graph, MACHINE, balance="degree", **METHODS[name]).assignment
        sent = pm.bfs_traffic(graph, pes, MACHINE, decomposition=layout)
        pairs = enumerate(zip(sent.raw, sent.grouped, strict=True))
        cells = {f"level {i}": f"{raw:,.0f} ({grouped:,.0f})" for i, (raw, grouped) in pairs}
        yield {"method": f"{name}, {layout}"} | cells


if __name__ == "__main__":
    main(parser_for(__doc__), cost, growth, traffic)
