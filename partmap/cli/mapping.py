"""``partmap map``."""

from dataclasses import replace
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.executors import open_executor
from partmap.cli.files import Reading, Writing
from partmap.cli.launching import Launching
from partmap.cli.options import option
from partmap.cli.printing import number, quality, report
from partmap.cli.solving import Solving
from partmap.cli.target import Target


def command(
    graph: o.GraphFiles,
    target: Target,
    solving: Solving,
    *,
    method: Annotated[
        str | None,
        option(
            "The method: multisection, placement, core-tree, som, block or hash. Default: "
            "multisection on a tree, and otherwise placement.",
            metavar="M",
        ),
    ] = None,
    initial: Annotated[
        str | None, option("A mapping to improve or to rebalance.", metavar="FILE")
    ] = None,
    parallel_backend: Annotated[
        str | None, option("The partitioner for splits that have several threads.", metavar="B")
    ] = None,
    scheduler: Annotated[
        str,
        option(
            "How threads are shared among splits: queue, naive, layer or nb_layer.", metavar="NAME"
        ),
    ] = "queue",
    fixed_imbalance: Annotated[
        bool, option("Give every split all of the imbalance.", "--fixed-imbalance")
    ] = False,
    raw: Annotated[
        bool, option("Keep each split as the backend made it, balanced or not.", "--raw")
    ] = False,
    refine: Annotated[
        bool | None,
        option("Whether to refine against the cost J at the end.", "--refine/--no-refine"),
    ] = None,
    options: Annotated[
        list[str] | None,
        option(
            "An option of the method: tree_volume for core-tree, or multilevel and steps for som.",
            "--option",
            metavar="NAME=VALUE",
        ),
    ] = None,
    writing: Writing,
    launching: Launching,
    trace: Annotated[
        str | None,
        option("Write when each task ran, for `partmap plot --kind timeline`.", metavar="FILE"),
    ] = None,
    reading: Reading,
) -> None:
    """Give each vertex of a graph a core of a machine.

    Each processing element (PE), usually a core, gets a balanced share of the work, and heavy
    edges stay between PEs that are close. The default preset is eco, unless you name a backend.

    Example: partmap map mesh.graph --hierarchy 4:8:6 --distance 1:10:100 -o mesh.map

    Inside a job of Slurm, PBS, LSF or Flux, you need not describe the machine.

    Example: partmap map ranks.csv --hostfile hosts
    """
    if method is None:
        solving.warm_up()
    from partmap.clusters.launchers import check_launchable
    from partmap.errors import warn
    from partmap.graph import recordings_of
    from partmap.io.traces import write_trace

    launching.check()
    with open_executor(solving.executor) as pool:
        inputs = [*graph, initial, *target.files, *solving.files, *reading.files]
        writing.check(inputs, *launching.files, trace)
        if any(launching.files) or target.spread:
            loaded = reading.read(graph)
            machine = target.build(loaded.num_vertices)
        else:
            machine, loaded = target.build(), reading.read(graph)
        if any(launching.files):
            check_launchable(machine, loaded)
        if recordings_of(loaded) and loaded.num_vertices < machine.num_pes and not target.spread:
            warn(
                f"the profile's {loaded.num_vertices:,} ranks do not fill the {machine.num_pes:,} "
                "PEs, so both orders crowd onto few nodes; --ranks-per-node keeps them apart"
            )
        with solving.arguments(loaded, machine.num_pes, pool, "mapping") as shared:
            result = pm.map_graph(
                loaded,
                machine,
                method=method,
                initial=solving.read_old(initial, loaded, machine.num_pes, writing.base),
                parallel_backend=o.listed(parallel_backend, "--parallel-backend", str),
                scheduler=scheduler,
                adaptive=not fixed_imbalance,
                refine=refine,
                repair=not raw,
                options=o.settings(options),
                **shared,
            )
    # The launchers' files come first: they may yet refuse the mapping.
    launching.write(result.assignment, machine)
    writing.write(result.assignment, loaded)
    if trace:
        write_trace(trace, result.trace)
    output = "-" if "-" in (writing.output, *launching.files, trace) else None
    reached = result if launching.sets_cores else _as_launched(loaded, result, machine, shared)
    # With a rankfile too, the mapping itself can be launched.
    shown = result if launching.rankfile else reached
    rows, origin = quality(shown, machine, shared["imbalance"]), target.origin(machine)
    more: dict[str, Any] = {}
    if origin:
        rows = {"machine": rows["machine"], "machine from": origin} | rows
        more["machine_from"] = origin
    if any(launching.files):
        more["launch"] = launching.lines(result.assignment, machine)
        rows |= {f"launch, {name}": f"{line} PROGRAM" for name, line in more["launch"].items()}
    if not launching.sets_cores and (target.spread or target.reserved_cores):
        warn("a host file can neither spread ranks nor spare cores; launch with --wrapper too")
    if not launching.sets_cores:
        more["launched_cost"] = reached.cost
        rows["binding"] = _binding(number(reached.cost or 0), number(result.cost or 0))
    report(result if writing.as_json else shown, rows, writing.as_json, output, loaded, **more)


def _binding(with_nodes: str, with_cores: str) -> str:
    if with_nodes == with_cores:
        return "the host file sets nodes only, which is enough to reach this cost"
    return (
        f"the host file sets nodes only, and reaches a cost of {with_nodes}; "
        f"--wrapper or --rankfile sets cores too, and reaches {with_cores}"
    )


def _as_launched(graph: Any, result: Any, machine: Any, shared: dict[str, Any]) -> "pm.Result":
    """The result with the cost and the time that a host file alone reaches."""
    from partmap.clusters.launchers import as_launched

    pes = as_launched(machine, result.assignment)
    launched = pm.evaluate(graph, pes, machine, step=shared["step"])
    figures = (
        "cost",
        "level_cuts",
        "volume_cost",
        "step_time",
        "bottleneck",
        "step_parts",
        "verdict",
    )
    return replace(result, **{name: getattr(launched, name) for name in figures})
