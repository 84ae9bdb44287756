"""What the arguments of METIS's and ParMETIS's functions mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from partmap.adapters.metis_library import DEFAULT, OPTION_ORDERS
from partmap.checks import Array
from partmap.compiled.records import Record
from partmap.errors import CapabilityError, InputError
from partmap.graph import Graph
from partmap.migration import Migration

# METIS's own defaults, in thousandths: for k-way, and for bisection with one and several weights.
_KWAY_UFACTOR, _BISECTION_UFACTOR, _SEVERAL_WEIGHTS_UFACTOR = 30, 1, 10
_PARMETIS_IMBALANCE = 0.05
_REFINING_ITR = 1000  # which RefineKway uses in place of an argument
_BISECTION = 0  # METIS_PTYPE_RB
_VOLUME = 1  # METIS_OBJTYPE_VOL
_REBALANCING = "ParMETIS_V3_RefineKway", "ParMETIS_V3_AdaptiveRepart"


@dataclass(frozen=True)
class Question:
    library: str
    graph: Graph
    targets: Array  # a row for each part, and a column that adds up to 1 for each weight
    imbalances: Array  # of each weight: no part may hold more than 1 + this times its target
    base: int
    seed: int
    objective: str = "cut"
    connected: bool = False
    migration: Migration | None = None

    @property
    def k(self) -> int:
        return len(self.targets)


def question_of(pieces: list[Record]) -> Question:
    is_serial = pieces[0].text("function").startswith("METIS")
    return _of_metis(pieces[0]) if is_serial else _of_parmetis(pieces)


def _of_metis(record: Record) -> Question:
    options = _metis_options(record.array("options"))
    if options.get("minconn"):
        raise CapabilityError("partmap has nothing like the option MINCONN")
    base, function = int(options.get("numbering") == 1), record.text("function")
    ufactor = _KWAY_UFACTOR
    if "Recursive" in function or ("Mesh" in function and options.get("ptype") == _BISECTION):
        ufactor = _BISECTION_UFACTOR if record.number("ncon") == 1 else _SEVERAL_WEIGHTS_UFACTOR
    return Question(
        "METIS",
        _graph([record], base, record.array("vsize")),
        targets_of(record),
        _imbalances(record, options.get("ufactor", ufactor) / 1000),
        base,
        seed=abs(options.get("seed", 0)),
        objective="volume" if options.get("objtype") == _VOLUME else "cut",
        connected=options.get("contig") == 1,
    )


def _metis_options(slots: Array | None) -> dict[str, int]:
    """Those that are set. The last is NUMBERING, which in every release follows UFACTOR."""
    if slots is None:
        return {}
    (order,) = (own for own in OPTION_ORDERS.values() if own.index("ufactor") == len(slots) - 2)
    named = zip([*order[: len(slots) - 1], "numbering"], slots.tolist(), strict=True)
    return {name: value for name, value in named if value != DEFAULT}


def _of_parmetis(pieces: list[Record]) -> Question:
    first = pieces[0]
    base, is_rebalancing = first.number("numflag"), first.text("function") in _REBALANCING
    return Question(
        "ParMETIS",
        _graph(pieces, base),
        targets_of(first),
        _imbalances(first, _PARMETIS_IMBALANCE),
        base,
        seed=abs(first.number("seed")),
        migration=_migration(pieces, base) if is_rebalancing else None,
    )


def _migration(pieces: list[Record], base: int) -> Migration:
    """ParMETIS minimizes ``itr`` times the cut, plus the sizes of the vertices that move."""
    counts = [len(piece.array("xadj")) - 1 for piece in pieces]
    old, sizes, itr = joined(pieces, "old"), joined(pieces, "vsize"), pieces[0].array("itr")
    if old is None:
        old = np.repeat(np.arange(len(pieces)), counts)
    elif old.min() >= base:  # ParMETIS itself reads them from 0 even where all else is from 1
        old = old - base
    sizes = np.ones(sum(counts), np.int64) if sizes is None else sizes.astype(np.int64)
    return Migration(old, sizes, 1 / (_REFINING_ITR if itr is None else float(itr[0])))


def joined(pieces: list[Record], name: str) -> Array | None:
    """The arrays of all ranks, one after another."""
    arrays = [piece.array(name) for piece in pieces if name in piece]
    return None if not arrays else arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def joined_rows(rows: list[tuple[Array, Array | None]], base: int) -> tuple[Array, Array]:
    """The ``xadj`` and ``adjncy`` of the whole graph, from those of each rank."""
    for rank, (xadj, adjncy) in enumerate(rows):
        arcs = 0 if adjncy is None else len(adjncy)
        if xadj[0] != base or xadj[-1] != base + arcs:
            where = f"on rank {rank}, " * (len(rows) > 1)
            raise InputError(
                f"{where}xadj must run from {base} to {base + arcs}, as adjncy has {arcs} entries, "
                f"but runs from {xadj[0]} to {xadj[-1]}"
            )
    degrees = np.concatenate([[0], *(np.diff(xadj) for xadj, _ in rows)])
    lists = [adjncy for _, adjncy in rows if adjncy is not None]
    heads = np.concatenate(lists) if lists else np.zeros(0, np.int32)
    heads -= base
    return np.cumsum(degrees), heads


def _graph(pieces: list[Record], base: int, sizes: Array | None = None) -> Graph:
    xadj, adjncy = joined_rows([(own.array("xadj"), own.array("adjncy")) for own in pieces], base)
    loads = joined(pieces, "vwgt")
    loads = None if loads is None else loads.reshape(-1, pieces[0].number("ncon"))
    loads = loads if loads is None or loads.any() else np.ones_like(loads)  # as partmap does
    return Graph.from_csr(xadj, adjncy, loads, joined(pieces, "adjwgt"), vertex_sizes=sizes)


def targets_of(record: Record) -> Array:
    """Without vertex weights, all of a call's weights are the same one."""
    k, given = record.number("nparts"), record.array("tpwgts")
    shape = k, record.number("ncon")
    targets = np.ones(shape) if given is None else given.reshape(shape).astype(np.float64)
    is_even = np.ptp(targets, axis=0) <= 1e-5 * targets.mean(axis=0)  # as rounded floats are
    targets[:, is_even] = 1
    return (targets / targets.sum(axis=0))[:, : None if "vwgt" in record else 1]


def _imbalances(record: Record, default: float) -> Array:
    given = record.array("ubvec")
    if given is None:
        given = np.full(record.number("ncon"), 1 + default)
    each = (given.astype(np.float64) - 1).round(6)  # as a float, 1.03 is a little less
    return each if "vwgt" in record else each.min(keepdims=True)
