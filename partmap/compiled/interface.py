"""Answer the three functions of partmap.h."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from partmap.api.mapping import map_graph
from partmap.api.partition import partition
from partmap.checks import MAX_PES, Array, first_true, id_array, one_of, whole_number
from partmap.compiled.questions import joined, joined_rows
from partmap.compiled.records import Record, Status
from partmap.compiled.seating import Seating, find_seating
from partmap.compiled.settings import Asker
from partmap.errors import BalanceWarning, InputError
from partmap.graph import Graph
from partmap.result import Result
from partmap.tuning import compiled

_OF_VERTICES = "vertex_weights", "vertex_sizes", "fixed", "groups"
ARRAYS = "xadj", "adjncy", "edge_weights", *_OF_VERTICES, "target_weights"
FIGURES = "cut", "cost", "total_volume", "max_volume", "imbalance", "lightest_block", "pieces"
FIGURES += "step_time", "migration_volume", "migration_time", "pays"  # type: ignore[assignment]


def options_in(pieces: list[Record]) -> dict[str, str]:
    """The options that were set, once it is sure that all ranks have made the same call."""
    calls = []
    for rank, piece in enumerate(pieces):
        if lost := piece.text("lost"):
            raise InputError(_on(rank, pieces) + lost)
        call = {name: piece.text(f"option {name}") for name in _names(piece, "option ")}
        calls.append((piece.text("function"), piece.number("k"), call))
        if calls[rank] != calls[0]:
            raise InputError(f"rank {rank} has another function, k or options than rank 0")
    return calls[0][2]


def answer(pieces: list[Record], asker: Asker) -> dict[str, Any]:
    settings, function, k = asker.settings, pieces[0].text("function"), pieces[0].number("k")
    graph, is_mapping = _graph(pieces, settings.base), function != "partmap_partition" and k == 0
    seating = _machine(asker) if is_mapping else Seating.plain(whole_number(k, "k", 1))
    shared = {"preset": settings.preset, "threads": asker.threads}
    shared |= {"objective": settings.objective or "cut", "step": settings.step, **settings.rules}
    shared["reproducible"] = "time_limit" not in shared
    shared["groups"] = joined(pieces, "array groups")
    if (fixed := joined(pieces, "array fixed")) is not None:
        shared["fixed"] = _pes(fixed, "fixed", settings.base, seating)
    if function == "partmap_rebalance":
        old = joined(pieces, "old")
        shared["initial"] = _pes(
            np.zeros(0) if old is None else old, "parts", settings.base, seating
        )
        if not {"steps", "migration_limit"} & shared.keys():
            shared.setdefault("migration", compiled.MIGRATION)
    else:  # one problem may serve for a first partition, and then for rebalancing
        shared |= dict.fromkeys(["migration", "migration_limit", "steps"])
    targets = pieces[0].array("array target_weights")
    if is_mapping and targets is not None:
        raise InputError("on a machine, the option speeds takes the place of target_weights")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BalanceWarning)
        if is_mapping:
            result = map_graph(graph, seating.machine, **shared)  # type: ignore[arg-type]
        else:
            result = partition(graph, k, target_weights=targets, **shared)  # type: ignore[arg-type]
    return _figures(result) | {
        "status": Status.ANSWERED if result.balanced else Status.UNBALANCED,
        "text": "; ".join(str(own.message) for own in caught if own.category is BalanceWarning),
        "parts": (seating.parts[result.assignment] + settings.base).astype(np.int32),
    }


def _machine(asker: Asker) -> Seating:
    if seating := find_seating(None, asker.settings.machine, asker.communicator, asker.launch):
        return seating
    raise InputError("there is no machine; set an option such as hierarchy, or a communicator")


def _pes(parts: Array, name: str, base: int, seating: Seating) -> Array:
    """-1 stands for no part. An old part may be one that is gone."""
    stop = base + (len(seating.parts) if name == "fixed" else MAX_PES)
    if (v := first_true((parts != -1) & ((parts < base) | (parts >= stop)))) is not None:
        raise InputError(
            f"{name} has {parts[v]} for vertex {v + base}, which is neither -1 nor a part; "
            f"parts count from {base}"
        )
    return seating.pes_of(id_array(np.where(parts < 0, -1, parts - base), name, MAX_PES, start=-1))


def _figures(result: Result) -> dict[str, Any]:
    return {name: float(value) for name in FIGURES if (value := getattr(result, name)) is not None}


def _graph(pieces: list[Record], base: int) -> Graph:
    n = sum(piece.number("count") for piece in pieces)
    loads = joined(pieces, "array vertex_weights")
    columns = max(1, len(loads) // max(1, n)) if loads is not None else 1
    rows = []
    for rank, piece in enumerate(pieces):
        try:
            _check_lengths(piece, pieces, columns)
        except InputError as error:
            raise InputError(_on(rank, pieces) + str(error)) from None
        xadj = piece.array("array xadj")
        rows.append((np.array([base]) if xadj is None else xadj, piece.array("array adjncy")))
    adjacency, loads = joined_rows(rows, base), None if loads is None else loads.reshape(n, columns)
    weights, sizes = joined(pieces, "array edge_weights"), joined(pieces, "array vertex_sizes")
    try:
        return Graph.from_csr(*adjacency, loads, weights, vertex_sizes=sizes)
    except InputError as error:
        raise InputError(f"{error}{' (counting from 0, not 1)' * base}") from None


def _check_lengths(piece: Record, pieces: list[Record], columns: int) -> None:
    """An array that any rank has must fit the vertices or arcs of every rank."""
    lengths = {
        one_of(name, "array", ARRAYS): len(piece.array(f"array {name}"))
        for name in _names(piece, "array ")
    }
    count = piece.number("count")
    wanted = dict.fromkeys(_OF_VERTICES, count) | {"vertex_weights": count * columns}
    wanted |= {"edge_weights": lengths.get("adjncy", 0)}
    if (count or "xadj" in lengths) and lengths.get("xadj", 0) != count + 1:
        raise InputError(
            f"xadj has {lengths.get('xadj', 0)} entries, but {count} vertices need {count + 1}"
        )
    for name, length in wanted.items():
        if lengths.get(name, 0) != length and any(f"array {name}" in own for own in pieces):
            raise InputError(f"{name} has {lengths.get(name, 0)} entries, and must have {length}")


def _names(piece: Record, sort: str) -> list[str]:
    return [name.removeprefix(sort) for name in piece if name.startswith(sort)]


def _on(rank: int, pieces: list[Record]) -> str:
    return f"on rank {rank}, " * (len(pieces) > 1)
