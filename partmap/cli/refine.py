"""``partmap refine``."""

import partmap as pm
from partmap.cli import options as o
from partmap.cli.executors import open_executor
from partmap.cli.files import Reading, Writing
from partmap.cli.printing import number, quality, report
from partmap.cli.solving import Solving
from partmap.cli.target import Target


def command(
    graph: o.GraphFile,
    assignment: o.AssignmentFile,
    target: Target,
    solving: Solving,
    writing: Writing,
    reading: Reading,
) -> None:
    """Lower the cost of a given mapping, or rebalance it.

    The default preset is eco. With --migration or --steps, little data leaves its old block.

    Example: partmap refine mesh.graph old.map --hierarchy 4:8 --migration 0.1 -o new.map
    """
    from partmap.units import shown

    with open_executor(solving.executor) as pool:
        writing.check([graph, assignment, *target.files, *solving.files, *reading.files])
        machine, loaded = target.build(), reading.read(graph)
        pes = solving.read_old(assignment, loaded, machine.num_pes, writing.base)
        with solving.arguments(loaded, machine.num_pes, pool, "refining") as shared:
            result = pm.refine(loaded, pes, machine, **shared)
    writing.write(result.assignment, loaded)
    rows = quality(result, machine, shared["imbalance"])
    more: dict[str, float | None] = {"initial_cost": None, "initial_step_time": None}
    if ((pes >= 0) & (pes < machine.num_pes)).all():  # or else it has no cost on this machine
        before = pm.evaluate(loaded, pes, machine, balance=solving.balance, step=solving.step())
        rows["cost"] += f", from {number(before.cost or 0)}"
        rows["step time"] += f", from {shown(before.step_time or 0, 's')}"
        more = {"initial_cost": before.cost, "initial_step_time": before.step_time}
    report(result, rows, writing.as_json, writing.output, loaded, **more)
