"""Summaries, progress bars and the exit status."""

import contextlib
import json
import sys
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import typer

import partmap as pm
from partmap.cli.nodes import gpu_row

_MANY_COMPONENTS = 3
_PROSE = "bottleneck", "assuming", "payoff", "verdict", "binding"  # rows that are wrapped


def complain(message: str) -> None:
    print(f"partmap: {message}", file=sys.stderr)


def number(value: float) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:,.6g}" if value < 1e5 else f"{value:,.0f}"


def report(
    result: Any,
    rows: dict[str, str],
    as_json: bool,
    output: str | None = None,
    graph: "pm.Graph | None" = None,
    **more: Any,
) -> None:
    """Print the JSON or the summary, and exit with 3 if the result is not balanced."""
    if as_json:
        if graph is not None:
            more |= {"reading": graph.reading, "components": _count_components(graph)}
        if (transfers := getattr(result, "transfers", None)) is not None:
            names = transfers.dtype.names
            more["transfers"] = [dict(zip(names, row, strict=True)) for row in transfers.tolist()]
        print(json.dumps(result.to_dict() | more))
    else:
        sizes = f"{result.num_vertices:,} vertices, {result.num_edges:,} edges"
        threads = result.settings.get("threads")
        time = {"time": f"{result.seconds:.2f} s on {threads} thread{'s' * (threads != 1)}"}
        about = {"graph": sizes} | ({} if graph is None else understood(graph))
        verdict = getattr(result, "verdict", None)
        rows = about | rows | (time if threads else {}) | ({"verdict": verdict} if verdict else {})
        show(rows, to_stderr=output == "-")
    if not result.balanced:
        raise typer.Exit(3)


def understood(graph: "pm.Graph", prefix: str = "") -> dict[str, str]:
    """The summary's rows on how a file was read, and on the usual sign that it was misread."""
    from partmap.graph import recordings_of

    rows = {f"{prefix}read as": graph.reading} if graph.reading else {}
    if not recordings_of(graph) and (count := _count_components(graph)) >= _MANY_COMPONENTS:
        rows[f"{prefix}components"] = f"{count:,}; if you expect one, check how the file was read"
    return rows


def _count_components(graph: "pm.Graph") -> int:
    import numpy as np

    from partmap.kernels.graphs.borders import pieces_of

    return int(pieces_of(graph, np.zeros(graph.num_vertices, np.int32))[0])


def show(rows: dict[str, str], *, to_stderr: bool = False) -> None:
    width, file = max(map(len, rows)), sys.stderr if to_stderr else sys.stdout
    for name, value in rows.items():
        line = f"{name:<{width}}  {value}"
        if name in _PROSE:
            line = textwrap.fill(line, 100, subsequent_indent=" " * (width + 2))
        if "utf" not in (encoding := file.encoding or "utf-8").lower():
            line = line.replace("→", "->").encode(encoding, "replace").decode(encoding)
        print(line, file=file)


def quality(result: "pm.Result", machine: "pm.Machine | None", imbalance: Any) -> dict[str, str]:
    rows = (
        {"machine": f"{machine} ({machine.num_pes:,} PEs)"}
        if machine
        else {"blocks": f"{result.num_blocks:,}"}
    )
    rows |= gpu_row(machine)
    if result.cost is not None:
        rows["cost"] = number(result.cost)
    if result.cost is not None and (before := result.default_order_cost):
        change = f"this mapping costs {result.cost / before:.1%} of that"
        rows["default order"] = f"{number(before)}; {change}"
    rows["cut"] = number(result.cut)
    if result.level_cuts is not None and len(result.level_cuts) > 1:
        cuts = " : ".join(map(number, result.level_cuts))
        rows["cut by level"] = f"{cuts} (innermost first; each includes those after it)"
    total, most = number(result.total_volume), number(result.max_volume)
    rows["volume"] = f"{total} in all, {most} from the busiest block"
    verdict = "balanced" if result.balanced else "NOT BALANCED"
    if result.volume_cost is not None:
        rows["volume"] += f", {number(result.volume_cost)} priced by distance"
    rows["pieces"], rows["empty blocks"] = f"{result.pieces:,}", f"{result.empty_blocks:,}"
    rows["lightest block"] = f"{result.lightest_block:.1%} of its share"
    each = " / ".join(f"{value:.2%}" for value in result.imbalances)
    bounds = " / ".join(
        f"{100 * b:g}%" for b in (imbalance if isinstance(imbalance, list) else [imbalance])
    )
    rows["imbalance"] = f"{each}, bound {bounds}: {verdict}"
    return rows | _migration_rows(result) | _step_rows(result)


def _migration_rows(result: "pm.Result") -> dict[str, str]:
    if result.transfers is None:
        return {}
    moved, least = number(result.migration_volume or 0), number(result.least_migration or 0)
    count = len(result.transfers)
    text = f"{moved} in {count:,} transfer{'s' * (count != 1)}; balance forces {least}"
    return {"data moved": text} | ({"payoff": result.payoff} if result.payoff else {})


def _step_rows(result: "pm.Result") -> dict[str, str]:
    from partmap.units import shown

    assert result.step_time is not None and result.bottleneck and result.step_parts
    time = f"{shown(result.step_time, 's')} predicted"
    if before := result.default_order_time:
        time += f"; {shown(before, 's')} in the default order"
    rows = {"run time" if result.verdict else "step time": time, "bottleneck": result.bottleneck}
    return rows | (
        {"assuming": ", ".join(assumed)} if (assumed := result.step_parts.assumed) else {}
    )


@contextlib.contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None] | None]:
    """A callback that draws a bar, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    columns = (
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    screen = console.Console(stderr=True)
    with progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
