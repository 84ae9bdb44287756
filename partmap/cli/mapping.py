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
    graph: o.GraphFile,
    target: Target,
    solving: Solving,
    *,
    method: Annotated[
        str | None, option("multisection, placement, core-tree, som, block or hash.", metavar="M")
    ] = None,
    parallel_backend: Annotated[
        str | None, option("The same, for splits with several threads.", metavar="B")
    ] = None,
    scheduler: Annotated[str, option("naive, layer, queue or nb_layer.", metavar="NAME")] = "queue",
    fixed_imbalance: Annotated[
        bool, option("Give every split all of the imbalance.", "--fixed-imbalance")
    ] = False,
    refine: Annotated[
        bool | None, option("Refine against the cost at the end.", "--refine/--no-refine")
    ] = None,
    options: Annotated[
        list[str] | None,
        option(
            "tree_volume (core-tree); multilevel, steps (som).", "--option", metavar="NAME=VALUE"
        ),
    ] = None,
    writing: Writing,
    rankfile: Annotated[str | None, option("Write an Open MPI rankfile.", metavar="FILE")] = None,
    hostfile: Annotated[
        str | None, option("Write hosts for srun --distribution=arbitrary.", metavar="FILE")
    ] = None,
    trace: Annotated[
        str | None, option("Write the schedule, for `partmap plot`.", metavar="FILE")
    ] = None,
    reading: Reading,
) -> None:
    """Map a graph onto a machine. The default preset is eco, without --backend.

    Example: partmap map mesh.graph --hierarchy 4:8:6 --distance 1:10:100 -o mesh.map

    Inside a Slurm job, the job is the machine: partmap map ranks.csv --hostfile hosts
    """
    if method is None:
        solving.warm_up()
    from partmap.clusters.launchers import check_launchable, launch_lines
    from partmap.io.traces import write_trace

    with open_executor(solving.executor) as pool:
        writing.check([graph, *target.files, *solving.files], rankfile, hostfile, trace)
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
                parallel_backend=o.listed(parallel_backend, "--parallel-backend", str),
                scheduler=scheduler,
                adaptive=not fixed_imbalance,
                refine=refine,
                options=o.settings(options),
                **shared,
            )
    # The launchers' files come first: they may yet refuse the mapping.
    for path, write in (rankfile, pm.write_rankfile), (hostfile, pm.write_hostfile):
        if path:
            write(path, result.assignment, machine)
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
        more["launch"] = launch_lines(machine, loaded.num_vertices, rankfile, hostfile)
        rows |= _launch_rows(more["launch"])
    report(result, rows, writing.as_json, output, loaded, **more)


def _launch_rows(lines: dict[str, str]) -> dict[str, str]:
    rows = {}
    for launcher, line in lines.items():
        rows[f"launch, {launcher}"] = f"{line} PROGRAM"
        if launcher == "Slurm":
            rows["binding"] = "the host file sets nodes only; --rankfile with mpirun sets cores too"
    return rows
