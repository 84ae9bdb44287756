"""Ten kinds of graph. Of each, one is for tuning and the other is for the manual."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import partmap as pm


def scrambled(graph, seed=0):
    order = np.random.default_rng(seed).permutation(graph.num_vertices)
    return pm.Graph.from_scipy(graph.to_scipy()[order][:, order])


def stencil(shape):
    """Each point of a grid is joined to all 26 around it."""
    bands = [
        sparse.diags_array([1, 1, 1], offsets=[-1, 0, 1], shape=(s, s), dtype=int) for s in shape
    ]
    return pm.Graph.from_scipy(sparse.kron(sparse.kron(bands[0], bands[1]), bands[2], "coo"))


def communities(n, size, seed):
    """Planted groups of uneven size, numbered at random. A fifth of the edges go anywhere."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(size // 4, 7 * size // 4, n // size)
    group = np.repeat(np.arange(len(sizes)), sizes)
    tails = np.repeat(np.arange(len(group)), 6)
    heads = (sizes.cumsum() - sizes)[group[tails]] + rng.integers(sizes[group[tails]])
    heads = np.where(rng.random(len(tails)) < 0.2, rng.integers(len(group), size=len(tails)), heads)
    pairs = np.unique(np.sort(np.column_stack([tails, heads]), axis=1), axis=0)
    return pm.Graph.from_edges(rng.permutation(len(group))[pairs], num_vertices=len(group))


def weighted(n, dimensions, seed):
    """Points joined where they are close, with vertex and edge weights from 1 to 10."""
    rng = np.random.default_rng(seed)
    upper = sparse.triu(pm.generate.geometric(n, dimensions=dimensions, seed=seed).to_scipy())
    upper.data = rng.integers(1, 11, upper.nnz)
    return pm.Graph.from_scipy(upper, rng.integers(1, 11, n))


def roads(n, seed=0):
    """Planar and connected, with 1.4 edges a vertex, as a road network has."""
    full, rng = pm.generate.delaunay(n, seed=seed), np.random.default_rng(seed)
    edges = sparse.triu(full.to_scipy())
    lengths = np.linalg.norm(full.coordinates[edges.row] - full.coordinates[edges.col], axis=1)
    tree = csgraph.minimum_spanning_tree(
        sparse.coo_array((lengths, edges.coords), edges.shape)
    ).tocoo()
    extra = rng.random(edges.nnz) < 0.2
    pairs = np.hstack([np.array(tree.coords), np.array(edges.coords)[:, extra]])
    graph = pm.Graph.from_edges(np.unique(pairs.T, axis=0), num_vertices=n)
    # Numbered by place, as map data is.
    order = np.lexsort([full.coordinates[:, 0], full.coordinates[:, 1] // 0.01])
    return pm.Graph.from_scipy(graph.to_scipy()[order][:, order])


def two_sided(buyers, goods, seed):
    """Each buyer has a few goods, whose popularity follows Zipf's law within each taste."""
    rng = np.random.default_rng(seed)
    tails = np.repeat(np.arange(buyers), rng.geometric(0.25, buyers))
    ranks = (goods ** rng.random(len(tails))).astype(int) - 1
    tastes = rng.integers(20, size=buyers)[tails] * (rng.random(len(tails)) < 0.6)
    pairs = np.column_stack([tails, buyers + (ranks + tastes * (goods // 20)) % goods])
    return pm.Graph.from_edges(np.unique(pairs, axis=0), num_vertices=buyers + goods)


def scrambled_grid(shape):
    return scrambled(pm.generate.grid(shape))


# A string names a file in the folder of graphs.
FAMILIES = {
    "2D mesh": ("4elt.graph", "crack.graph"),
    "3D mesh": ("wing.graph", "copter2.graph"),
    "scrambled grid": (partial(scrambled_grid, [44] * 3), partial(scrambled_grid, [70, 50, 40])),
    "27-point stencil": (partial(stencil, [28] * 3), partial(stencil, [48, 32, 20])),
    "Kronecker": (partial(pm.generate.kronecker, 14), partial(pm.generate.kronecker, 15, seed=1)),
    "social": ("astro-ph.graph", "wiki-Vote.txt"),
    "communities": (partial(communities, 25_000, 200, 0), partial(communities, 40_000, 120, 1)),
    "weighted": (partial(weighted, 30_000, 2, 0), partial(weighted, 50_000, 3, 1)),
    "roads": (partial(roads, 80_000), partial(roads, 110_000, 1)),
    "two-sided": (partial(two_sided, 30_000, 1500, 0), partial(two_sided, 40_000, 3000, 1)),
}
REAL = {
    "tuning": ("add20", "cs4", "memplus", "sydney", "wiki-crocodile"),
    "published": ("facebook-pages", "finan512", "hep-th", "power", "pubmed"),
}
HALVES = "tuning", "published"


def half(name, folder, pairs=FAMILIES):
    """The graph of each family in one of `HALVES`."""
    chosen = {family: pair[HALVES.index(name)] for family, pair in pairs.items()}
    return {
        family: pm.read_graph(folder / source) if isinstance(source, str) else source()
        for family, source in chosen.items()
    }
