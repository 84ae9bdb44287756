"""Slurm's topology.yaml. It is kept as YAML's nodes, which are text and know their lines."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import yaml  # type: ignore[import-untyped]

from partmap.clusters.hosts import expand
from partmap.clusters.network import Network, Place
from partmap.io.text.source import Source

_LISTS = {"tree": "switches", "block": "blocks", "ring": "rings", "torus3d": "toruses"}
_KEYS = "topology", "cluster_default", "enable_one_node_select", "flat", *_LISTS


def read_yaml(source: Source, name: str | None) -> Network:
    # A comment in a legacy code page may decode to control characters, which YAML forbids.
    text = re.sub("[\x01-\x08\x0b-\x1f\x7f-\x9f]", "?", source.text.decode())
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise source.error(f"not valid YAML: {cause}", mark and mark.line + 1) from None
    if root is None:
        raise source.error("it defines no topology")
    kind, content = _kind(_chosen(_Value(source, root), name))
    network = Network(source.name)
    if kind == "flat":
        return network
    fields = content.fields([_LISTS[kind], *["block_sizes"] * (kind == "block")], _LISTS[kind])
    if (sizes := fields.get("block_sizes")) and sizes.text:
        network.set_block_sizes(sizes.place, sizes.text)
    for unit in fields[_LISTS[kind]].items():
        if kind == "torus3d":
            _add_torus(network, unit)
        else:
            _add(network, unit, "switch" if kind == "tree" else kind)
    network.children_first()
    return network


def _chosen(root: _Value, name: str | None) -> _Value:
    """The topology of this name, or the first that is the cluster's default, or else the first."""
    topologies = root.items()
    fields = [topology.fields(None, "topology") for topology in topologies]
    names = [own["topology"].text for own in fields]
    if name in names:
        return topologies[names.index(name)]
    marked = ["cluster_default" in own and own["cluster_default"].is_true for own in fields]
    at = marked.index(True) if any(marked) else 0
    if name is not None:
        root.place.source.warn(f"it lacks the partition's topology {name}; {names[at]} is used")
    elif len(topologies) > 1:
        root.place.source.warn(f"of its {len(topologies)} topologies, {names[at]} is used")
    return topologies[at]


def _kind(topology: _Value) -> tuple[str, _Value]:
    fields = topology.fields(_KEYS, "topology")
    # scontrol prints every kind: the unused ones as {}, and flat perhaps with its options.
    kinds = [key for key in _LISTS if key in fields and not fields[key].is_empty]
    if flat := fields.get("flat"):
        kinds += ["flat"] * (not kinds if flat.node.id == "mapping" else flat.is_true)
    if len(kinds) != 1:
        raise topology.place.error(
            f"a topology must have exactly one of {', '.join(_LISTS)} and flat"
        )
    return kinds[0], fields[kinds[0]]


def _add(network: Network, unit: _Value, kind: str) -> None:
    fields = unit.fields((kind, "nodes", "children"), kind)
    nodes, children = (fields[k].text if k in fields else "" for k in ("nodes", "children"))
    network.add(unit.place, kind, fields[kind].text, nodes, children)


def _add_torus(network: Network, torus: _Value) -> None:
    fields = torus.fields(("name", "dims", "nodes", "regions", "placements"), "name", "dims")
    shape, regions = fields["dims"].triple(1), []
    if "regions" in fields and not fields["regions"].is_empty:
        keys = "anchor", "dims", "nodes"
        regions = [region.fields(keys, *keys[1:]) for region in fields["regions"].items()]
    if "nodes" in fields and fields["nodes"].text:
        if regions:
            raise torus.place.error("a torus may have nodes or regions, but not both")
        regions = [fields]
    nodes: dict[tuple[int, ...], str] = {}
    for region in regions:
        own = _region(region, shape)
        if own.keys() & nodes.keys():
            raise region["dims"].place.error("this region overlaps another")
        nodes |= own
    network.add(torus.place, "torus", fields["name"].text, ",".join(nodes.values()))
    network.locate(fields["name"].text, shape, np.array(list(nodes)))


def _region(region: dict[str, _Value], torus: tuple[int, ...]) -> dict[tuple[int, ...], str]:
    """The node at each coordinate of a box. Along the list of nodes, x varies fastest."""
    shape, place = region["dims"].triple(1), region["nodes"].place
    anchor = region["anchor"].triple(0) if "anchor" in region else (0, 0, 0)
    with place.source.blamed(place.line):
        nodes = expand(region["nodes"].text)
    if len(nodes) != math.prod(shape):
        raise place.error(f"{len(nodes)} nodes do not fill {'x'.join(map(str, shape))}")
    if (np.add(anchor, shape) > torus).any():
        raise region["dims"].place.error("this region reaches past the end of its torus")
    cells = np.transpose(np.unravel_index(np.arange(len(nodes)), shape, order="F")) + anchor
    return dict(zip(map(tuple, cells.tolist()), nodes, strict=True))


class _Value:
    def __init__(self, source: Source, node: Any) -> None:
        self.node, self.place = node, Place(source, node.start_mark.line + 1)

    def items(self) -> list[_Value]:
        if self.node.id != "sequence" or not self.node.value:
            raise self.place.error("expected a list, with - before each entry")
        return [_Value(self.place.source, node) for node in self.node.value]

    def fields(self, known: Collection[str] | None, *needed: str) -> dict[str, _Value]:
        fields = {}
        for pair in self.node.value if self.node.id == "mapping" else []:
            key, value = (_Value(self.place.source, node) for node in pair)
            if known is not None and key.text not in known:
                raise key.place.error(f"{key.text!r} is not read here; only {', '.join(known)}")
            if key.text in fields:
                raise key.place.error(f"{key.text}: is given twice")
            fields[key.text] = value
        for name in (name for name in needed if name not in fields):
            raise self.place.error(f"expected an entry with {name}:")
        return fields

    def triple(self, least: int) -> tuple[int, ...]:
        fields = self.fields(("x", "y", "z"), "x", "y", "z")
        texts = [fields[axis].text for axis in "xyz"]
        if not all(re.fullmatch("[0-9]{1,5}", text) and int(text) >= least for text in texts):
            raise self.place.error(f"x, y and z must be whole numbers from {least} to 99,999")
        return tuple(map(int, texts))

    @property
    def is_empty(self) -> bool:
        return self.node.value in ([], "", "null", "~")

    @property
    def text(self) -> str:
        """A single value, or a list of them joined by commas."""
        nodes = self.node.value if self.node.id == "sequence" else [self.node]
        if any(node.id != "scalar" for node in nodes):
            raise self.place.error("expected a name, a number or a list of them")
        return ",".join(node.value.strip() for node in nodes if node.value not in ("null", "~"))

    @property
    def is_true(self) -> bool:
        return self.text.lower() in ("true", "yes", "on", "y", "1")
