"""``partmap bench``."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.executors import open_executor
from partmap.cli.files import check_files
from partmap.cli.options import argument, option
from partmap.cli.printing import complain, progress_bar
from partmap.errors import InputError

_TABLES = {".csv": "csv", ".md": "markdown", ".tex": "latex", ".txt": "text"}


@dataclass
class Choices:
    machines: Annotated[
        list[str] | None,
        option(
            "A machine to map onto, such as 4:8:6, 4:8:6@1:2:4, mesh:4x8, torus:4x4 or a file. "
            "You may repeat this.",
            "--machine",
            "--hierarchy",
            metavar="M",
        ),
    ] = None
    k: Annotated[
        str | None, option("The numbers of blocks, for plain partitions.", "-k", metavar="LIST")
    ] = None
    entrants: Annotated[
        str | None,
        option(
            "What to compare: presets, methods, backends and peers (sharedmap, kahip-mapping, "
            "scotch-mapping), as in eco,core-tree+refine,metis+raw,sharedmap:eco.",
            metavar="LIST",
        ),
    ] = None
    seeds: Annotated[str | None, option("The seeds to run. Default: 0.", metavar="LIST")] = None
    threads: Annotated[
        str | None, option("The numbers of threads to run on. Default: 1.", metavar="LIST")
    ] = None
    imbalance: Annotated[
        float | None, option("The balance bound. Default: 0.03.", metavar="EPS")
    ] = None
    timeout: Annotated[
        float | None, option("Stop each run after this long.", metavar="SECONDS")
    ] = None

    def sweep(self, inputs: list[str]) -> "pm.bench.Sweep":
        """Flags replace what a TOML file says."""
        given: dict[str, Any] = {
            "machines": [*(self.machines or []), *(o.listed(self.k, "-k", int) or [])] or None,
            "entrants": o.listed(self.entrants, "--entrants", str),
            "seeds": o.listed(self.seeds, "--seeds", int),
            "threads": o.listed(self.threads, "--threads", int),
            "imbalance": self.imbalance,
            "timeout": self.timeout,
        }
        base: dict[str, Any] = {"graphs": inputs, "machines": [], "entrants": []}
        if len(inputs) == 1 and inputs[0].endswith(".toml"):
            base = vars(pm.bench.Sweep.from_toml(inputs[0]))
        return pm.bench.Sweep(
            **base | {key: value for key, value in given.items() if value is not None}
        )


def command(
    inputs: Annotated[
        list[str],
        argument(
            "The graphs, a sweep's .toml file, or .jsonl files of records to report on.", "FILES..."
        ),
    ],
    choices: Choices,
    output: Annotated[
        str | None,
        option(
            "Add a record of each run to this file. Runs that it already has are skipped.",
            "-o",
            "--output",
            metavar="FILE",
        ),
    ] = None,
    baseline: Annotated[str | None, option("Give ratios to this entrant.", metavar="NAME")] = None,
    tables: Annotated[
        list[str] | None,
        option(
            "Write the table as .csv, .md or .tex. You may repeat this.", "--table", metavar="FILE"
        ),
    ] = None,
    profile: Annotated[str | None, option("Draw a performance profile.", metavar="FILE")] = None,
    tradeoff: Annotated[str | None, option("Draw cost against time.", metavar="FILE")] = None,
    executor: o.Executor = None,
    as_json: o.Json = False,
) -> None:
    """Compare partitioners and mappers.

    Example: partmap bench *.graph --machine 4:8:6 --entrants eco,sharedmap:eco -o runs.jsonl
    """
    from partmap.checks import one_of
    from partmap.io.text.output import write_chunks
    from partmap.plot import canvas

    with open_executor(executor) as pool:
        check_files([output, *(tables or []), profile, tradeoff], [*inputs])
        formats = {
            path: _TABLES[one_of(Path(path).suffix, "table suffix", _TABLES)]
            for path in tables or []
        }
        for path in filter(None, (profile, tradeoff)):
            canvas.prepare(path)
        if all(path.endswith(".jsonl") for path in inputs):
            if output is not None or choices != Choices():
                raise InputError("records are only reported on; name graphs or a .toml to run more")
            records = [record for path in inputs for record in pm.bench.read_records(path)]
        else:
            records = _run(choices.sweep(inputs), output, baseline, pool)
    from partmap.bench.tables import headed_as_ratios

    rows = pm.bench.summarize(records, baseline)
    shown = headed_as_ratios(rows) if baseline else rows
    for path, format in formats.items():
        table = rows if format == "csv" else shown  # programs read a CSV's columns by name
        write_chunks(path, [pm.bench.format_table(table, format).encode()])
    if profile:
        canvas.save(pm.bench.plot_profile(records), profile)
    if tradeoff:
        canvas.save(pm.bench.plot_tradeoff(records, baseline), tradeoff)
    print(json.dumps({"summary": rows}) if as_json else pm.bench.format_table(shown).rstrip())


def _run(sweep: "pm.bench.Sweep", output: str | None, baseline: str | None, pool: Any) -> list[Any]:
    from partmap.bench.tables import label
    from partmap.checks import one_of

    if baseline is not None:
        vary = len(set(sweep.threads)) > 1
        names = [
            label(e.name, threads, vary)
            for e in sweep.checked_entrants()
            for threads in sweep.threads
        ]
        one_of(baseline, "baseline", names)
    with progress_bar("benchmarking") as progress:
        records = pm.bench.run(sweep, output, executor=pool, progress=progress)
    for error in dict.fromkeys(
        f"{r['entrant']} on {r['graph']}: {r['error']}" for r in records if "error" in r
    ):
        complain(f"warning: {error}")
    return records
