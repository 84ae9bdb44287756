"""``partmap copartition``."""

from collections import Counter
from string import ascii_lowercase
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.coupling import Coupling, Launching
from partmap.cli.files import Reading, check_files
from partmap.cli.options import argument, option
from partmap.cli.printing import number, progress_bar, report, understood
from partmap.cli.target import Target
from partmap.errors import InputError


def command(
    a: Annotated[str, argument("The first graph or mesh.", "A")],
    b: Annotated[str, argument("The second graph or mesh.", "B")],
    interedges: Annotated[
        str | None,
        argument(
            "A file whose rows have a vertex of A, a vertex of B and optionally a weight. Default: "
            "the cells of two meshes whose faces overlap.",
            "[INTEREDGES]",
        ),
    ] = None,
    *,
    parts: Annotated[str, option("The number of blocks of each graph.", metavar="16,64")],
    method: Annotated[
        str, option("The method: lean, naive, aware or projrepart.", metavar="M")
    ] = "lean",
    coupled_parts: Annotated[
        str | None, option("How many blocks share each interface.", metavar="6,16")
    ] = None,
    components: Annotated[
        list[str] | None,
        option("A further graph. These are named c, d and so on.", "--component", metavar="FILE"),
    ] = None,
    coupling: Coupling,
    target: Target,
    launching: Launching,
    imbalance: o.Imbalance = 0.05,
    preset: o.Preset = "eco",
    backend: o.Backend = None,
    threads: o.Threads = None,
    seed: o.Seed = 0,
    output: Annotated[
        str | None,
        option(
            "Write PREFIX.a.part, PREFIX.b.part and so on, PREFIX.exchanges.csv, and with a "
            "machine the files that place the ranks.",
            "-o",
            "--output",
            metavar="PREFIX",
        ),
    ] = None,
    as_json: o.Json = False,
    reading: Reading,
) -> None:
    """Partition coupled simulations together.

    Example: partmap copartition fluid.msh solid.msh --parts 16,64 -o run

    On a machine, or inside a job with --program, it also places the ranks of all codes.
    """
    paths = [a, b, *(components or [])]
    if len(paths) > len(ascii_lowercase):
        raise InputError("the command takes 26 graphs at most; partmap.copartition_many takes more")
    names = list(ascii_lowercase[: len(paths)])
    files, counts = coupling.files(names, interedges), o.listed(parts, "--parts", int) or []
    is_placed = target != Target() or launching != Launching()
    machine = target.build(sum(counts)) if is_placed else None
    launch_files = launching.files(output, machine, len(names))
    outputs = [f"{output}.{name}.part" for name in names] if output else []
    table = output and f"{output}.exchanges.csv"
    inputs = [*paths, *files.values(), *reading.files, *target.files]
    check_files([*outputs, table, *launch_files.values()], inputs)
    graphs = list(map(reading.read, paths))
    edges = coupling.interedges(dict(zip(names, paths, strict=True)), graphs, files)
    with progress_bar("co-partitioning") as progress:
        result = pm.copartition_many(
            graphs,
            edges,
            counts,
            method,
            imbalance,
            coupled_parts=o.listed(coupled_parts, "--coupled-parts", int),
            machine=machine,
            preset=preset,
            backend=backend,
            threads=threads,
            seed=seed,
            progress=progress,
        )
    lines = {}
    if machine and launch_files:  # these come first, as they may yet refuse the placement
        ranks = dict(zip(names, counts, strict=True))
        lines = launching.write(launch_files, result.pes, machine, ranks)
    for path, graph, blocks in zip(outputs, graphs, result.assignments, strict=False):
        pm.write_assignment(path, blocks, graph)
    if table:
        _write_exchanges(table, result, names, counts)
    rows: dict[str, str] = {}
    for name, graph in zip(names, graphs, strict=True):
        rows |= understood(graph, f"{name}: ")
    rows |= _summary(result, names) | (_placement(result, machine) if machine else {})
    rows |= {f"launch, {name}": line for name, line in lines.items()}
    if machine and not lines:
        rows["launch"] = "for a launch line, give -o, and name the nodes with --hosts"
    report(result, rows, as_json, readings=[g.reading for g in graphs], launch=lines)


def _write_exchanges(path: str, result: Any, names: list[str], counts: list[int]) -> None:
    """A rank counts through all codes, and a part through its own."""
    from partmap.io.text.output import write_lines

    lines = ["code,part,rank,other_code,other_part,other_rank,interedges,weight"]
    for i, part, j, other, interedges, weight in result.exchanges.tolist():
        ends = [f"{names[c]},{own},{sum(counts[:c]) + own}" for c, own in ((i, part), (j, other))]
        lines.append(f"{ends[0]},{ends[1]},{interedges},{weight:.15g}")
    write_lines(path, lines)


def _placement(result: "pm.CoupledResult", machine: "pm.Machine") -> dict[str, str]:
    cost, before = result.cost or 0, result.default_order_cost
    change = f", which is {cost / before:.1%} of the default order's" if before else ""
    return {"machine": f"{machine} ({machine.num_pes:,} PEs)", "cost": number(cost) + change}


def _summary(result: "pm.CoupledResult", names: list[str]) -> dict[str, str]:
    rows = {}
    for i, name in enumerate(names):
        rows[name] = f"cut {number(result.cuts[i])}, imbalance {result.imbalances[i]:.2%}"
        rows[f"{name}'s interface"] = (
            f"{result.interface_sizes[i]:,} vertices, cut {number(result.coupled_cuts[i])}, "
            f"imbalance {result.coupled_imbalances[i]:.2%}, {result.coupled_parts[i]} parts"
        )
    counts: Counter[str] = Counter()
    for i, _, j, _, count, _ in [] if result.exchanges is None else result.exchanges.tolist():
        counts[f"{names[i]} and {names[j]}"] += count
    rows["interedges"] = ", ".join(f"{count:,} between {pair}" for pair, count in counts.items())
    rows["coupling"] = f"totZ {result.totZ:,} messages, totV {number(result.totV)}"
    return rows | {"balanced": "yes" if result.balanced else "NO"}
