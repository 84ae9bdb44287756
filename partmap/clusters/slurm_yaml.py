"""Slurm's topology.yaml. It is kept as YAML's nodes, which are text and know their lines."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import yaml  # type: ignore[import-untyped]

from partmap.clusters.network import Network, Place
from partmap.io.text.source import Source

_KINDS = "tree", "block", "flat"


def read_yaml(source: Source) -> Network:
    # A comment in a legacy code page may decode to control characters, which YAML forbids.
    text = re.sub("[\x01-\x08\x0b-\x1f\x7f-\x9f]", "?", source.text.decode())
    try:
        root = yaml.compose(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise source.error(f"not valid YAML: {cause}", mark and mark.line + 1) from None
    if root is None:
        raise source.error("it defines no topology")
    chosen = _default(_Value(source, root))
    topology = chosen.fields(("topology", "cluster_default", *_KINDS), "topology")
    kinds = [key for key in _KINDS if key in topology and (key != "flat" or topology[key].is_true)]
    if len(kinds) != 1:
        raise chosen.place.error("a topology must have exactly one of tree, block and flat")
    network = Network(source.name)
    if kinds == ["tree"]:
        _add(network, topology["tree"].fields(["switches"], "switches")["switches"], "switch")
    elif kinds == ["block"]:
        block = topology["block"].fields(["blocks", "block_sizes"], "blocks")
        if (sizes := block.get("block_sizes")) and sizes.text:
            network.set_block_sizes(sizes.place, sizes.text)
        _add(network, block["blocks"], "block")
    network.children_first()
    return network


def _default(root: _Value) -> _Value:
    """The first topology that is marked as the cluster's default, or else the first."""
    topologies = root.items()
    fields = [topology.fields(None, "topology") for topology in topologies]
    marked = ["cluster_default" in own and own["cluster_default"].is_true for own in fields]
    at = marked.index(True) if any(marked) else 0
    if len(topologies) > 1:
        name = fields[at]["topology"].text
        root.place.source.warn(f"of its {len(topologies)} topologies, {name} is used")
    return topologies[at]


def _add(network: Network, units: _Value, kind: str) -> None:
    for unit in units.items():
        fields = unit.fields((kind, "nodes", "children"), kind)
        nodes, children = (fields[k].text if k in fields else "" for k in ("nodes", "children"))
        network.add(unit.place, fields[kind].text, nodes, children, is_block=kind == "block")


class _Value:
    def __init__(self, source: Source, node: Any) -> None:
        self.node, self.place = node, Place(source, node.start_mark.line + 1)

    def items(self) -> list[_Value]:
        if self.node.id != "sequence" or not self.node.value:
            raise self.place.error("expected a list, with - before each entry")
        return [_Value(self.place.source, node) for node in self.node.value]

    def fields(self, known: Collection[str] | None, needed: str) -> dict[str, _Value]:
        fields = {}
        for pair in self.node.value if self.node.id == "mapping" else []:
            key, value = (_Value(self.place.source, node) for node in pair)
            if known is not None and key.text not in known:
                raise key.place.error(f"{key.text!r} is not read here; only {', '.join(known)}")
            if key.text in fields:
                raise key.place.error(f"{key.text}: is given twice")
            fields[key.text] = value
        if needed not in fields:
            raise self.place.error(f"expected an entry with {needed}:")
        return fields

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
