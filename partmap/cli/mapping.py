"""``partmap map``."""

from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.executors import open_executor
from partmap.cli.files import Reading, Writing
from partmap.cli.options import option
from partmap.cli.printing import quality, report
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
    rankfile: Annotated[
        str | None,
        option(
            "Write an Open MPI rankfile. Each vertex of the graph is taken for a rank.",
            metavar="FILE",
        ),
    ] = None,
    hostfile: Annotated[
        str | None,
        option(
            "Write a host file for --launcher. Each vertex of the graph is taken for a rank.",
            metavar="FILE",
        ),
    ] = None,
    launcher: o.Launcher = None,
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
    from partmap.checks import one_of
    from partmap.clusters.launchers import LAUNCHERS, check_launchable, launch_lines
    from partmap.io.traces import write_trace

    if launcher is not None and not hostfile:
        raise pm.InputError("--launcher says what --hostfile is written for, so give that too")
    launcher = one_of(launcher or LAUNCHERS[0], "launcher", LAUNCHERS)
    with open_executor(solving.executor) as pool:
        writing.check(
            [*graph, initial, *target.files, *solving.files, *reading.files],
            rankfile,
            hostfile,
            trace,
        )
        if rankfile or hostfile:
            loaded = reading.read(graph)
            machine = target.build(loaded.num_vertices)
            check_launchable(machine, loaded)
        else:
            machine, loaded = target.build(), reading.read(graph)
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
    if hostfile:
        pm.write_hostfile(hostfile, result.assignment, machine, launcher)
    if rankfile:
        pm.write_rankfile(rankfile, result.assignment, machine)
    writing.write(result.assignment, loaded)
    if trace:
        write_trace(trace, result.trace)
    output = "-" if "-" in (writing.output, rankfile, hostfile, trace) else None
    rows, origin = quality(result, machine, shared["imbalance"]), target.origin(machine)
    more: dict[str, Any] = {}
    if origin:
        rows = {"machine": rows["machine"], "machine from": origin} | rows
        more["machine_from"] = origin
    if rankfile or hostfile:
        more["launch"] = launch_lines(machine, result.assignment, rankfile, hostfile, launcher)
        rows |= {f"launch, {name}": f"{line} PROGRAM" for name, line in more["launch"].items()}
    if hostfile and hostfile != "-":
        rows["binding"] = "the host file sets nodes only; --rankfile with Open MPI sets cores too"
    report(result, rows, writing.as_json, output, loaded, **more)
