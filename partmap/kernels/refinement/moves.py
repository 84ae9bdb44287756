"""The bookkeeping that every local search shares: what a move gains, and making it.

Each vertex near a border keeps one link for each block it touches, with the weight of its edges
there. A gain then costs a look at the links and not at the edges, which matters at hubs.
"""

from __future__ import annotations

import mmap
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Anchors, Csr, ExtraWeights
from partmap.kernels.graphs.subgraphs import group
from partmap.kernels.jit import helper, kernel, subroutine, wide
from partmap.kernels.topology import UNIFORM, Topology, distance
from partmap.tuning import kernel_presets as tuned

_LINK = np.dtype([("block", np.int32), ("edges", np.int32), ("weight", np.float64)])
_VERTEX = np.dtype(
    [
        ("first", np.int64),
        ("links", np.int32),
        ("listed", np.bool_),
        ("fixed", np.bool_),
        ("is_cramped", np.bool_),
    ],
    align=True,
)
LISTED, LINKS_USED, ARCS_MOVED, WALKS = range(4)  # the fields of `State.counts`
_HUGE_PAGE = 2**21  # bytes
_NO_EXTRA = np.zeros((0, 0), np.int64), np.zeros((0, 0), np.int64), np.zeros(0)
_NO_ANCHORS = Anchors(np.zeros(0, np.int32), np.zeros(0))


class State(NamedTuple):
    graph: Csr
    topology: Topology
    blocks: Array  # of each vertex; changed in place
    room: Array  # capacity less load, of each block
    floor: Array  # the least load of each block
    most_room: Array  # its room at that load
    vertices: Array  # _VERTEX; "first" is 0 until the vertex's links are made
    links: Array  # _LINK
    border: Array  # the listed vertices: all on a border, and some that were
    counts: Array  # of listed vertices, links handed out, arcs that moves went over, and walks
    kinds: Array  # of each vertex; empty if any may enter any block
    allowed: Array  # for each kind, the blocks that it may enter
    extra: Array  # further weights, in no columns if there is but one
    extra_room: Array
    extra_scale: Array  # what makes each add up to as much as the first
    trail: Array  # marks and a queue for `stays_connected`; empty if blocks need not stay connected
    anchors: Anchors  # empty if moving a vertex costs nothing in itself

    def border_size(self) -> tuple[int, int]:
        """The listed vertices, and their arcs."""
        border, xadj = self.border[: self.counts[LISTED]], self.graph.xadj
        return len(border), int((xadj[border + 1] - xadj[border]).sum())


