"""The tables and plots of ``partmap bench``."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import check_files
from partmap.cli.options import option
from partmap.errors import InputError, import_extra

_TABLES = {".csv": "csv", ".md": "markdown", ".tex": "latex", ".txt": "text"}
_AXES = "graph, machine, k, imbalance, entrant, seed or threads"
_MOST_PANELS = 24


@dataclass
class Report:
    baseline: Annotated[str | None, option("Give ratios to this entrant.", metavar="NAME")] = None
    only: Annotated[
        list[str] | None,
        option(
            f"Report only on these values of {_AXES}, as in k=16,64. You may repeat this.",
            metavar="WHAT=LIST",
        ),
    ] = None
    by: Annotated[
        str | None,
        option(f"Report apart for each {_AXES}. Default: for each imbalance.", metavar="LIST"),
    ] = None
    tables: Annotated[
        list[str] | None,
        option(
            "Write the table as .csv, .md or .tex. Without --by, a .tex has a row for each "
            "instance. You may repeat this.",
            "--table",
            metavar="FILE",
        ),
    ] = None
    profile: Annotated[str | None, option("Draw a performance profile.", metavar="FILE")] = None
    tradeoff: Annotated[str | None, option("Draw cost against time.", metavar="FILE")] = None

    def check(self, output: str | None, inputs: list[str]) -> None:
        """Before any long work."""
        from partmap.bench.selecting import AXES
        from partmap.checks import one_of
        from partmap.plot import canvas

        check_files([output, *(self.tables or []), self.profile, self.tradeoff], [*inputs])
        for path in self.tables or []:
            one_of(Path(path).suffix, "table suffix", _TABLES)
        for path in filter(None, (self.profile, self.tradeoff)):
            canvas.prepare(path)
        for axis in [*self._wanted(), *(o.listed(self.by, "--by", str) or [])]:
            one_of(axis, "thing to report by", AXES)

    def write(self, records: list[Any], as_json: bool) -> None:
        from partmap.bench.selecting import grouped
        from partmap.io.text.output import write_chunks

        records = pm.bench.select(records, **self._wanted())
        if self.only and self.baseline:
            entrants = {record["entrant"] for record in records}
            if not entrants & {self.baseline, self.baseline.rpartition("@")[0]}:
                raise InputError(f"--only has left no run of the baseline {self.baseline}")
        by = self._groups(records)
        rows = pm.bench.summarize(records, self.baseline, by=by)
        shown = self._shown(rows, records)
        for path in self.tables or []:
            format = _TABLES[Path(path).suffix]
            if format == "latex" and self.by is None:
                text = pm.bench.latex_table(records, self.baseline)
            else:  # programs read a CSV's columns by name
                text = pm.bench.format_table(rows if format == "csv" else shown, format)
            write_chunks(path, [text.encode()])
        if self.profile:
            _draw(self.profile, pm.bench.plot_profile, records, by)
        if self.tradeoff:
            plot = partial(pm.bench.plot_tradeoff, baseline=self.baseline)
            # A group that lacks the baseline has no ratios to draw.
            drawn = {tuple(row[axis] for axis in by) for row in rows if row["compared"]}
            own = [
                r for places, some in grouped(records, by).items() if places in drawn for r in some
            ]
            _draw(self.tradeoff, plot, own or records, by)
        print(json.dumps({"summary": rows}) if as_json else pm.bench.format_table(shown).rstrip())

    def _wanted(self) -> dict[str, list[str]]:
        wanted: dict[str, list[str]] = {}
        for text in self.only or []:
            axis, _, values = text.partition("=")
            if not values:
                raise InputError(f"--only takes a name and values, as in k=16,64, not {text!r}")
            wanted.setdefault(axis, []).extend(value.strip() for value in values.split(","))
        return wanted

    def _groups(self, records: list[Any]) -> list[str]:
        """Runs under unlike bounds are never pooled."""
        by = [axis for axis in o.listed(self.by, "--by", str) or [] if axis != "entrant"]
        is_unlike = len({record["imbalance_bound"] for record in records}) > 1
        return list(dict.fromkeys([*by, *["imbalance"] * is_unlike]))

    def _shown(self, rows: list[dict[str, Any]], records: list[Any]) -> list[dict[str, Any]]:
        """Without the columns that have nothing to tell."""
        from partmap.bench.tables import headed_as_ratios

        idle = [name for name in ("zeros", "unsupported") if not any(row[name] for row in rows)]
        idle += ["thread_use"] * all(record["threads"] == 1 for record in records)
        rows = [{name: row[name] for name in row if name not in idle} for row in rows]
        return headed_as_ratios(rows) if self.baseline else rows


def _draw(path: str, plot: Callable[..., Any], records: list[Any], by: list[str]) -> None:
    """A panel for each group."""
    from partmap.bench.plots import WIDTH, height_for
    from partmap.bench.selecting import grouped, title_of
    from partmap.plot import canvas

    groups, entrants = grouped(records, by), len(grouped(records, ["entrant", "threads"]))
    if len(groups) > _MOST_PANELS:
        raise InputError(f"{path} would have {len(groups)} panels; choose fewer with --only")
    size = WIDTH, height_for(entrants) * len(groups)
    figure = import_extra("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    for i, (places, own) in enumerate(groups.items(), 1):
        ax = plot(own, ax=figure.add_subplot(len(groups), 1, i))
        titles = canvas.literal(title_of(by, places)), ax.get_title()
        ax.set_title("\n".join(filter(None, titles)), fontsize="medium")
    canvas.save(ax, path)
