"""The table of a paper: a row for each instance, and a column for each entrant."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from partmap.bench.records import Record, has_result
from partmap.bench.selecting import grouped
from partmap.bench.tables import (
    as_cell,
    by_entrant,
    headed_as_ratios,
    summarize,
    summary_rows,
    value_of,
)

_COLUMNS, _ROWS = 4, 36  # of entrants and instances in one tabular, which then fits on a page
_FOOT = "cost", "seconds", "cost_ratio", "time_ratio", "unbalanced", "failed", "unsupported"
_LEGEND = (
    r"Mean cost $\pm$ standard deviation over the seeds. The lowest of those that are always "
    r"balanced is bold. $^\dagger$Some runs were unbalanced. $^*$Some seeds have no result. "
    r"n/a: unsupported. The costs and times below the line are geometric means."
)


class _Row(NamedTuple):
    graph: str
    machine: str
    cells: list[str]


def latex_table(records: Sequence[Record], baseline: str | None = None) -> str:
    """Return LaTeX with each entrant's cost on each instance, and the means of `summarize` below.

    Each ε has a table of its own, and one that is too large for a page comes in parts.

    Parameters
    ----------
    records, baseline
        As for `summarize`.
    """
    summarize(records, baseline, by=["imbalance"])  # which checks both
    parts = [
        part
        for (bound,), own in grouped(records, ["imbalance"]).items()
        for part in _tabulars(own, baseline, bound)
    ]
    return "\\par\\medskip\n".join([*parts, f"{{\\footnotesize {_LEGEND}\\par}}\n"])


def _tabulars(records: list[Record], baseline: str | None, bound: float) -> Iterator[str]:
    entrants = by_entrant(records)
    rows, foot = _instances(entrants), _means(records, baseline)
    head = _Row(f"$\\varepsilon = {bound:g}$", "", [as_cell(name, "latex") for name in entrants])
    for first in range(0, len(entrants), _COLUMNS):
        columns = slice(first, first + _COLUMNS)
        for top in range(0, len(rows), _ROWS):
            blocks = [[head], rows[top : top + _ROWS]]
            if top + _ROWS >= len(rows):
                blocks.append(foot)
            start = f"\\noindent{{\\small\\begin{{tabular}}{{ll{'r' * len(head.cells[columns])}}}\n"
            lines = ["".join(_line(row, columns) for row in block) for block in blocks]
            yield "\\hline\n".join([start, *lines, "\\end{tabular}}\n"])


def _line(row: _Row, columns: slice) -> str:
    return " & ".join([row.graph, row.machine, *row.cells[columns]]) + " \\\\\n"


def _instances(entrants: dict[str, dict[Any, Record]]) -> list[_Row]:
    runs: dict[tuple[Any, ...], dict[str, list[Record]]] = {}
    for name, group in entrants.items():
        for record in group.values():
            key = tuple(map(record.get, ("graph", "machine", "graph_checksum", "machine_checksum")))
            runs.setdefault(key, {entrant: [] for entrant in entrants})[name].append(record)
    rows, seen = [], Counter[tuple[str, str]]()
    for (graph, machine, *_), own in runs.items():
        seeds = len({run["seed"] for some in own.values() for run in some})
        sound = [_mean(some) for some in own.values() if _is_sound(some, seeds)]
        seen[graph, machine] += 1
        twin = f" ({seen[graph, machine]})" * (seen[graph, machine] > 1)  # unlike but for the name
        cells = [_cost_cell(some, seeds, min(sound, default=None)) for some in own.values()]
        rows.append(_Row(as_cell(f"{graph}{twin}", "latex"), as_cell(machine, "latex"), cells))
    return rows


def _is_sound(runs: list[Record], seeds: int) -> bool:
    return len(runs) == seeds and {run["status"] for run in runs} == {"ok"}


def _mean(runs: list[Record]) -> float:
    return statistics.fmean(value_of(run, "cost") for run in runs)


def _cost_cell(runs: list[Record], seeds: int, best: float | None) -> str:
    done, statuses = list(filter(has_result, runs)), {run["status"] for run in runs}
    if not done:
        return "--" if not runs else "n/a" if statuses == {"unsupported"} else "failed"
    mean = _mean(done)
    form = "{:,.0f}" if mean >= 1000 else "{:.1f}" if mean >= 10 else "{:.3g}"
    text = form.format(mean)
    text = f"\\textbf{{{text}}}" if _is_sound(runs, seeds) and mean == best else text
    if len(done) > 1:
        text += f" $\\pm$ {form.format(statistics.stdev(value_of(run, 'cost') for run in done))}"
    marks = "\\dagger" * ("unbalanced" in statuses) + "*" * (len(done) < seeds)
    return text + f"$^{{{marks}}}$" * bool(marks)


def _means(records: list[Record], baseline: str | None) -> list[_Row]:
    rows = list(summary_rows(by_entrant(records), baseline))
    rows = headed_as_ratios(rows) if baseline else rows
    return [
        _Row(name.replace("_", " "), "", [as_cell(row[name], "latex") for row in rows])
        for name in _FOOT
        if name in rows[0]
    ]
