"""GML, GraphML and GEXF, which NetworkX reads."""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.errors import CapabilityError, import_extra
from partmap.graph import Graph
from partmap.io.graphs.arrays import Chosen
from partmap.io.graphs.columns import is_named_weight, may_be_weight
from partmap.io.text.source import Source


def read_gml(source: Source, columns: Chosen = None) -> Graph:
    def load(nx: Any) -> Any:
        # Without this key NetworkX refuses the repeated edges that other programs write.
        text = re.sub(
            r"(?m)(^|\s)graph\s*\[", r"\g<0> multigraph 1 ", source.text.decode(), count=1
        )
        graph = nx.parse_gml(text, label=None)
        names = {v: data["label"] for v, data in graph.nodes(data=True) if "label" in data}
        distinct = len(set(map(str, names.values()))) == len(graph) and "" not in names.values()
        return nx.relabel_nodes(graph, {v: str(s) for v, s in names.items()}) if distinct else graph

    return _read(source, "GML", load, columns)


def read_graphml(source: Source, columns: Chosen = None) -> Graph:
    if re.search(rb"<hyperedge\b", source.text):
        raise source.error("this GraphML file holds a hypergraph, not a graph")
    if len(re.findall(rb"<graph[\s>]", source.text)) > 1 + source.text.count(b'foldertype="group"'):
        raise source.error("this GraphML file holds several graphs, or nested ones; save just one")
    return _read(
        source, "GraphML", lambda nx: nx.read_graphml(_xml(source), force_multigraph=True), columns
    )


def read_gexf(source: Source, columns: Chosen = None) -> Graph:
    return _read(source, "GEXF", lambda nx: nx.read_gexf(_xml(source)), columns)


def _xml(source: Source) -> io.BytesIO:
    """Editors change a file's encoding and leave its declaration."""
    declared = re.match(rb"\s*<\?xml[^>]*>", text := source.text)
    if declared and source.guessed_encoding and b"utf" not in declared[0].lower():
        return io.BytesIO(source.raw)
    return io.BytesIO(text[declared.end() if declared else 0 :])


def _read(source: Source, kind: str, load: Callable[[Any], Any], columns: Chosen) -> Graph:
    try:
        nx = import_extra("networkx", "networkx")
    except CapabilityError as error:
        raise CapabilityError(f"{source.name}: it is {kind}, and {error}") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = load(nx)
    except MemoryError:
        raise
    except Exception as error:
        raise source.error(f"not valid {kind}: {str(error)[:200]}") from None
    edges = [data for *_, data in loaded.edges(data=True)]
    nodes = [data for _, data in loaded.nodes(data=True)]
    names = ("weight", "value") if columns is None else tuple(str(x).lower() for x in columns[2:])
    weight = _weight_key(edges, loaded.graph.get("edge_default"), names)
    if columns is not None and names and weight is None:
        raise source.error(f"its edges have no attribute {columns[2]!r}")
    load_key = _weight_key(nodes, loaded.graph.get("node_default"), ("weight",))
    with source.blamed():
        graph = Graph.from_networkx(loaded, weight=weight, vertex_weight=load_key)
    source.fields = {key: partial(_values, nodes, key) for key in _numeric(nodes)}
    # Nodes have many figures for drawing them, so only those named like a weight are pointed out.
    source.ledger.enter(
        "node attribute",
        source.fields if not (load_key or source.wanted) else (),
        harmless=lambda name: name.lower() == "value" or not is_named_weight(name),
        remedy="--vertex-weights {} uses it",
    )
    source.ledger.enter(
        "edge attribute",
        _numeric(edges) if not weight and columns is None else (),
        harmless=lambda name: not may_be_weight(name),
        remedy="--columns source,target,{} makes it the weight",
    )
    graph = graph.replace(labels=_labels(list(map(str, loaded))))
    graph.reading = kind + (f", edge weight {weight}" if weight else ", no edge weights")
    graph.reading += f", vertex weight {load_key}" if load_key else ""
    return graph


def _weight_key(items: list[dict[str, Any]], defaults: Any, names: tuple[str, ...]) -> str | None:
    """The attribute that weighs these items. Its default is filled in, and text made a number."""
    defaults = defaults if isinstance(defaults, dict) else {}
    keys = sorted(set(defaults).union(*items), key=str, reverse=True)
    key = next((key for name in names for key in keys if str(key).lower() == name), None)
    for data in items if key else []:
        if isinstance(value := data.setdefault(key or "", defaults.get(key, 1)), str):
            with contextlib.suppress(ValueError):
                data[key or ""] = float(value)
    return key


def _numeric(items: list[dict[str, Any]]) -> list[str]:
    keys = (key for data in items for key, value in data.items() if type(value) in (int, float))
    return list(dict.fromkeys(map(str, keys)))


def _values(nodes: list[dict[str, Any]], key: str) -> Array:
    values = (data.get(key) for data in nodes)
    return np.array([x if isinstance(x, int | float) else np.nan for x in values], float)


def _labels(names: list[str]) -> Array:
    if all(re.fullmatch(r"0|[1-9][0-9]{0,17}", name) for name in names):
        return np.array(list(map(int, names)), np.int64)
    return np.array(names, object)
