"""Run what a sweep still lacks, and store each run as it ends."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import math
import os
import re
import zlib
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from partmap.adapters import Adapter, registry
from partmap.bench.lanes import Case, Lane, Run
from partmap.bench.monitor import environment
from partmap.bench.records import Record, append_record, has_result, key_of, read_records
from partmap.bench.sweep import Sweep
from partmap.errors import InputError, warn
from partmap.graph import Graph, as_graph, is_unit
from partmap.io.assignments import write_assignment
from partmap.io.graphs.formats import check_readable, read_graph
from partmap.io.text.output import check_outputs, unwritable
from partmap.io.text.source import PathLike
from partmap.io.traces import write_trace
from partmap.scheduler.engine import Progress
from partmap.scheduler.runners import runner_for
from partmap.scheduler.task import Task


def run(
    sweep: Sweep,
    path: PathLike | None = None,
    *,
    executor: Any = None,
    progress: Progress | None = None,
    keep: PathLike | None = None,
    retry: bool = False,
) -> list[Record]:
    """Run what a sweep still lacks, scoring every entrant's assignment with our metrics.

    Parameters
    ----------
    sweep : Sweep
    path : path, optional
        Each record is added to this file as its run ends. Runs found there are not repeated,
        unless they timed out and the sweep now gives them longer.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs several at once. Times then depend on what shares a node.
    progress : callable, optional
        Called with the number of runs that are done and their total.
    keep : path, optional
        A folder for each run's assignment and trace. The record's ``assignment`` and ``trace``
        are their paths, relative to the folder of `path`.
    retry : bool
        Repeat the runs in `path` that gave no result.

    Returns
    -------
    list of dict
        The sweep's records, in its order. ``status`` is ``"ok"``, ``"unbalanced"``,
        ``"timeout"``, ``"crashed"`` or ``"unsupported"``.
    """
    graphs = sweep.named_graphs()
    environment()  # fails now if the extra is missing
    files = [source for source in graphs.values() if isinstance(source, str | os.PathLike)]
    check_outputs([path], files)
    for file in files:
        check_readable(file)
    axes: list[Sequence[Any]] = [sweep.targets(), sweep._bounds(), sweep.seeds, sweep.threads]
    axes.append(sweep.checked_entrants())
    known = {key_of(r): r for r in (read_records(path) if path and os.path.exists(path) else [])}
    if keep is not None:
        _make_folder(keep)
    records: list[Record] = []
    total = len(graphs) * math.prod(map(len, axes))
    for name, source in graphs.items():
        graph = _loaded(source)
        facts = _facts(name, graph)
        cases = [Case(facts, graph, sweep.timeout, *own) for own in itertools.product(*axes)]
        missing = [case for case in cases if not _is_done(case.header(), known, path, retry)]
        done = len(records) + len(cases) - len(missing)
        runs = _spread(missing, executor) if executor else _in_turn(missing)
        with contextlib.closing(runs):
            for count, finished in enumerate(runs, done + 1):
                record = finished.record | ({} if keep is None else _kept(finished, keep, path))
                known[key_of(record)] = record
                if path:
                    append_record(path, record)
                if progress:
                    progress(count, total)
        records += [known[key_of(case.header())] for case in cases]
    if keep is not None and (lost := sum(has_result(r) and "assignment" not in r for r in records)):
        warn(f"{lost} of the runs in {path} were made earlier, and their assignments not kept")
    return records


def _loaded(source: Any) -> Graph:
    if isinstance(source, str | os.PathLike):
        return read_graph(source)
    return as_graph(source() if isinstance(source, partial) else source)


def _in_turn(cases: list[Case]) -> Generator[Run, None, None]:
    """Entrants take turns on each graph, and only the one that is running has any processes."""
    turns: dict[tuple[str, int], list[Case]] = {}
    for case in cases:
        turns.setdefault((case.entrant.name, case.threads), []).append(case)
    for own in turns.values():
        with contextlib.closing(Lane(registry.registered())) as lane:
            yield from map(lane.measure, own)


def _spread(cases: list[Case], executor: Any) -> Generator[Run, None, None]:
    runner = runner_for(executor)
    try:
        for case in cases:
            runner.start(Task(partial(_alone, case, registry.registered()), label="a run"), 1)
        for _ in cases:
            finished = runner.wait(math.inf)
            assert finished is not None
            yield finished.result
    finally:
        runner.cancel()


def _alone(case: Case, adapters: list[Adapter]) -> Run:
    with contextlib.closing(Lane(adapters)) as lane:
        return lane.measure(case)


def _facts(name: str, graph: Graph) -> Record:
    checksum = 0
    for array in graph.xadj, graph.adjncy, graph.vertex_weights, graph.edge_weights:
        checksum = zlib.crc32(
            b"1" if is_unit(array) else np.ascontiguousarray(array).data, checksum
        )
    sizes = {"num_vertices": graph.num_vertices, "num_edges": graph.num_edges}
    return {"graph": name, "graph_checksum": checksum, **sizes}


def _is_done(header: Record, known: dict[Any, Record], path: PathLike | None, retry: bool) -> bool:
    if (record := known.get(key_of(header))) is None:
        return False
    is_alike = record.get("settings") == header["settings"]
    if has_result(record) and not is_alike:
        raise InputError(f"{path} has runs of {header['entrant']} with other settings; rename it")
    # Older records do not say what their limit was.
    before = (record["timeout"] or math.inf) if "timeout" in record else 0
    has_longer = (header["timeout"] or math.inf) > before
    is_due = retry or not is_alike or (record["status"] == "timeout" and has_longer)
    return has_result(record) or not is_due


def _make_folder(folder: PathLike) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    check_outputs([Path(folder, "run")], [])


def _kept(finished: Run, folder: PathLike, path: PathLike | None) -> Record:
    """Write a run's files, and return the entries of its record that name them."""
    record, answer = finished
    if answer is None:
        return {}
    words = f"{record['graph'][-60:]}-{record['entrant'][:40]}-k{record['k']}-s{record['seed']}"
    digest = hashlib.blake2s(repr(key_of(record)).encode(), digest_size=5).hexdigest()
    stem = re.sub(r"[^\w+.-]", "_", words, flags=re.ASCII).lstrip(".-") + f"-{digest}"
    files = {"assignment": Path(folder, f"{stem}.part")}
    write_assignment(files["assignment"], answer.assignment)
    if answer.trace:
        files["trace"] = Path(folder, f"{stem}.json")
        write_trace(files["trace"], answer.trace)
    start = Path(path).parent if path else Path()
    return {key: os.path.relpath(file, start) for key, file in files.items()}
