"""METIS's functions for meshes give parts to both the elements and the nodes."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from partmap.checks import Array
from partmap.compiled.records import Record
from partmap.graph.arcs import run_starts, tails_of


def with_other_parts(mesh: Record, real: Record, base: int, parts: Array, is_ours: bool) -> Array:
    """The `parts` of the one kind, followed by those of the other, all counted from 0."""
    others = real.array("other part") - base  # a node in no element keeps the library's mark
    if is_ours:
        elements, nodes = tails_of(mesh.array("eptr") - base), mesh.array("eind") - base
        is_dual = mesh.text("function") == "METIS_PartMeshDual"
        members, voters = (nodes, elements) if is_dual else (elements, nodes)
        elected, winners = _commonest(members, parts[voters])
        others[elected] = winners
    return np.concatenate([parts, others])


def _commonest(members: Array, votes: Array) -> tuple[Array, Array]:
    """Each member, and the part with most of its votes. Lots decide ties, to keep the balance."""
    counts = csr_array((np.ones(len(votes)), (members, votes)))
    rows = tails_of(counts.indptr)
    order = np.lexsort([-counts.data - np.random.default_rng(0).random(len(rows)), rows])
    firsts = order[run_starts(rows[order])]
    return rows[firsts], counts.indices[firsts]
