"""How the rows that the scripts yield become the manual's tables.

A part whose rows are already a table needs nothing here: the table has the part's name.
"""

import itertools
from collections import defaultdict
from functools import partial

import numpy as np

import partmap as pm
from partmap.bench.tables import headed_as_ratios

LAYOUTS = []
# The baseline of each sweep.
BASELINES = {
    "core.faithful": "sharedmap:eco",
    "grids.placement": "scotch-mapping:quality",
    "sharedmap.mappers": "sharedmap:strong",
}


def layout(*parts, name=None):
    """Register a function from the parts' rows to tables, each as a title and its rows.

    The parts share one set of tables if it has a `name`. Otherwise each gets its own.
    """

    def register(function):
        sources = {name: parts} if name else {part: [part] for part in parts}
        LAYOUTS.extend((prefix, own, function) for prefix, own in sources.items())
        return function

    return register


def of(results):
    """The tables by name, for the rows of each part by its name."""
    laid_out = {part for _, parts, _ in LAYOUTS for part in parts}
    tables = {part: rows for part, rows in results.items() if part not in laid_out}
    for name, parts, function in LAYOUTS:
        if rows := [row for part in parts for row in results.get(part, [])]:
            tables |= {f"{name} {title}".strip(): list(table) for title, table in function(rows)}
    return tables


def grouped(rows, *keys):
    """The rows for each value of the keys, in order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[keys[0]] if len(keys) == 1 else tuple(map(row.get, keys))].append(row)
    return dict(groups)


def geomean(values):
    return float(np.exp(np.mean(np.log(list(values)))))


def mean(rows, key):
    return geomean(row[key] for row in rows) if rows else None


def worst(rows, key):
    return max(row[key] for row in rows)


def cell(rows, summary=mean):
    return f"{summary(rows, 'cost'):.3f} / {summary(rows, 'time'):.2f}"


def crossed(rows, down, across, summarized=True, also=None):
    """Cost / time for each value of two keys, then the mean and the worst of each column.

    The worst is that of a mean over seeds. `also` is a key whose values get rows of their own.
    """
    instances, columns = means(rows, down, across, "target"), grouped(rows, across)

    def line(name, own, summary=mean):
        cells = {column: cell(some, summary) for column, some in grouped(own, across).items()}
        return {down: name} | dict.fromkeys(columns) | cells

    table = [line(name, own) for name, own in grouped(instances, down).items()]
    if also:
        table += [line(f"mean, {name}", own) for name, own in grouped(instances, also).items()]
    if summarized:
        table += [line(summary.__name__, instances, summary) for summary in (mean, worst)]
    return table


def means(rows, *keys):
    """One row of cost and time for each value of the keys."""
    return [
        own[0] | {"cost": mean(own, "cost"), "time": mean(own, "time")}
        for own in grouped(rows, *keys).values()
    ]


def against_peers(runs):
    """Our cost and time on each instance, relative to the peers' best cost and longest time."""
    ratios = []
    for *peers, ours in grouped(runs, "preset", "graph", "target", "seed").values():
        best = min(run["cost"] for run in peers if run["cost"] is not None)
        time = ours["seconds"] / worst(peers, "seconds")
        ratios.append(ours | {"cost": ours["cost"] / best, "time": time})
    return ratios


def balance(runs):
    """Each run counts once, however many columns it serves."""
    for entrant, own in grouped([run for run in runs if not run["reused"]], "entrant").items():
        over = [100 * run["miss"] for run in own if run["miss"]]
        row = {"entrant": entrant, "runs": len(own), "unbalanced": len(over)}
        row["their median imbalance"] = f"{np.median(over):.1f}%" if over else "-"
        row["their worst"] = f"{max(over):.1f}%" if over else "-"
        stopped = {"stopped": sum(run["cost"] is None for run in own)}
        yield row | (stopped if any(run["cost"] is None for run in runs) else {})


@layout("wide.mapping")
@layout("wide.partition", "wide.strongest", name="wide partitions")
def by_preset(runs):
    yield "", crossed(against_peers(runs), "graph", "preset", also="target")


