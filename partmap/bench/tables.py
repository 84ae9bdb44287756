"""Geometric means of benchmark records, as tables."""

from __future__ import annotations

import csv
import io
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from partmap.bench.records import Record, instance_of
from partmap.checks import one_of
from partmap.errors import InputError
from partmap.io.text.output import as_text

FORMATS = ("text", "csv", "markdown", "latex")
_MEANS = ("cost", "seconds", "cpu_seconds", "peak_memory")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}


def by_entrant(records: Sequence[Record]) -> dict[str, dict[Any, Record]]:
    """Each entrant's records by instance. Its name tells its threads where those vary."""
    vary = len({record["threads"] for record in records}) > 1
    groups: dict[str, dict[Any, Record]] = defaultdict(dict)
    for record in records:
        groups[label(record["entrant"], record["threads"], vary)][instance_of(record)] = record
    return dict(groups)


def label(entrant: str, threads: int, threads_vary: bool) -> str:
    return f"{entrant}@{threads}" if threads_vary else entrant


def has_result(record: Record) -> bool:
    return record["status"] in ("ok", "unbalanced")


def value_of(record: Record, name: str) -> float:
    """Without a machine, the cost is the cut."""
    return record["cut"] if name == "cost" and record.get("cost") is None else record[name]


def summarize(records: Sequence[Record], baseline: str | None = None) -> list[dict[str, Any]]:
    """Return geometric means for each entrant.

    Parameters
    ----------
    records : sequence of dict
    baseline : str, optional
        An entrant, written ``name@threads`` if threads vary. Means are then of ratios to it, over
        the instances that both finished. Otherwise they are over those that all finished, not
        counting entrants that finished none.

    Returns
    -------
    list of dict
        With ``entrant``, ``runs``, ``compared``, ``cost``, ``seconds``, ``cpu_seconds``,
        ``peak_memory``, ``unbalanced`` and ``failed``. Unbalanced results are in the means;
        values of zero are not.
    """
    groups = by_entrant(records)
    if not groups:
        raise InputError("there are no records to sum up")
    done = {name: {i for i, r in group.items() if has_result(r)} for name, group in groups.items()}
    base = None if baseline is None else groups[one_of(baseline, "baseline", groups)]
    rivals = [done[baseline]] if baseline else [found for found in done.values() if found]
    rows = []
    for name, group in groups.items():
        common = done[name].intersection(*rivals)
        row: dict[str, Any] = {"entrant": name, "runs": len(group), "compared": len(common)}
        for mean in _MEANS:
            pairs = [
                (value_of(group[i], mean), value_of(base[i], mean) if base else 1) for i in common
            ]
            logs = [np.log(own / other) for own, other in pairs if own > 0 and other > 0]
            row[mean] = float(np.exp(np.mean(logs))) if logs else None
        row["unbalanced"] = sum(record["status"] == "unbalanced" for record in group.values())
        rows.append(row | {"failed": len(group) - len(done[name])})
    return rows


def headed_as_ratios(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The rows of `summarize` with a baseline, under headings that say what they hold."""
    headings = dict(zip(_MEANS, ("cost", "time", "cpu", "memory"), strict=True))
    return [{f"{headings[k]}_ratio" if k in headings else k: row[k] for k in row} for row in rows]


def format_table(rows: Sequence[dict[str, Any]], format: str = "text") -> str:
    """Return rows, such as those of `summarize`, as a table.

    Parameters
    ----------
    rows : sequence of dict
    format : {"text", "csv", "markdown", "latex"}
    """
    one_of(format, "table format", FORMATS)
    if format == "csv":
        text = io.StringIO()
        lines = [list(rows[0]), *(row.values() for row in rows)]
        safe = (
            [as_text(cell) if isinstance(cell, str) else cell for cell in line] for line in lines
        )
        csv.writer(text, lineterminator="\n").writerows(safe)
        return text.getvalue()
    cells = [[_cell(name.replace("_", " "), format) for name in rows[0]]]
    cells += [[_cell(value, format) for value in row.values()] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    left = [isinstance(value, str) for value in rows[0].values()]
    if format == "markdown":
        cells.insert(
            1,
            [
                "-" * (w - 1) + ("-" if is_left else ":")
                for w, is_left in zip(widths, left, strict=True)
            ],
        )
    padded = [
        [
            cell.ljust(w) if is_left else cell.rjust(w)
            for cell, w, is_left in zip(line, widths, left, strict=True)
        ]
        for line in cells
    ]
    if format == "latex":
        body = [" & ".join(line) + " \\\\\n" for line in padded]
        start = "\\begin{tabular}{" + "".join("l" if is_left else "r" for is_left in left) + "}\n"
        return "\\hline\n".join([start, body[0], "".join(body[1:]), "\\end{tabular}\n"])
    if format == "markdown":
        return "".join(f"| {' | '.join(line)} |\n" for line in padded)
    return "".join("  ".join(line).rstrip() + "\n" for line in padded)


def _cell(value: Any, format: str) -> str:
    if value is None:
        return "-"
    if not isinstance(value, str):
        return f"{value:,.0f}" if isinstance(value, int) or value >= 1000 else f"{value:.3f}"
    text = re.sub(r"[\x00-\x1f\x7f]", " ", value)
    if format == "latex":
        return re.sub(r"[\\~^<>|\[*&%$#_{}]", lambda m: _LATEX.get(m[0], f"\\{m[0]}"), text)
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text) if format == "markdown" else text
