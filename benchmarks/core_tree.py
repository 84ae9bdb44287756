"""Core trees against the baselines of graph engines and against multisection, on 4:8:6."""

from common import main, read, show, sweep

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
    rows = []
    graphs = read(arguments, ["astro-ph", "PGPgiantcompo"])
    for settings in METHODS.values():
        pm.map_graph(graphs["astro-ph"], MACHINE, **settings)
    for name, graph in (graphs | {"Kronecker 20": pm.generate.kronecker(20)}).items():
        for balance in "weight", "degree":
            runs = {
                m: pm.map_graph(graph, MACHINE, balance=balance, **s) for m, s in METHODS.items()
            }
            cells = {
                m: f"{r.cost / runs['hash'].cost:.3f} ({r.seconds:.2f} s)" for m, r in runs.items()
            }
            rows.append({"graph": name, "balance": balance} | cells)
    show(rows)


def growth(arguments):
    """Time and memory of core-tree on Kronecker graphs, the quickest of three runs."""
    rows = []
    for scale in 20, 21, 22:
        graphs = {f"Kronecker {scale}": pm.generate.kronecker(scale)}
        records = sweep(arguments, graphs, [MACHINE], ["core-tree"], seeds=(0, 1, 2))
        best = min(records, key=lambda record: record["seconds"])
        row = {"scale": scale, "edges": (edges := best["num_edges"]), "seconds": best["seconds"]}
        row["ns an edge"] = round(1e9 * best["seconds"] / edges)
        rows.append(row | {"bytes an edge": round(best["peak_memory"] / edges)})
    show(rows)


def traffic(_):
    """Modelled messages of one search on Kronecker 16 by level, innermost first: raw (grouped)."""
    graph, rows = pm.generate.kronecker(16), []
    for name, layout in [*((method, "1d") for method in METHODS), ("hash", "2d")]:
        pes = pm.map_graph(graph, MACHINE, balance="degree", **METHODS[name]).assignment
        sent = pm.bfs_traffic(graph, pes, MACHINE, decomposition=layout)
        pairs = enumerate(zip(sent.raw, sent.grouped, strict=True))
        cells = {f"level {i}": f"{raw:,.0f} ({grouped:,.0f})" for i, (raw, grouped) in pairs}
        rows.append({"method": f"{name}, {layout}"} | cells)
    show(rows)


if __name__ == "__main__":
    main(__doc__, cost, growth, traffic)