@layout("wide.real")
def real(runs):
    yield "", crossed(against_peers(runs), "graph", "preset")


@layout("wide.mapping", "wide.real", "wide.partition", "wide.strongest", name="wide balance")
def balance_of_all(runs):
    yield "", sorted(balance(runs), key=lambda row: row["entrant"] != "partmap")


@layout("wide.headline", "wide.headline_partition", name="wide small graphs")
@layout("wide.headline_large", name="wide large graphs")
def headline(runs):
    ratios = [
        ours | {"call": ours["target"] if is_partition(ours) else ours["preset"]}
        for ours in against_peers(runs)
    ]
    yield "", crossed(ratios, "graph", "call")


def is_partition(run):
    return run["target"].startswith("k = ")


@layout("wide.headline", "wide.headline_partition", "wide.headline_large", name="wide headline")
def summary_by_size(runs):
    table, kinds = [], [run | {"partitions": is_partition(run)} for run in runs]
    for (size, partitions, preset), own in grouped(kinds, "size", "partitions", "preset").items():
        row = {"graphs": size or "small"}
        row["call"] = f"{'partition' if partitions else 'mapping'}, {preset}"
        row["rival"] = "METIS" if partitions else f"SharedMap {preset}"
        ratios = means(against_peers(own), "graph", "target")
        for figure, digits in ("cost", 3), ("time", 2):
            row[figure] = f"{mean(ratios, figure):.{digits}f} ({worst(ratios, figure):.{digits}f})"
        theirs, ours = (f"{side['unbalanced']} of {side['runs']}" for side in balance(own))
        table.append(row | {"unbalanced": ours, "rival unbalanced": theirs})
    yield "", table


def against_baseline(baseline, runs):
    columns = "entrant", "cost_ratio", "time_ratio", "memory_ratio", "runs", "unbalanced", "failed"
    rows = headed_as_ratios(pm.bench.summarize(runs, baseline))
    yield "", [{column: row[column] for column in columns} for row in rows]


for part, baseline in BASELINES.items():
    layout(part)(partial(against_baseline, baseline))


@layout("sharedmap.backends")
def backends(runs):
    ratios = []
    for row in pm.bench.summarize(runs, "metis"):
        preset, _, backend = row["entrant"].rpartition("+")
        use = f"under {preset}" if preset else "plain multisection"
        ratios.append({"backend": backend, "use": use, "cost": row["cost"], "time": row["seconds"]})
    yield "", crossed(ratios, "backend", "use", summarized=False)


