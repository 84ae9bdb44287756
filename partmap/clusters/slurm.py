"""Slurm's topology.conf, for the tree and block plugins."""

from __future__ import annotations

import re
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from partmap.clusters.hosts import expand
from partmap.io.text.source import Source

Layers = list[list[list[str]]]
"""For each level, innermost first: the hosts under each of its switches or blocks."""
_KEYS = {"switchname", "blockname", "nodes", "switches", "linkspeed", "blocksizes"}


class _Entry(NamedTuple):
    line: int
    nodes: list[str]
    switches: list[str]


def read_layers(source: Source) -> Layers:
    entries: dict[str, dict[str, _Entry]] = {"switchname": {}, "blockname": {}}
    sizes: list[int] = []
    for line, settings in _settings(source):
        if "blocksizes" in settings:
            sizes = _block_sizes(source, line, settings.pop("blocksizes"))
        kind = next((key for key in entries if key in settings), None)
        if kind is None and settings:
            raise source.error("expected SwitchName=, BlockName= or BlockSizes=", line)
        if kind is None:
            continue
        if settings[kind] in entries[kind]:
            raise source.error(f"{settings[kind]} is defined twice", line)
        with source.blamed(line):
            nodes, switches = (expand(settings.get(key, "")) for key in ("nodes", "switches"))
        if kind == "switchname" and bool(nodes) == bool(switches):
            raise source.error("a switch needs either Nodes= or Switches=", line)
        entries[kind][settings[kind]] = _Entry(line, nodes, switches)
    tree, blocks = entries.values()
    if bool(tree) == bool(blocks):
        raise source.error("it must define either switches or blocks")
    return _tree(source, tree) if tree else _blocks([e.nodes for e in blocks.values()], sizes)


def _settings(source: Source) -> Iterator[tuple[int, dict[str, str]]]:
    pending, started = "", False
    for number, line in enumerate([*source.lines(), ""], 1):
        text = pending + line.partition("#")[0].strip()
        pending = text[:-1] if text.endswith("\\") else ""
        if (
            pending
            or not text
            or not (started or "=" in text or text.lower().startswith("include "))
        ):
            continue  # before the first setting, plain words are a title
        started, settings = True, {}
        for item in re.sub(r"\s*=\s*", "=", text).replace('"', "").split():
            key, equals, value = item.partition("=")
            if not equals or key.lower() not in _KEYS:
                raise source.error(f"{key!r} is not a setting of a tree or block topology", number)
            settings[key.lower()] = value
        yield number, settings


def _block_sizes(source: Source, line: int, text: str) -> list[int]:
    sizes = [int(size) if re.fullmatch("[0-9]{1,9}", size) else 0 for size in text.split(",")]
    ratios = [size / (sizes[0] or 1) for size in sizes]
    if not all(ratio in [2**i for i in range(32)] for ratio in ratios) or sizes != sorted(sizes):
        raise source.error(f"BlockSizes={text} must rise by powers of two", line)
    return sizes


def _tree(source: Source, switches: dict[str, _Entry]) -> Layers:
    for entry in switches.values():
        for child in entry.switches:
            if child not in switches:
                raise source.error(f"the switch {child} is not defined", entry.line)
    sorter = TopologicalSorter({name: entry.switches for name, entry in switches.items()})
    try:
        order = list(sorter.static_order())
    except CycleError as error:
        name = error.args[1][0]
        raise source.error(f"the switch {name} is beneath itself", switches[name].line) from None
    heights: dict[str, int] = {}
    hosts: dict[str, list[str]] = {}
    for name in order:
        _, nodes, children = switches[name]
        heights[name] = max((heights[child] + 1 for child in children), default=0)
        # One host stands for each child: all of its hosts are in one domain by then.
        hosts[name] = nodes or [hosts[child][0] for child in children]
    return [
        [hosts[name] for name in switches if heights[name] == height]
        for height in range(max(heights.values()) + 1)
    ]


def _blocks(blocks: list[list[str]], sizes: list[int]) -> Layers:
    """Consecutive blocks join into the larger sizes, or pair by pair if none are given."""
    spans = [size // sizes[0] for size in sizes] or [2**i for i in range(len(blocks).bit_length())]
    return [
        [
            [host for block in blocks[first : first + span] for host in block]
            for first in range(0, len(blocks), span)
        ]
        for span in spans
    ]
