"""Switches, blocks, rings and tori, however they were written down, as levels over hosts."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.clusters.hosts import expand, expand_labels, spelled_as
from partmap.errors import InputError, warn
from partmap.io.text.source import Source

Layers = list[list[list[str]]]
"""For each level, innermost first: hosts that each of its switches or blocks joins."""


class Place(NamedTuple):
    source: Source
    line: int

    def error(self, cause: str) -> InputError:
        return self.source.error(cause, self.line)


class _Unit(NamedTuple):
    place: Place
    nodes: list[str]
    children: list[str]
    shape: tuple[int, ...] = ()  # of a ring or a torus, if it is known where its nodes lie
    coordinates: Array | None = None  # a row for each node


@dataclass
class Network:
    """A tree of switches, a row of blocks, or separate rings or tori. With none it is flat."""

    name: str = ""
    units: dict[str, _Unit] = field(default_factory=dict)
    kind: str = "switch"  # or block, ring or torus
    block_sizes: list[int] = field(default_factory=list)

    def add(self, place: Place, kind: str, name: str, nodes: str, children: str = "") -> None:
        if name in self.units:
            raise place.error(f"{name} is defined twice")
        if self.units and kind != self.kind:
            raise place.error("it must define either switches or blocks, rings or tori, not a mix")
        if children and (nodes or kind != "switch"):
            raise place.error(f"{name} may have nodes or switches beneath it, but not both")
        with place.source.blamed(place.line):
            self.units[name] = _Unit(place, expand(nodes), expand_labels(children))
        self.kind = kind
        if kind == "ring":
            count = len(self.units[name].nodes)
            self.locate(name, (count,), np.arange(count)[:, None])

    def locate(self, name: str, shape: tuple[int, ...], coordinates: Array) -> None:
        """Say where the nodes of a ring or a torus lie."""
        self.units[name] = self.units[name]._replace(shape=shape, coordinates=coordinates)

    def set_block_sizes(self, place: Place, text: str) -> None:
        sizes = [int(size) if re.fullmatch("[0-9]{1,9}", size) else 0 for size in text.split(",")]
        ratios = {size / (sizes[0] or 1) for size in sizes}
        if not ratios <= {2**i for i in range(32)} or sizes != sorted(sizes):
            raise place.error(f"the block sizes {text} must rise by powers of two")
        self.block_sizes = sizes

    def hosts(self) -> list[str]:
        return list(dict.fromkeys(host for unit in self.units.values() for host in unit.nodes))

    def spelled(self, hosts: list[str]) -> Network:
        """With its nodes named as `hosts` has them."""
        names = spelled_as(self.hosts(), hosts)
        units = {
            key: unit._replace(nodes=[names[node] for node in unit.nodes])
            for key, unit in self.units.items()
        }
        return replace(self, units=units)

    def domains(self, hosts: list[str]) -> list[Array]:
        """Each host's domain on each level. Upper switches that share a child merge."""
        if not self.units:
            return []
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        leaves = self._leaves(hosts)
        numbers = {host: number for number, host in enumerate(hosts)}
        links, domains = [], []
        layers = {"switch": self._tree, "block": self._blocks}.get(self.kind, self._boxes)
        for layer in layers(leaves):
            links += [(numbers[group[0]], numbers[host]) for group in layer for host in group]
            ends = tuple(np.array(links, np.int64).reshape(-1, 2).T)
            joined = coo_array((np.ones(len(links)), ends), shape=(len(hosts),) * 2)
            domains.append(connected_components(joined, directed=False)[1])
        return domains

    def _leaves(self, hosts: list[str]) -> dict[str, list[str]]:
        """The hosts of each leaf. One that is cabled to several counts under the first."""
        wanted = set(hosts)
        cabled = {name: wanted.intersection(unit.nodes) for name, unit in self.units.items()}
        homes: dict[str, str] = {}
        # A leaf that holds all hosts, as on a management network, tells nothing about them.
        for name in sorted(cabled, key=lambda name: cabled[name] == wanted):
            homes |= dict.fromkeys(cabled[name].difference(homes), name)
        leaves: dict[str, list[str]] = {name: [] for name in cabled}
        for host in hosts:
            leaves[homes[host]].append(host)
        for name in (name for name in leaves if 0 < len(leaves[name]) < len(cabled[name])):
            host = min(cabled[name].difference(leaves[name]))
            cause = f"{host} is under both {homes[host]} and {name}; it counts under {homes[host]}"
            warn(str(self.units[name].place.error(cause)))
            break
        return leaves

    def _tree(self, leaves: dict[str, list[str]]) -> Layers:
        heights: dict[str, int] = {}
        hosts: dict[str, list[str]] = {}
        for name in self.children_first():
            children = self.units[name].children
            heights[name] = max((heights[child] + 1 for child in children), default=0)
            # One host stands for each child: all of its hosts are in one domain by then.
            hosts[name] = leaves[name] or [host for child in children for host in hosts[child][:1]]
        layers: Layers = [[] for _ in range(max(heights.values()) + 1)]
        for name, height in heights.items():
            layers[height].append(hosts[name])
        return layers

    def children_first(self) -> list[str]:
        """The switches from the leaves up. It raises if they make no tree."""
        for unit in self.units.values():
            for child in unit.children:
                if child not in self.units:
                    raise unit.place.error(f"the switch {child} is not defined")
        sorter = TopologicalSorter({name: unit.children for name, unit in self.units.items()})
        try:
            return list(sorter.static_order())
        except CycleError as error:
            name = error.args[1][0]
            raise self.units[name].place.error(f"the switch {name} is beneath itself") from None

    def _blocks(self, leaves: dict[str, list[str]]) -> Layers:
        """Consecutive blocks join into the larger sizes, or pair by pair if none are given."""
        blocks, sizes = list(leaves.values()), self.block_sizes
        spans = [size // sizes[0] for size in sizes]
        return [
            [
                [host for block in blocks[first : first + span] for host in block]
                for first in range(0, len(blocks), span)
            ]
            for span in spans or [2**i for i in range(len(blocks).bit_length())]
        ]

    def _boxes(self, leaves: dict[str, list[str]]) -> Layers:
        """A tree stands in for a ring or a torus: boxes of side 2, 4, 8, ..., and then all."""
        places = {name: _unwrapped(self.units[name], hosts) for name, hosts in leaves.items()}
        widest = max(int(rows.max(initial=0)) for rows in places.values())
        layers = []
        for halvings in range(1, max(1, widest.bit_length()) + 1):
            boxes = defaultdict(list)
            for name, hosts in leaves.items():
                for host, box in zip(hosts, (places[name] >> halvings).tolist(), strict=True):
                    boxes[name, *box].append(host)
            layers.append(list(boxes.values()))
        return layers


def _unwrapped(unit: _Unit, hosts: list[str]) -> Array:
    """The hosts' coordinates, counted from the end of their widest gap, since a job may wrap."""
    if unit.coordinates is None or not hosts:
        return np.zeros((len(hosts), 1), np.int64)
    rows = {node: row for row, node in enumerate(unit.nodes)}
    coordinates = unit.coordinates[[rows[host] for host in hosts]]
    for axis, length in enumerate(unit.shape):
        used = np.unique(coordinates[:, axis])
        start = used[np.diff(used, prepend=used[-1] - length).argmax()]
        coordinates[:, axis] = (coordinates[:, axis] - start) % length
    return coordinates
