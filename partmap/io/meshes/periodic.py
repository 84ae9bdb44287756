"""Boundaries that only their names mark as periodic. A solver pairs those itself."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from partmap.checks import Array
from partmap.io.meshes.mesh import Mesh

_PERIODIC = re.compile(
    r"(?<!non)(?<!non[-_ ])(?<![a-z]a)(?<!\ba)(periodi|cyclic)|(?<![a-z])pbc", re.I
)
_PYFR = re.compile(r"periodic[ _-]([a-z0-9]+)[ _-][lr]", re.I)
_SAME_PLACE = 1e-6  # as a fraction of the mesh's size


def is_periodic(name: str) -> bool:
    return bool(_PERIODIC.search(name))


def doubts(names: Iterable[str]) -> list[str]:
    """The warning for those of a mesh's boundaries that sound periodic, and were not joined."""
    listed = ", ".join(sorted(set(filter(is_periodic, names)))[:8])
    cause = f"its boundaries {listed} are periodic by their names, but their faces were not joined"
    return [cause] * bool(listed)


def join(mesh: Mesh, boundaries: dict[str, Array]) -> None:
    """Pair the boundaries, each given by its nodes, that a shift carries onto each other."""
    paired = np.concatenate([np.zeros((0, 2), np.int64), *mesh.periodic])
    left = {name: nodes for name, nodes in boundaries.items() if not np.isin(nodes, paired).all()}
    # Format 2.2 may name a group and list none of its faces.
    unlisted = [name for name, nodes in boundaries.items() if not len(nodes) and not len(paired)]
    found = {}
    for a, b in itertools.combinations(list(left)[:100], 2):
        if (
            _pair_of(a) == _pair_of(b)
            and (images := _shifted(mesh.points, left[a], left[b])) is not None
        ):
            found[a, b] = np.column_stack([left[a], images])
    partners = Counter(name for pair in found for name in pair)
    for (a, b), nodes in found.items():
        if partners[a] == partners[b] == 1:
            mesh.periodic.append(nodes)
            del left[a], left[b]
    mesh.doubts += doubts([*left, *unlisted])


def _pair_of(name: str) -> str:
    return found[1].lower() if (found := _PYFR.fullmatch(name)) else ""


def _shifted(points: Array, nodes: Array, others: Array) -> Array | None:
    from scipy.spatial import KDTree

    if len(nodes) != len(others):
        return None
    here, there = (points[side] - points[side].mean(axis=0) for side in (nodes, others))
    gaps, images = KDTree(there).query(here)
    return others[images] if gaps.max() <= _SAME_PLACE * np.ptp(points, axis=0).max() else None
