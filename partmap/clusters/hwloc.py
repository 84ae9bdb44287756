"""hwloc's XML, versions 2 and 3."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from xml.etree import ElementTree

import numpy as np

from partmap.clusters.cores import Node, as_ranges
from partmap.clusters.hwloc_devices import read_devices
from partmap.hardware import Hardware
from partmap.io.text.source import Source

_DEEPEST = 64


def read_node(source: Source, hardware_threads: bool) -> Node:
    root, machine = _parse(source)
    allowed = _mask(source, machine, "allowed_cpuset") & _mask(source, machine, "cpuset")
    paths = list(_walk(source, machine, {}, allowed))
    if not hardware_threads:
        paths = list({id(path.get("Core", path["PU"])): path for path in paths}.values())
    if not paths:
        raise source.error("it has no core that is online and allowed")
    # A kind of object that only some branches have lies at the depth where they have it.
    kinds: list[str] = []
    for path in paths:
        at = 0
        for kind in path:
            if kind not in kinds:
                kinds.insert(at, kind)
            at = kinds.index(kind) + 1
    domains, below = [], np.arange(len(paths))
    for kind in reversed(kinds):
        own = np.array([id(path[kind]) if kind in path else 0 for path in paths])
        below = np.where(own != 0, own, below)
        domains.append(below)
    sockets = np.array([id(path.get("Package")) for path in paths])
    cpus = [_mask(source, path["PU"], "cpuset") for path in paths]
    sorts = tuple(_kinds(source, root, cpus))

    def cores_of(element: ElementTree.Element) -> list[int]:
        mask = _mask(source, element, "cpuset")
        return [core for core, cpu in enumerate(cpus) if cpu & mask]

    holders = [path["PU"] if hardware_threads else path.get("Core", path["PU"]) for path in paths]
    threads = tuple(_bits(source, holder, allowed) for holder in holders)
    hardware = Hardware(threads, _memories(source, machine, cores_of, len(paths)))
    hardware = read_devices(source, root, hardware, cores_of)
    return Node(domains, len(paths), _host(source), sockets, sorts, hardware)


def _bits(source: Source, holder: ElementTree.Element, allowed: int) -> tuple[int, ...]:
    """The operating system's numbers of the hardware threads in it."""
    units = (own for own in holder.iter("object") if own.get("type") == "PU")
    masks = (_mask(source, unit, "cpuset") & allowed for unit in units)
    return tuple(sorted((mask & -mask).bit_length() - 1 for mask in masks if mask))


def _memories(
    source: Source,
    machine: ElementTree.Element,
    cores_of: Callable[[ElementTree.Element], list[int]],
    count: int,
) -> tuple[int, ...]:
    """Each core's NUMA domain. Of several, such as DDR and HBM, it is the nearest and first."""
    memories = np.full(count, -1)
    found = [own for own in machine.iter("object") if own.get("type") == "NUMANode"]
    for memory in sorted(found, key=lambda own: len(cores_of(own)))[::-1]:
        if not re.fullmatch("[0-9]{1,6}", number := memory.get("os_index", "0")):
            raise source.error(f"os_index={number[:20]!r} is not the number of a NUMA domain")
        memories[cores_of(memory)] = int(number)
    return tuple(memories.tolist())


def _kinds(source: Source, root: ElementTree.Element, cpus: list[int]) -> Iterator[str]:
    """Each kind of core that is in use: which they are, and what hwloc says of them."""
    for kind in root.iter("cpukind"):
        mask = _mask(source, kind, "cpuset")
        if cores := as_ranges(core for core, cpu in enumerate(cpus) if cpu & mask):
            facts = ", ".join(f"{i.get('name')}={i.get('value')}" for i in kind.iter("info"))
            yield f"{cores} ({facts})" if facts else cores


def _parse(source: Source) -> tuple[ElementTree.Element, ElementTree.Element]:
    """The document's root, and the machine in it."""
    text = source.text.decode()
    if "<!ENTITY" in text:
        raise source.error("hwloc's XML declares no entities, but this file does")
    # The text is decoded already, and a title or blank line above the declaration is harmless.
    start = max(0, text.find("<"))
    text = "\n" * text.count("\n", 0, start) + re.sub(r"<\?xml.*?\?>", "", text[start:], count=1)
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        cause = str(error).partition(":")[0]
        raise source.error(f"not valid XML: {cause}", error.position[0]) from None
    machine = root.find("object")
    if root.tag != "topology" or machine is None:
        raise source.error("not an hwloc topology; make one with: lstopo --of xml")
    if (version := root.get("version", "1")).strip()[:2] not in ("2.", "3."):
        raise source.error(f"hwloc XML version {version} is not read; versions 2 and 3 are")
    return root, machine


def _host(source: Source) -> str | None:
    match = re.search(rb"""name=["']HostName["']\s+value=["']([^"']*)""", source.text)
    return match[1].decode() if match else None


def _walk(
    source: Source, element: ElementTree.Element, above: dict[str, ElementTree.Element], usable: int
) -> Iterator[dict[str, ElementTree.Element]]:
    """The ancestors of each usable hardware thread, by kind, in hwloc's logical order."""
    kind = element.get("type", "")
    while kind in above:  # groups may nest
        kind += "'"
    if len(above) > _DEEPEST:
        raise source.error(f"its objects nest more than {_DEEPEST} deep")
    path = above | {kind: element}
    if kind == "PU" and _mask(source, element, "cpuset") & usable:
        yield path
    for child in element.findall("object"):
        yield from _walk(source, child, path, usable)


def _mask(source: Source, element: ElementTree.Element, name: str) -> int:
    """A set of CPUs, written as 32-bit words. One that is absent or endless holds all the rest."""
    mask = 0
    for word in element.get(name, "0xf...f").split(","):
        try:
            mask = -1 if "..." in word else mask << 32 | int(word or "0", 16)
        except ValueError:
            raise source.error(f"{name}={element.get(name)!r} is not a set of CPUs") from None
    return mask