def new_state(
    graph: Csr,
    topology: Topology,
    blocks: Array,
    capacity: Array,
    fixed: Array | None = None,
    kinds: Array | None = None,
    allowed: Array | None = None,
    extra: ExtraWeights | None = None,
    connected: bool = False,
    floor: Array | None = None,
    anchors: Anchors | None = None,
    ghosts: int = 0,
) -> State:
    """Prepare to change `blocks` in place. `fixed` marks the vertices that must stay.

    The last vertices may be `ghosts`, which stay too, and never join the list of the border.
    """
    vertices = np.zeros(graph.n, _VERTEX)
    if fixed is not None:
        vertices["fixed"] = fixed
    if ghosts:
        vertices["fixed"][-ghosts:] = vertices["listed"][-ghosts:] = True
    # A vertex that outgrows its first links leaves them unused; `enlist` keeps them below half.
    most = min(len(graph.adjncy), graph.n * len(capacity))
    links = _reserved(most + min(tuned.FIRST_LINKS * graph.n, most // 2) + 1)
    border, counts = np.empty(graph.n, np.int32), np.array([0, 1, 0, 0], np.int64)
    if kinds is None or allowed is None:
        kinds, allowed = np.zeros(0, np.int32), np.zeros((0, 0), np.bool_)
    floor = np.zeros(len(capacity), np.int64) if floor is None else floor.copy()
    limits = capacity.copy(), floor, capacity - floor
    further: tuple[Array, Array, Array] = (
        _NO_EXTRA if extra is None else _further(graph, blocks, extra)
    )
    trail = np.zeros(graph.n + tuned.LONGEST_WALK if connected else 0, np.int64)
    rules = kinds, allowed, *further, trail
    lists = vertices, links, border, counts
    state = State(graph, topology, blocks, *limits, *lists, *rules, anchors or _NO_ANCHORS)
    _find_border(state, graph.n - ghosts)
    return state


def border_by_block(state: State) -> tuple[Array, Array]:
    """Where each block starts among the listed vertices, and those sorted by block."""
    border = state.border[: state.counts[LISTED]]
    starts, members = group(state.blocks[border], len(state.room))
    return starts, border[members]


def _reserved(links: int) -> Array:
    """Few are ever handed out. NumPy would ask for huge pages, which take memory all the same."""
    if links * _LINK.itemsize < _HUGE_PAGE:
        return np.empty(links, _LINK)
    return np.frombuffer(mmap.mmap(-1, links * _LINK.itemsize, access=mmap.ACCESS_COPY), _LINK)


def _further(graph: Csr, blocks: Array, extra: ExtraWeights) -> tuple[Array, Array, Array]:
    scale = max(1, graph.vertex_weights.sum()) / np.maximum(extra.loads.sum(axis=0), 1)
    return extra.loads, extra.room(blocks), scale


@helper
def _most_links(state: State, v: int) -> int:
    return min(state.graph.xadj[v + 1] - state.graph.xadj[v], len(state.room))


@helper
def _hand_out_links(state: State, v: int, count: int) -> None:
    vertex = state.vertices[v]
    vertex["first"], vertex["is_cramped"] = state.counts[LINKS_USED], count < _most_links(state, v)
    state.counts[LINKS_USED] += count


@helper
def _copy_link(state: State, source: int, target: int) -> None:
    old, new = state.links[source], state.links[target]
    new["block"], new["edges"], new["weight"] = old["block"], old["edges"], old["weight"]


@helper
def _add_link(state: State, v: int, block: int, weight: float) -> None:
    vertex = state.vertices[v]
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        link = state.links[i]
        if link["block"] == block:
            link["edges"] += 1
            link["weight"] += weight
            return
    if vertex["is_cramped"] and vertex["links"] == tuned.FIRST_LINKS:
        first = vertex["first"]
        _hand_out_links(state, v, _most_links(state, v))
        for i in range(tuned.FIRST_LINKS):
            _copy_link(state, first + i, vertex["first"] + i)
    link = state.links[vertex["first"] + vertex["links"]]
    link["block"], link["edges"], link["weight"] = block, 1, weight
    vertex["links"] += 1


@helper
def _drop_link(state: State, v: int, block: int, weight: float) -> None:
    vertex = state.vertices[v]
    i = vertex["first"]
    while state.links[i]["block"] != block:
        i += 1
    link = state.links[i]
    link["edges"] -= 1
    link["weight"] -= weight
    if link["edges"] == 0:
        vertex["links"] -= 1
        _copy_link(state, vertex["first"] + vertex["links"], i)


@helper
def enlist(state: State, v: int) -> None:
    """Put `v` on the border list, and make its links if it has none yet."""
    vertex = state.vertices[v]
    if not vertex["listed"]:
        vertex["listed"] = True
        state.border[state.counts[LISTED]] = v
        state.counts[LISTED] += 1
    if vertex["first"] == 0:
        xadj, adjncy, _, weights = state.graph
        most = _most_links(state, v)  # most vertices never need them all
        _hand_out_links(state, v, tuned.FIRST_LINKS if most >= 2 * tuned.FIRST_LINKS else most)
        for e in range(xadj[v], xadj[v + 1]):
            _add_link(state, v, wide(state.blocks[adjncy[e]]), weights[e])


@kernel
def _find_border(state: State, own: int) -> None:
    xadj, adjncy, loads, _ = state.graph
    for v in range(own):
        block = state.blocks[v]
        state.room[block] -= loads[v]
        for e in range(xadj[v], xadj[v + 1]):
            if state.blocks[adjncy[e]] != block:
                enlist(state, v)
                break


@helper
def is_inside(state: State, v: int) -> bool:
    """Whether a vertex that has its links touches no block but its own."""
    vertex = state.vertices[v]
    if vertex["links"] == 1:
        return state.links[vertex["first"]]["block"] == state.blocks[v]
    return vertex["links"] == 0


@helper
def copies_changed(state: State, u: int, source: int, target: int) -> tuple[bool, bool]:
    """If its neighbour moves: whether `u` is newly sent to `target`, and no more to `source`."""
    vertex, home = state.vertices[u], state.blocks[u]
    if vertex["first"] == 0:
        enlist(state, u)
    touches_target = is_last_edge = False
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        link = state.links[i]
        touches_target |= link["block"] == target
        is_last_edge |= (link["block"] == source) & (link["edges"] == 1)
    return home != target and not touches_target, home != source and is_last_edge


@helper
def prune_border(state: State) -> None:
    """Take the vertices that no longer touch another block off the list."""
    kept = 0
    for i in range(state.counts[LISTED]):
        v = wide(state.border[i])
        inside = is_inside(state, v)
        state.vertices[v]["listed"] = not inside
        state.border[kept] = v
        kept += not inside
    state.counts[LISTED] = kept


@helper
def may_enter(state: State, v: int, block: int) -> bool:
    return len(state.kinds) == 0 or state.allowed[state.kinds[v], block]


@helper
def fits_extra(state: State, v: int, block: int) -> bool:
    for j in range(state.extra.shape[1]):
        if state.extra_room[block, j] < state.extra[v, j] and state.extra[v, j] > 0:
            return False
    return True


@helper
def squared_shift(here: float, there: float, load: float) -> float:
    """How the squared excess of two blocks with this room changes when `load` goes over."""
    before = min(here, 0.0) ** 2 + min(there, 0.0) ** 2
    return min(here + load, 0.0) ** 2 + min(there - load, 0.0) ** 2 - before


@helper
def crowding(state: State, v: int, target: int) -> float:
    """What moving `v` adds to the blocks' squared excess, over all weights."""
    source, load = state.blocks[v], float(state.graph.vertex_weights[v])
    total = squared_shift(float(state.room[source]), float(state.room[target]), load)
    for j in range(state.extra.shape[1]):
        here, there = float(state.extra_room[source, j]), float(state.extra_room[target, j])
        total += squared_shift(here, there, float(state.extra[v, j])) * state.extra_scale[j] ** 2
    return total


@helper
def keeps_floor(state: State, v: int) -> bool:
    block, load = state.blocks[v], state.graph.vertex_weights[v]
    return state.room[block] + load <= state.most_room[block] or load == 0


@helper
def may_leave(state: State, v: int) -> bool:
    return keeps_floor(state, v) and stays_connected(state, v)


@helper
def stays_connected(state: State, v: int) -> bool:
    """Whether the block of `v` surely stays connected without it, where that is a rule."""
    return len(state.trail) == 0 or _has_way_round(
        state.graph.xadj, state.graph.adjncy, state.blocks, state.trail, state.counts, v
    )


@helper
def may_jump(state: State, v: int) -> bool:
    """Whether `v` may enter a block that it does not touch."""
    return len(state.trail) == 0 or state.graph.xadj[v] == state.graph.xadj[v + 1]


@subroutine
def _has_way_round(
    xadj: Array, adjncy: Array, blocks: Array, trail: Array, counts: Array, v: int
) -> bool:
    counts[WALKS] += 2
    wanted, seen, start, missing = counts[WALKS] - 1, counts[WALKS], len(blocks), -1
    for e in range(xadj[v], xadj[v + 1]):
        if blocks[adjncy[e]] == blocks[v]:
            trail[adjncy[e]], trail[start], missing = wanted, adjncy[e], missing + 1
    if missing <= 0:
        return True
    trail[v] = trail[trail[start]] = seen
    stop = start + 1
    while start < stop:
        for e in range(xadj[trail[start]], xadj[trail[start] + 1]):
            u = adjncy[e]
            if blocks[u] == blocks[v] and trail[u] != seen:
                missing -= trail[u] == wanted
                if missing == 0:
                    return True
                trail[u] = seen
                if stop < len(trail):
                    trail[stop], stop = u, stop + 1
        start += 1
    return False


@helper
def move(state: State, v: int, target: int) -> None:
    xadj, adjncy, loads, weights = state.graph
    source = wide(state.blocks[v])
    state.blocks[v] = target
    state.counts[ARCS_MOVED] += xadj[v + 1] - xadj[v]
    state.room[source] += loads[v]
    state.room[target] -= loads[v]
    for j in range(state.extra.shape[1]):
        state.extra_room[source, j] += state.extra[v, j]
        state.extra_room[target, j] -= state.extra[v, j]
    for e in range(xadj[v], xadj[v + 1]):
        u = wide(adjncy[e])
        if state.vertices[u]["first"] != 0:
            _drop_link(state, u, source, weights[e])
            _add_link(state, u, target, weights[e])
        if not state.vertices[u]["listed"]:
            enlist(state, u)


@helper
def tie_at(state: State, v: int, block: int) -> float:
    """What having moved `v` to `block` would cost."""
    homes, ties = state.anchors
    return ties[v] * distance(state.topology, block, wide(homes[v])) if len(ties) else 0.0


@helper
def cost_at(state: State, v: int, block: int) -> float:
    """What the edges and the tie of `v` would cost with `v` in `block`."""
    vertex = state.vertices[v]
    cost = tie_at(state, v, block)
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        link = state.links[i]
        cost += link["weight"] * distance(state.topology, block, wide(link["block"]))
    return cost


@helper
def best_move(state: State, v: int, room: Array, rank: Array) -> tuple[int, float]:
    """The best block that `v` touches and may enter, or -1, and the gain of going there.

    A block may be entered if it has `room`, or if `rank` is given and puts it before v's own.
    """
    vertex = state.vertices[v]
    first, stop = vertex["first"], vertex["first"] + vertex["links"]
    source, load = wide(state.blocks[v]), state.graph.vertex_weights[v]
    uniform = state.topology.kind == UNIFORM
    stay = least = 0.0
    for i in range(first, stop):
        least += state.links[i]["weight"]
        if state.links[i]["block"] == source:
            stay = -state.links[i]["weight"]
    # With real distances each candidate costs a pass over the links, so a hub tries its heavy ones.
    least = least / (stop - first) if stop - first > tuned.MOST_CANDIDATES and not uniform else -1.0
    best, lowest, tried = -1, np.inf, 0
    for i in range(first, stop):
        block, weight = wide(state.links[i]["block"]), state.links[i]["weight"]
        if block == source or weight < least or not may_enter(state, v, block):
            continue
        if room[block] < load and not (len(rank) and rank[block] < rank[source]):
            continue
        if not fits_extra(state, v, block):
            continue
        cost = tie_at(state, v, block) - weight if uniform else cost_at(state, v, block)
        if cost < lowest or (cost == lowest and room[block] > room[best]):
            best, lowest = block, cost
        tried += not uniform
        if tried == tuned.MOST_CANDIDATES:
            break
    stay = stay + tie_at(state, v, source) if uniform or best < 0 else cost_at(state, v, source)
    return best, stay - lowest
