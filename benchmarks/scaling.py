"""Project real one-thread traces onto many workers, on the simulated clock."""

from common import main, show

import partmap as pm
from partmap.scheduler.simulation import replay

LATENCY = 0.001  # seconds added to each task


def projection(_):
    """Projected speed-up for the 100³ grid on 16:2:1024."""
    graph, machine, rows = pm.generate.grid([100] * 3), pm.Machine.hierarchy("16:2:1024"), []
    for settings in {"backend": "metis"}, {"preset": "fast"}, {"preset": "eco"}:
        pm.map_graph(pm.generate.grid([50, 50]), "2:2", threads=1, **settings)
        result = pm.map_graph(graph, machine, threads=1, **settings)
        serial = result.seconds - result.timings["tasks"]  # the caller's own work
        row = {"run": next(iter(settings.values())), "tasks": len(result.trace)}
        row["one thread, s"] = result.seconds
        for workers in 64, 1024:
            end = max(task.end for task in replay(result.trace, workers, latency=LATENCY))
            row[f"{workers:,} workers"] = result.seconds / (serial + end)
        rows.append(row)
    show(rows)


if __name__ == "__main__":
    main(__doc__, projection, needs_graphs=False)
