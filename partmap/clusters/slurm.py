"""Slurm's topology.conf, and what scontrol prints of a topology."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator

from partmap.clusters.network import Network, Place
from partmap.io.text.source import Source

_KINDS = {f"{kind}name": kind for kind in ("switch", "block", "ring", "torus")}
_SUMMARIES = {"aggregatedblock", "placementdims"}  # lines of scontrol's that add no unit
_KEYS = {*_KINDS, *_SUMMARIES, "nodes", "switches", "linkspeed", "blocksizes"}
_KEYS |= {"level", "blockindex", "blocksize", "ringindex", "ringsize", "dims", "anchors"}
_YAML = re.compile(rb"^[- \t\[{\"]*(topology|cluster_default)\"?[ \t]*:", re.M)
_DEEPEST = 32


def read_network(source: Source, topology: str | None = None) -> Network:
    """`topology` names the one to take, of several in a YAML file."""
    if source.suffix in (".yaml", ".yml") or _YAML.search(source.text):
        from partmap.clusters.slurm_yaml import read_yaml  # only now, because it loads PyYAML

        return read_yaml(source, topology)
    network, shown_sizes = Network(source.name), []
    for place, settings in _settings(source, ()):
        if "blocksizes" in settings:
            network.set_block_sizes(place, settings.pop("blocksizes"))
        if "blocksize" in settings and settings["blocksize"] not in shown_sizes:
            shown_sizes.append(settings["blocksize"])
            network.set_block_sizes(place, ",".join(shown_sizes))
        if not settings or _SUMMARIES & settings.keys():
            continue
        if (key := next((key for key in _KINDS if key in settings), None)) is None:
            raise place.error("expected SwitchName=, BlockName=, RingName= or BlockSizes=")
        nodes, children = settings.get("nodes", ""), settings.get("switches", "")
        if children and "level" in settings:  # scontrol repeats all the nodes further down
            nodes = ""
        # scontrol sorts the nodes of a torus, so their order tells nothing of their coordinates.
        network.add(place, _KINDS[key], settings[key], nodes, children)
    if not network.units:
        raise source.error("it must define either switches or blocks, rings or tori")
    network.children_first()
    return network


def _settings(source: Source, above: tuple[str, ...]) -> Iterator[tuple[Place, dict[str, str]]]:
    """The lines of a file and of those that it includes. `above` are the files that led here."""
    pending, started = "", False
    for number, line in enumerate([*source.lines(), ""], 1):
        text, place = pending + line.partition("#")[0].strip(), Place(source, number)
        pending = text[:-1] if text.endswith("\\") else ""
        if pending or not text:
            continue
        if include := re.fullmatch(r"include\s+(.+)", text, re.I):
            chain = *above, os.path.realpath(source.path)
            for other in _included(place, include[1].strip('"'), chain):
                yield from _settings(other, chain)
        elif started or "=" in text:
            yield place, _pairs(place, text)
        else:
            continue  # before the first setting, plain words are a title
        started = True


def _pairs(place: Place, text: str) -> dict[str, str]:
    settings = {}
    # Spaces may surround =, but what follows an empty value is the next setting.
    text = re.sub(r"=\s+(?!\w+\s*=)", "=", " ".join(text.split()))
    for item in text.replace(" =", "=").replace('"', "").split():
        key, equals, value = item.partition("=")
        if not equals or key.lower() not in _KEYS:
            raise place.error(f"{key!r} is not a setting of a topology")
        if key.lower() in settings:
            raise place.error(f"{key}= is given twice")
        settings[key.lower()] = "" if value == "(null)" else value
    return settings


def _included(place: Place, name: str, chain: tuple[str, ...]) -> Iterator[Source]:
    if "%c" in name:
        if not (cluster := os.environ.get("SLURM_CLUSTER_NAME")):
            raise place.error("%c stands for the cluster's name; set SLURM_CLUSTER_NAME")
        name = name.replace("%c", cluster.lower())
    folder = os.path.dirname(place.source.path) or os.curdir
    names = sorted(glob.glob(name, root_dir=folder)) if "*" in name else [name]
    for path in (os.path.normpath(os.path.join(folder, name)) for name in names):
        if os.path.realpath(path) in chain:
            raise place.error(f"the includes loop: {path} is being read already")
        if len(chain) > _DEEPEST:
            raise place.error(f"the includes nest more than {_DEEPEST} deep")
        if not os.path.isfile(path):
            raise place.error(f"the included file {path} does not exist")
        yield Source(path)
