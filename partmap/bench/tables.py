"""Geometric means of benchmark records, as tables."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

from partmap.bench.records import Record, has_result, instance_of
from partmap.bench.selecting import grouped
from partmap.checks import one_of
from partmap.errors import InputError, warn
from partmap.io.text.output import as_text

FORMATS = ("text", "csv", "markdown", "latex")
_MEANS = ("cost", "seconds", "cpu_seconds", "peak_memory")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}


def by_entrant(records: Sequence[Record], vary: bool = False) -> dict[str, dict[Any, Record]]:
    """Each entrant's records by instance. Its name tells its threads where those `vary`."""
    _warn_of_doubts(records)
    vary |= len({record["threads"] for record in records}) > 1
    groups: dict[str, dict[Any, Record]] = defaultdict(dict)
    for record in records:
        groups[label(record["entrant"], record["threads"], vary)][instance_of(record)] = record
    return dict(groups)


def _warn_of_doubts(records: Sequence[Record]) -> None:
    if len(bounds := sorted({record["imbalance_bound"] for record in records})) > 1:
        listed = ", ".join(f"{bound:g}" for bound in bounds)
        warn(f"runs with the imbalances {listed} are pooled; group by imbalance, or select one")
    for (name,), own in grouped(list(filter(has_result, records)), ["entrant"]).items():
        if any(record.get("settings") != own[0].get("settings") for record in own):
            warn(f"runs of {name} with unlike settings are pooled")
        if any(map(_was_repaired_though_raw, own)):
            warn(f"an older partmap repaired the runs of {name} on machines; make them again")


def _was_repaired_though_raw(record: Record) -> bool:
    settings = record.get("settings") or {}
    is_raw = settings.get("repair") is False and "backend" in settings and "preset" not in settings
    return is_raw and "k" not in record and record.get("cost") is not None


def label(entrant: str, threads: int, threads_vary: bool) -> str:
    return f"{entrant}@{threads}" if threads_vary else entrant


def value_of(record: Record, name: str) -> float:
    """Without a machine, the cost is the cut."""
    return record["cut"] if name == "cost" and record.get("cost") is None else record[name]


def summarize(
    records: Sequence[Record], baseline: str | None = None, *, by: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Return geometric means for each entrant.

    Parameters
    ----------
    records : sequence of dict
    baseline : str, optional
        An entrant, written ``name@threads`` if threads vary. Means are then of ratios to it, over
        the instances that both finished. Otherwise they are over those that all finished, not
        counting entrants that finished none.
    by : sequence of str
        Any of the things that `select` takes. Each group of runs then has rows of its own.

    Returns
    -------
    list of dict
        With ``entrant``, ``runs``, ``compared``, ``cost``, ``seconds``, ``cpu_seconds``,
        ``peak_memory``, ``unbalanced``, ``failed``, ``unsupported``, ``worst_imbalance``,
        ``thread_use`` and ``zeros``. Unbalanced results are in the means. ``zeros`` counts the
        instances on which a cost of zero made it necessary to add 1 to the costs compared.
    """
    if not records:
        raise InputError("there are no records to sum up")
    by = [axis for axis in ([by] if isinstance(by, str) else by) if axis != "entrant"]
    vary = len({record["threads"] for record in records}) > 1
    if baseline is not None:
        names = dict.fromkeys(label(r["entrant"], r["threads"], vary) for r in records)
        one_of(baseline, "baseline", names)
    return [
        dict(zip(by, places, strict=True)) | row
        for places, own in grouped(records, by).items()
        for row in summary_rows(by_entrant(own, vary), baseline)
    ]


def summary_rows(
    groups: dict[str, dict[Any, Record]], baseline: str | None
) -> Iterator[dict[str, Any]]:
    done = {
        name: {i: record for i, record in group.items() if has_result(record)}
        for name, group in groups.items()
    }
    rivals = [done.get(baseline, {})] if baseline else list(filter(None, done.values()))
    for name, group in groups.items():
        # For each instance, this entrant's run and then its rivals'.
        fields = [
            [record, *(rival[i] for rival in rivals)]
            for i, record in done[name].items()
            if all(i in rival for rival in rivals)
        ]
        row: dict[str, Any] = {"entrant": name, "runs": len(group), "compared": len(fields)}
        row |= {mean: _mean(fields, mean, baseline is not None) for mean in _MEANS}
        statuses = Counter(record["status"] for record in group.values())
        row["unbalanced"] = statuses["unbalanced"]
        row["failed"] = len(group) - len(done[name]) - statuses["unsupported"]
        row["unsupported"] = statuses["unsupported"]
        row["worst_imbalance"] = max(_known(done[name], "imbalance"), default=None)
        row["thread_use"] = fmean(uses) if (uses := _known(done[name], "thread_use")) else None
        yield row | {"zeros": sum(any(not value_of(r, "cost") for r in own) for own in fields)}


def _known(records: dict[Any, Record], name: str) -> list[float]:
    return [float(own[name]) for own in records.values() if own.get(name) is not None]


def _mean(fields: list[list[Record]], name: str, is_ratio: bool) -> float | None:
    """A time or a memory of zero was too small to measure, but a cost of zero is a true one."""
    logs = []
    for field in fields:
        values = [value_of(record, name) for record in field]
        if name == "cost" and not all(values):
            shift = min([1, *filter(None, values)])  # less where the weights are small fractions
            values = [value + shift for value in values]
        own, other = values[0], values[1] if is_ratio else 1
        if own > 0 and other > 0:
            logs.append(math.log(own / other))
    return math.exp(fmean(logs)) if logs else None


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
    cells = [[as_cell(name.replace("_", " "), format) for name in rows[0]]]
    cells += [[as_cell(value, format) for value in row.values()] for row in rows]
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


def as_cell(value: Any, format: str) -> str:
    if value is None:
        return "-"
    if not isinstance(value, str):
        return f"{value:,.0f}" if isinstance(value, int) or value >= 1000 else f"{value:.3f}"
    text = re.sub(r"[\x00-\x1f\x7f]", " ", value)
    if format == "latex":
        return re.sub(r"[\\~^<>|\[*&%$#_{}]", lambda m: _LATEX.get(m[0], f"\\{m[0]}"), text)
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text) if format == "markdown" else text
