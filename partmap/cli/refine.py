"""``partmap refine``."""

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import Reading, Writing
from partmap.cli.printing import number, progress_bar, quality, report
from partmap.cli.target import Target


def command(
    graph: o.GraphFile,
    assignment: o.AssignmentFile,
    target: Target,
    *,
    imbalance: o.Imbalance = 0.03,
    preset: o.Preset = "eco",
    balance: o.Balance = "weight",
    time_limit: o.TimeLimit = None,
    threads: o.Threads = None,
    seed: o.Seed = 0,
    writing: Writing,
    reading: Reading,
) -> None:
    """Lower the cost of a given mapping."""
    writing.check([graph, assignment, *target.files])
    machine, loaded = target.build(), reading.read(graph)
    pes = pm.read_assignment(assignment, loaded, k=machine.num_pes)
    before = pm.evaluate(loaded, pes, machine, balance=balance).cost or 0
    with progress_bar("refining") as progress:
        given = loaded, pes, machine, preset, imbalance, threads, seed
        result = pm.refine(*given, balance=balance, time_limit=time_limit, progress=progress)
    writing.write(result.assignment, loaded)
    rows = quality(result, machine, imbalance)
    rows["cost"] += f", from {number(before)}"
    report(result, rows, writing.as_json, writing.output, initial_cost=before)
