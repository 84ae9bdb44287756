"""``partmap copartition``."""

from string import ascii_lowercase
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import Reading, check_files
from partmap.cli.options import argument, option
from partmap.cli.printing import number, progress_bar, report, understood
from partmap.errors import InputError


def command(
    a: Annotated[str, argument("The first graph or mesh.", "A")],
    b: Annotated[str, argument("The second graph or mesh.", "B")],
    interedges: Annotated[
        str | None,
        argument(
            "A file whose rows have a vertex of A, a vertex of B and optionally a weight.",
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
    tolerance: Annotated[
        float | None,
        option(
            "Couple the cells whose centres are this near, in place of a file of interedges.",
            metavar="D",
        ),
    ] = None,
    components: Annotated[
        list[str] | None,
        option("A further graph. These are named c, d and so on.", "--component", metavar="FILE"),
    ] = None,
    couplings: Annotated[
        list[str] | None,
        option(
            "The names of two graphs, and a file of their interedges.",
            "--coupling",
            metavar="b,c,FILE",
        ),
    ] = None,
    imbalance: o.Imbalance = 0.05,
    preset: o.Preset = "eco",
    backend: o.Backend = None,
    threads: o.Threads = None,
    seed: o.Seed = 0,
    output: Annotated[
        str | None,
        option("Write PREFIX.a.part, PREFIX.b.part and so on.", "-o", "--output", metavar="PREFIX"),
    ] = None,
    as_json: o.Json = False,
    reading: Reading,
) -> None:
    """Partition coupled simulations together.

    Example: partmap copartition fluid.graph solid.graph wall.txt --parts 16,64 -o run
    """
    paths = [a, b, *(components or [])]
    if len(paths) > len(ascii_lowercase):
        raise InputError("the command takes 26 graphs at most; partmap.copartition_many takes more")
    names = list(ascii_lowercase[: len(paths)])
    files = _couplings(names, ([f"a,b,{interedges}"] if interedges else []) + (couplings or []))
    if bool(files) == (tolerance is not None):
        raise InputError("give either a file of interedges, or --tolerance to find them")
    outputs = [f"{output}.{name}.part" for name in names] if output else []
    check_files([*outputs], [*paths, *files.values(), *reading.files])
    graphs = list(map(reading.read, paths))
    edges: dict[tuple[int, int], Any] = {
        (i, j): pm.read_interedges(file, graphs[i], graphs[j]) for (i, j), file in files.items()
    }
    if tolerance is not None:
        pairs = [(i, j) for j in range(len(graphs)) for i in range(j)]
        edges = {
            (i, j): pm.interedges_from_points(graphs[i], graphs[j], tolerance) for i, j in pairs
        }
    with progress_bar("co-partitioning") as progress:
        result = pm.copartition_many(
            graphs,
            edges,
            o.listed(parts, "--parts", int) or [],
            method,
            imbalance,
            coupled_parts=o.listed(coupled_parts, "--coupled-parts", int),
            preset=preset,
            backend=backend,
            threads=threads,
            seed=seed,
            progress=progress,
        )
    for path, graph, blocks in zip(outputs, graphs, result.assignments, strict=False):
        pm.write_assignment(path, blocks, graph)
    rows: dict[str, str] = {}
    for name, graph in zip(names, graphs, strict=True):
        rows |= understood(graph, f"{name}: ")
    report(result, rows | _summary(result, names), as_json, readings=[g.reading for g in graphs])


def _couplings(names: list[str], specs: list[str]) -> dict[tuple[int, int], str]:
    files = {}
    for spec in specs:
        first, second, file = [*spec.split(",", 2), "", ""][:3]
        if not (first in names and second in names and file):
            raise InputError(f"--coupling takes two of {', '.join(names)} and a file, not {spec!r}")
        if (pair := (names.index(first), names.index(second))) in files:
            raise InputError(f"{first} and {second} are coupled twice")
        files[pair] = file
    return files


def _summary(result: "pm.CoupledResult", names: list[str]) -> dict[str, str]:
    rows = {}
    for i, name in enumerate(names):
        rows[name] = f"cut {number(result.cuts[i])}, imbalance {result.imbalances[i]:.2%}"
        rows[f"{name}'s interface"] = (
            f"cut {number(result.coupled_cuts[i])}, imbalance {result.coupled_imbalances[i]:.2%}, "
            f"{result.coupled_parts[i]} parts"
        )
    rows["coupling"] = f"totZ {result.totZ:,} messages, totV {number(result.totV)}"
    return rows | {"balanced": "yes" if result.balanced else "NO"}
