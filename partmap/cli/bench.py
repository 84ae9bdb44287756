"""``partmap bench``."""

import time
from dataclasses import dataclass
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.bench_report import Report
from partmap.cli.executors import open_executor
from partmap.cli.options import argument, option
from partmap.cli.printing import complain, progress_bar
from partmap.errors import InputError

_LOG_SECONDS = 10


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
        str | None, option("The balance bounds to run. Default: 0.03.", metavar="LIST")
    ] = None
    timeout: Annotated[
        float | None, option("Stop each run after this long.", metavar="SECONDS")
    ] = None

    def sweep(self, inputs: list[str]) -> "pm.bench.Sweep":
        """Flags, and graphs that follow a TOML file, replace what it says."""
        given: dict[str, Any] = {
            "machines": [*(self.machines or []), *(o.listed(self.k, "-k", int) or [])] or None,
            "entrants": o.listed(self.entrants, "--entrants", str),
            "seeds": o.listed(self.seeds, "--seeds", int),
            "threads": o.listed(self.threads, "--threads", int),
            "imbalance": o.listed(self.imbalance, "--imbalance", float),
            "timeout": self.timeout,
        }
        base: dict[str, Any] = {"graphs": inputs, "machines": [], "entrants": []}
        if inputs[0].endswith(".toml"):
            base, given["graphs"] = vars(pm.bench.Sweep.from_toml(inputs[0])), inputs[1:] or None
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
    keep: Annotated[
        str | None, option("Keep each run's assignment and trace here.", metavar="FOLDER")
    ] = None,
    retry: Annotated[
        bool, option("Repeat the runs in the output that gave no result.", "--retry")
    ] = False,
    *,
    report: Report,
    executor: o.Executor = None,
    as_json: o.Json = False,
) -> None:
    """Compare partitioners and mappers.

    Example: partmap bench *.graph --machine 4:8:6 --entrants eco,sharedmap:eco -o runs.jsonl
    """
    with open_executor(executor) as pool:
        report.check(output, inputs)
        if all(path.endswith(".jsonl") for path in inputs):
            if output or keep or retry or choices != Choices():
                raise InputError("records are only reported on; name graphs or a .toml to run more")
            records = [record for path in inputs for record in pm.bench.read_records(path)]
        else:
            sweep = choices.sweep(inputs)
            _check_baseline(sweep, report.baseline)
            records = _run(sweep, output, executor=pool, keep=keep, retry=retry)
    report.write(records, as_json)


def _check_baseline(sweep: "pm.bench.Sweep", baseline: str | None) -> None:
    from partmap.bench.tables import label
    from partmap.checks import one_of

    if baseline is not None:
        vary, entrants = len(set(sweep.threads)) > 1, sweep.checked_entrants()
        names = [label(own.name, threads, vary) for own in entrants for threads in sweep.threads]
        one_of(baseline, "baseline", names)


def _run(sweep: "pm.bench.Sweep", output: str | None, **options: Any) -> list[Any]:
    try:
        with progress_bar("benchmarking") as bar:
            records = pm.bench.run(sweep, output, progress=bar or _Log(), **options)
    except (KeyboardInterrupt, SystemExit):
        resume = f"the finished runs are in {output}, so run the same command again to resume"
        lost = "nothing was stored; with -o FILE, a sweep can be resumed"
        complain(f"interrupted; {resume if output else lost}")
        raise
    for error in dict.fromkeys(
        f"{r['entrant']} on {r['graph']}: {r['error']}" for r in records if "error" in r
    ):
        complain(f"warning: {error}")
    return records


class _Log:
    """Progress as lines, for a log. It tells of the first run, the last, and some in between."""

    def __init__(self) -> None:
        self._started, self._next = time.monotonic(), 0.0

    def __call__(self, done: int, total: int) -> None:
        if (seconds := time.monotonic() - self._started) >= self._next or done == total:
            complain(f"{done} of {total} runs done after {seconds:.0f} s")
            self._next = seconds + _LOG_SECONDS
