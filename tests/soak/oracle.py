"""What a result must be, worked out in plain Python and NetworkX."""

import math
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
from support import edges, greedy_fits, is_balanced

from partmap import BalanceWarning, InputWarning


def pieces(graph, blocks):
    whole = nx.empty_graph(graph.num_vertices)
    whole.add_edges_from((u, v) for u, v in edges(graph) if blocks[u] == blocks[v])
    return list(nx.connected_components(whole))


def is_connected(graph, blocks):
    home = {v: i for i, part in enumerate(pieces(graph, [0] * len(blocks))) for v in part}
    places = [(home[min(piece)], blocks[min(piece)]) for piece in pieces(graph, blocks)]
    return len(places) == len(set(places))


def volume(graph, blocks, distance=lambda a, b: 1):
    copies = {(a, blocks[b]) for u, v in edges(graph) for a, b in ((u, v), (v, u))}
    sizes = graph.vertex_sizes.tolist()
    return sum(sizes[v] * distance(blocks[v], b) for v, b in copies if b != blocks[v])


def weight_columns(graph, balance="weight"):
    weights = graph.degrees if balance == "degree" else graph.vertex_weights
    return [weights.tolist()] if weights.ndim == 1 else weights.T.tolist()


def check_metrics(result, graph, k, machine=None):
    blocks = result.assignment.tolist()
    assert len(blocks) == graph.num_vertices
    assert all(0 <= block < k for block in blocks)
    cut = [(u, v, w) for (u, v), w in edges(graph).items() if blocks[u] != blocks[v]]
    assert math.isclose(result.cut, sum(w for _, _, w in cut))
    assert result.pieces == len(pieces(graph, blocks))
    assert result.empty_blocks == k - len(set(blocks))
    assert math.isclose(result.total_volume, volume(graph, blocks))
    if machine is not None:
        table = machine.distance(np.arange(k)[:, None], np.arange(k)).tolist()
        cost = 2 * sum(w * table[blocks[u]][blocks[v]] for u, v, w in cut)
        assert math.isclose(result.cost, cost)
        assert math.isclose(result.volume_cost, volume(graph, blocks, lambda a, b: table[a][b]))


def check_balance(result, graph, shares, options, warnings):
    columns = weight_columns(graph, options.get("balance"))
    bounds = np.broadcast_to(options.get("imbalance", 0.03), len(columns)).tolist()
    fits = [
        is_balanced(c, result.assignment, shares, e) for c, e in zip(columns, bounds, strict=True)
    ]
    assert result.balanced == all(fits), "the verdict on balance is wrong"
    assert len(result.imbalances) == len(columns)
    said = [str(w.message) for w in warnings if w.category is BalanceWarning]
    assert ["because" in message for message in said] == [True] * (not result.balanced)
    assert all(w.category in (BalanceWarning, InputWarning) for w in warnings), warnings
    has_rules = any(options.get(key) is not None for key in ("fixed", "groups", "connected"))
    may_crowd = len(set(shares)) > 1 and not options.get("allow_empty")
    if len(columns) == 1 and not (has_rules or may_crowd) and options.get("repair", True):
        assert result.balanced or not greedy_fits(columns[0], shares, bounds[0]), "not balanced"


def check_rules(result, graph, shares, options):
    blocks, n = result.assignment.tolist(), graph.num_vertices
    fixed, groups = (
        [-1] * n if options.get(k) is None else list(options[k]) for k in ("fixed", "groups")
    )
    assert all(home in (-1, block) for home, block in zip(fixed, blocks, strict=True)), "fixed"
    units = defaultdict(list)
    for v, label in enumerate(groups):
        units[label if label >= 0 else ~v].append(v)
    assert all(len({blocks[v] for v in unit}) == 1 for unit in units.values()), "groups"
    assert not options.get("connected") or is_connected(graph, blocks), "connected"
    movable = sum(all(fixed[v] < 0 for v in unit) for unit in units.values())
    # To be connected, fixed vertices and groups take in the paths between them.
    has_paths = options.get("connected") and max([-1, *fixed, *groups]) >= 0
    is_ruled = options.get("repair", True) and not options.get("allow_empty") and not has_paths
    if is_ruled and movable >= len(shares):
        sizes = Counter(blocks)
        assert all(sizes[block] for block, share in enumerate(shares) if share), "an empty block"
    is_plain = set(weight_columns(graph, options.get("balance"))[0]) == {1} and len(units) == n
    if (
        is_ruled
        and is_plain
        and movable == n > len(shares)
        and graph.vertex_weights.ndim == 1
        and not options.get("connected")
    ):
        if any(0 < n * share < sum(shares) for share in shares):
            return  # the rule against empty blocks takes what others need
        least, sizes = options.get("least", 0.5), Counter(blocks)
        for block, share in enumerate(shares):
            target = n * share / sum(shares)
            assert sizes[block] >= min(least * target, math.floor(target)) - 1e-9, "below the floor"


def check_migration(result, graph, old):
    data = graph.vertex_sizes.tolist() if graph.has_vertex_sizes else weight_columns(graph)[0]
    sent = Counter()
    for before, after, amount in zip(old, result.assignment.tolist(), data, strict=True):
        if before not in (-1, after):
            sent[before, after] += amount
    told = {(sender, receiver): amount for sender, receiver, amount in result.transfers.tolist()}
    assert told.keys() == sent.keys()
    assert all(math.isclose(told[pair], sent[pair]) for pair in sent)
    assert math.isclose(result.migration_volume, sum(sent.values()))
    assert not result.balanced or result.least_migration <= result.migration_volume * (1 + 1e-9)
