"""Sequences of meshes whose load changes from step to step, as a solver's does."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree

import partmap as pm

STEPS, BLOCKS, HEAT = 20, 64, 8


class Stage(NamedTuple):
    graph: pm.Graph
    k: int
    parents: np.ndarray | None = None  # of each vertex, in the stage before
    lost: int | None = None  # a block of the stage before

    def carried(self, blocks):
        """The old blocks of its vertices. A lost block swaps numbers with the last."""
        blocks = blocks if self.parents is None else blocks[self.parents]
        if self.lost is None:
            return blocks
        return np.select([blocks == self.lost, blocks == self.k], [self.k, self.lost], blocks)


def _hot_region(n, dimensions, radius, seed):
    mesh = pm.generate.delaunay(n, dimensions=dimensions, seed=seed)
    points = mesh.coordinates / mesh.coordinates.max()
    for angle in np.arange(STEPS + 1) * 0.15:
        centre = 0.5 + 0.25 * np.array([np.cos(angle), np.sin(angle), 0])[:dimensions]
        is_hot = ((points - centre) ** 2).sum(axis=1) < radius**2
        yield Stage(mesh.replace(vertex_weights=np.where(is_hot, HEAT, 1)), BLOCKS)


def hot_2d(n):
    """A disc of eightfold weight circles in a triangle mesh."""
    return _hot_region(n, 2, 0.15, seed=0)


def hot_3d(n):
    """A ball of eightfold weight circles in a mesh of tetrahedra."""
    return _hot_region(n, 3, 0.22, seed=1)


def refining_front(n):
    """A curved front crosses a triangle mesh, and doubles it on the way."""
    rng = np.random.default_rng(2)
    points, parents = rng.random((n // 2, 2)), None
    for step in range(STEPS + 1):
        triangles = Delaunay(points).simplices
        edges = np.column_stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()])
        edges = np.unique(np.sort(edges), axis=0)
        yield Stage(pm.Graph.from_edges(edges), BLOCKS, parents)
        angles = rng.uniform(0, np.pi / 2, n // 2 // STEPS)
        radii = 0.3 + 0.03 * step + rng.uniform(0, 0.06, len(angles))
        added = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
        # A new vertex lies where its nearest old one does, as the children of a cell do.
        parents = np.append(np.arange(len(points)), KDTree(points).query(added)[1])
        points = np.vstack([points, added])


def lost_pes(n):
    """A triangle mesh loses one of its PEs in each step."""
    mesh, rng = pm.generate.delaunay(n, seed=3), np.random.default_rng(3)
    yield Stage(mesh, BLOCKS + STEPS)
    for k in range(BLOCKS + STEPS - 1, BLOCKS - 1, -1):
        yield Stage(mesh, k, lost=int(rng.integers(k + 1)))


SCENARIOS = {
    "hot region, 2D": hot_2d,
    "hot region, 3D": hot_3d,
    "refining front": refining_front,
    "PEs lost": lost_pes,
}
