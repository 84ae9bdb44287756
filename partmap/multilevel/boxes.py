"""Cut a lattice into boxes, as an expert would by hand, or into near-boxes where none fit."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.multilevel.lattice import COMPLETE, CYCLE, Lattice
from partmap.tuning import presets


@dataclass(frozen=True)
class Boxes:
    lattice: Lattice
    weights: Array  # of all edges whose ends differ on exactly the axes of each bit mask

    @classmethod
    def of(cls, lattice: Lattice, graph: Csr) -> Boxes:
        rng, axes = np.random.default_rng(0), len(lattice.shape)
        arcs = np.arange(len(graph.adjncy))
        arcs = (
            arcs
            if len(arcs) <= presets.BOX_SAMPLES
            else np.sort(rng.choice(arcs, presets.BOX_SAMPLES))
        )
        tails = np.searchsorted(graph.xadj, arcs, side="right") - 1
        differs = lattice.coordinates(tails) != lattice.coordinates(graph.adjncy[arcs])
        return cls(
            lattice, np.bincount(2 ** np.arange(axes) @ differs, graph.edge_weights[arcs], 2**axes)
        )

    def inside(self, widths: Any) -> Any:
        """The weight that boxes with these sides leave uncut. Each may be an array of choices."""
        kept = []
        for width, side, kind in zip(widths, self.lattice.shape, self.lattice.kinds, strict=True):
            share = (
                (width - 1) / (side - 1)
                if kind == COMPLETE
                else (1 - 1 / width) * side / (side - (kind != CYCLE))
            )
            kept.append(np.where(width >= side, 1, share))
        masks = np.flatnonzero(self.weights).tolist()
        return sum(
            self.weights[m] * math.prod(f for i, f in enumerate(kept) if m >> i & 1) for m in masks
        )

    def nested(self, sizes: list[int], distances: Array) -> Array | None:
        """The PEs under the cheapest boxes in boxes whose sides divide, for an even hierarchy."""
        shape, spans = self.lattice.shape, np.cumprod([1, *sizes])
        divisors = [
            [d for d in range(1, min(side, spans[-2]) + 1) if side % d == 0] for side in shape
        ]
        boxes = np.array(list(itertools.product(*divisors)))
        volumes, gains = boxes.prod(axis=1), self.inside(boxes.T) + np.zeros(len(boxes))
        chains: list[tuple[float, list[Any]]] = [(0, [np.array(shape)])]
        for level in range(len(sizes) - 1, -1, -1):
            worth = float(distances[level]) - float(distances[max(0, level - 1)])
            best: dict[int, tuple[float, list[Any]]] = {}
            for gain, chain in chains:
                fits = (volumes <= spans[level]) & (volumes * sizes[level] >= chain[-1].prod())
                for i in np.flatnonzero(fits & ~(chain[-1] % boxes).any(axis=1)).tolist():
                    if i not in best or gain + worth * gains[i] > best[i][0]:
                        best[i] = gain + worth * gains[i], [*chain, boxes[i]]
            chains = sorted(best.values(), key=lambda pair: -pair[0])[: presets.BOX_CHAINS]
        if not chains:
            return None
        points, pes = self.lattice.coordinates(np.arange(math.prod(shape))), 0
        for span, (outer, inner) in zip(
            spans[-2::-1], itertools.pairwise(chains[0][1]), strict=True
        ):
            within = points % outer[:, None] // inner[:, None]
            pes = pes + span * np.ravel_multi_index(tuple(within), outer // inner)
        return np.asarray(pes, np.int32)

    def strips(self, vertices: Array, capacity: Array, count: int) -> list[Array]:
        """The most promising splits into runs along a path that snakes through strips.

        These are the stencil strips of von Kirchbach et al. Their long faces are flat.
        """
        points = self.lattice.coordinates(vertices)
        points -= points.min(axis=1, keepdims=True)
        sides, size, choices = points.max(axis=1) + 1, float(capacity.max()), []
        options = [
            np.unique([side // np.arange(1, side + 1), -(-side // np.arange(1, side + 1))])
            for side in sides
        ]
        for along in range(len(sides)):
            own = [
                o[(sides[i] <= size * o)] if i != along else o[:1] for i, o in enumerate(options)
            ]
            counts = np.array(np.meshgrid(*own, indexing="ij")).reshape(len(sides), -1)
            widths = sides[:, None] / counts
            length = size * sides[along] / widths.prod(axis=0)
            # A run that ends within a layer, or turns into the next strip, has more surface.
            widths[along] = np.minimum(length, sides[along]).clip(1)
            ragged = (
                (length % 1 > 0) * 1.0
                + (sides[:, None] % counts > 0).any(axis=0)
                + (sides[along] % length > 0)
            )
            value = self.inside(widths) * (1 - presets.RAGGED * ragged) * (length >= 1)
            choices += [
                (-value[i], along, counts[:, i].tolist()) for i in np.argsort(-value)[:count]
            ]
        ends = np.cumsum(capacity)
        runs = np.searchsorted(ends, np.arange(len(vertices)), side="right").astype(np.int32)
        return [
            runs[_snake(points, sides, along, counts)]
            for _, along, counts in sorted(choices)[:count]
        ]


def _snake(points: Array, sides: Array, along: int, counts: list[int]) -> Array:
    """Each point's place on the path, which turns at the end of each strip and row of strips."""
    across = [axis for axis in range(len(sides)) if axis != along]
    key = np.zeros(points.shape[1], np.int64)
    for axis in [*across, along]:
        count = sides[along] if axis == along else counts[axis]
        at = points[axis] * count // sides[axis]
        key = key * count + np.where(key & 1, count - 1 - at, at)
    places = np.empty(len(key), np.int64)
    places[np.argsort(key, kind="stable")] = np.arange(len(key))
    return places