@layout("sharedmap.large")
def large(runs):
    table = []
    for ours, theirs in zip(runs[::2], runs[1::2], strict=True):
        row = {"graph": ours["graph"], "preset": ours["entrant"].split(":")[1]}
        row |= {"J": ours["cost"], "seconds": ours["seconds"], "MB": ours["peak_memory"] // 10**6}
        for name, key in ("cost", "cost"), ("time", "seconds"), ("memory", "peak_memory"):
            row[f"{name} ratio"] = ours[key] / theirs[key] if theirs[key] else None
        table.append(row | {"ours, theirs": f"{ours['status']}, {theirs['status']}"})
    yield "", table


@layout("ranks.orders")
def orders(runs):
    ratios = []
    for run, preset in itertools.product(runs, ("fast", "eco")):
        cost, time = np.divide(run[preset], [min(run["costs"].values()), run["Scotch, s"]])
        case = {"traffic": run["traffic"], "target": run["numbering"], "preset": preset}
        ratios.append(case | {"cost": cost, "time": time})
    cases, table = grouped(runs, "traffic"), []
    for row in crossed(ratios, "traffic", "preset"):
        own = cases.get(row["traffic"], [])
        best = dict.fromkeys(min(run["costs"], key=run["costs"].get) for run in own)
        facts = {key: own[0][key] if own else None for key in ("ranks", "node")}
        facts |= {"best peer": ", ".join(best) or None, "Scotch, s": mean(own, "Scotch, s")}
        table.append({"traffic": row["traffic"]} | facts | row)
    yield "", table


@layout("core.speedup")
def speedup(runs):
    ratios = [run["one"] / run["two"] for run in runs]
    yield "", [{"mean speed-up": geomean(ratios), "least": min(ratios), "most": max(ratios)}]


@layout("scaling.node")
def node(runs):
    figures = {
        "two threads, speed-up": lambda run: run["one"] / run["two"],
        "projected speed-up": lambda run: run["one"] / run["projected"],
        "projected / METIS": lambda run: run["projected"] / run["METIS"],
        "the same with latency": lambda run: run["with latency"] / run["METIS"],
    }
    table = [
        {"call": run["call"], "one thread, s": run["one"], "METIS, s": run["METIS"]}
        | {"outside tasks": f"{run['outside'] / run['one']:.1%}"}
        | {name: figure(run) for name, figure in figures.items()}
        for run in runs
    ]
    blank = dict.fromkeys(table[0])
    means = {name: geomean(row[name] for row in table) for name in figures}
    worsts = {n: (min if "speed-up" in n else max)(row[n] for row in table) for n in figures}
    yield "", [*table, blank | {"call": "mean"} | means, blank | {"call": "worst"} | worsts]


@layout("one_backend.presets")
def one_backend(ratios):
    yield "", crossed(ratios, "alone", "preset", summarized=False)


@layout("distributed.grid", "distributed.delaunay", name="distributed")
def distributed(rows):
    yield "", rows


@layout("rules.empty", "rules.connected", "rules.weights", "rules.volume", name="rules")
def rules(runs):
    table = []
    for figure, own in grouped(runs, "figure").items():
        row = {"figure": figure, "mean": mean(own, "ratio"), "worst": worst(own, "ratio")}
        row |= {"runs": len(own), "unbalanced": sum(not run["balanced"] for run in own)}
        theirs = [run["gpmetis balanced"] for run in own]
        table.append(row | {"gpmetis unbalanced": None if None in theirs else theirs.count(False)})
    yield "", table


@layout("copartition.quality")
def copartition(runs):
    table = []
    for number, experiment in grouped(runs, "experiment").items():
        methods = grouped(experiment, "method")
        lean = methods.pop("lean")
        row = {"experiment": number} | {
            name: _to_paper(own, "totZ") for name, own in methods.items()
        }
        best = [
            min(run["paper's totZ"] or np.inf for run in own)
            for own in grouped(experiment, "blocks").values()
        ]
        row["lean / paper's best"] = mean(lean, "totZ") / geomean(best)
        row["cut of B"] = _to_paper([run for run in experiment if run["paper's cut B"]], "cut B")
        aware = [run for run in experiment if run["method"] != "naive"]
        row["imbalance, naive"] = worst(methods["naive"], "imbalance")
        table.append(row | {"imbalance, others": worst(aware, "imbalance")})
    yield "", table


def _to_paper(runs, figure):
    return mean(runs, figure) / mean(runs, f"paper's {figure}") if runs else None


@layout("core_tree.cost")
def core_tree(runs):
    table = []
    for (graph, balanced_by), own in grouped(runs, "graph", "balance").items():
        (hashed,) = grouped(own, "method")["hash"]
        cells = {
            run["method"]: f"{run['cost'] / hashed['cost']:.3f} ({run['seconds']:.2f} s)"
            for run in own
        }
        table.append({"graph": graph, "balance": balanced_by} | cells)
    yield "", table


@layout("enhance.in_vitro")
def in_vitro(runs):
    table = []
    for graph, own in (grouped(runs, "graph") | {"all": runs}).items():
        ratios = [run["ratios"] for run in own]
        row = {"graph": graph} | {method: mean(ratios, method) for method in ratios[0]}
        table.append(row | {"own start, worst": worst(ratios, "own start")})
    yield "", table


@layout("rebalancing.cuts")
def rebalancing(runs):
    prices = grouped(runs, "entrant", "price")

    def table(first, second):
        for (entrant, price), own in prices.items():
            cells = {run["case"]: f"{run[first]:.3f} / {run[second]:.2f}" for run in own}
            yield {"entrant": entrant, "price": price} | cells

    yield "", list(table("cut / fresh", "moved / least"))
    drift = table("first five", "last five")
    yield "drift", [r for r in drift if r["entrant"] == "partmap" and r["price"] in _DRIFT_PRICES]
    counts = [
        {"entrant": entrant} | {key: sum(r[key] for r in own) for key in ("steps", "unbalanced")}
        for entrant, own in grouped(runs, "entrant").items()
    ]
    yield "balance", counts


_DRIFT_PRICES = "0.065", "0.6", "1000"
_STEP_BY_GRAPH = "by J, fast", "by volume, fast", "by time, fast", "by time, eco", "exchange alone"
_STEP_IN_README = "SharedMap fast", "by J, fast", "by time, fast"


@layout("runtime.steps")
def steps(runs):
    rivals = [run for run in runs if not run["entrant"].startswith("METIS")]
    meshes = [run for run in rivals if run["graph"] != "skewed"]
    table, platforms = [], grouped(meshes, "platform")
    for entrant, own in grouped(meshes, "entrant").items():
        row = {"mapping": entrant, "J": mean(own, "J"), "step time": mean(own, "step")}
        row["worst step time"] = worst(own, "step")
        table.append(row | {p: mean(grouped(own, "platform").get(p), "step") for p in platforms})
    yield "", table
    shown = [row for row in table if row["mapping"] in _STEP_IN_README]
    yield "readme", [{key: row[key] for key in row if key not in platforms} for row in shown]
    yield "by graph", _steps_by_graph(rivals)
    yield "long", _long_runs(runs)
    yield "predicted", _predictions(runs)


def _steps_by_graph(runs):
    for graph, line in grouped(runs, "graph").items():
        own = {entrant: grouped(line, "entrant")[entrant] for entrant in _STEP_BY_GRAPH}
        cells = {e: f"{mean(r, 'step'):.3f} ({worst(r, 'step'):.3f})" for e, r in own.items()}
        yield {"graph": graph} | cells


def _long_runs(runs):
    for kind in "no barrier", "allreduce":
        pairs = grouped([run for run in runs if kind in run], "graph", "platform").values()
        ratios = [ours[kind] / metis[kind] for metis, ours in pairs]
        yield {"16 steps": kind, "mean": geomean(ratios), "worst": max(ratios)}


def _predictions(runs):
    for kind in "meshes", "skewed":
        own = [run for run in runs if (run["graph"] == "skewed") == (kind == "skewed")]
        ratios = np.array([run["predicted"] for run in own])
        row = {"graphs": kind, "runs": len(own), "within 10%": int(sum(abs(ratios - 1) <= 0.1))}
        yield row | {"lowest": ratios.min(), "highest": ratios.max()}


@layout("runtime.programs")
def other_programs(runs):
    names = [key for key in runs[0] if key not in ("graph", "seed")]
    meshes = grouped(runs, "graph") | {"mean": runs}
    yield "", [{"mesh": mesh} | {n: mean(own, n) for n in names} for mesh, own in meshes.items()]


@layout("predictions.savings")
def savings(runs):
    table = []
    for name, own in (grouped(runs, "program") | grouped(runs, "platform") | {"all": runs}).items():
        errors = [100 * (run["predicted"] - run["simulated"]) for run in own]
        table.append(
            {
                "runs of": name,
                "runs": len(own),
                "largest saving": f"{max(run['simulated'] for run in own):.0%}",
                "within 5 points": len([error for error in errors if abs(error) <= 5]),
                "errors, in points": f"{min(errors):+.1f} to {max(errors):+.1f}",
                "over twice plus 1": len(
                    [r for r in own if r["predicted"] > 2 * r["simulated"] + 0.01]
                ),
            }
        )
    yield "", table
