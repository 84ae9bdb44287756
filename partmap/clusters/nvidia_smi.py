"""The output of ``nvidia-smi topo -m``."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from partmap.clusters.cores import Node, from_ranges
from partmap.clusters.devices import with_devices
from partmap.hardware import Gpu, Hardware
from partmap.io.text.source import Source
from partmap.tuning import typical

# The ways over PCIe, nearest first. SOC is the old name of SYS.
_WAYS = {"X": typical.PCIE_SWITCH, "PIX": typical.PCIE_SWITCH, "PXB": typical.PCIE_SWITCH}
_WAYS |= {"PHB": typical.PCIE_SOCKET, "NODE": typical.PCIE_SOCKET}
_WAYS |= {"SYS": typical.PCIE_ACROSS, "SOC": typical.PCIE_ACROSS}
_LISTED = 6  # CPUs that are numbered by turns
_UNDERLINING = re.compile(r"\x1b?\[\d{1,2}m")
_LAST_COLUMNS = re.compile(r"CPU Affinity|NUMA Affinity|GPU NUMA ID")
_HEADING = re.compile(r"\W*GPU\d+\s+(?!X\b|NV\d|PIX|PXB|PHB|NODE|SYS|SOC)\S")


class _Row(NamedTuple):
    line: int
    ways: dict[str, str]  # to each device
    cpus: list[int]  # near it; none if the cell is blank
    memory: int | None

    @property
    def stride(self) -> int:
        """Of a list such as ``0,2,4,6,8,10``, which nvidia-smi cuts short; or else 0."""
        steps = set(np.diff(self.cpus).tolist())
        return steps.pop() if len(self.cpus) > 2 and len(steps) == 1 and 1 not in steps else 0

    def extended(self, count: int) -> _Row:
        """With such a list going on up to `count` CPUs."""
        return (
            self._replace(cpus=[*range(self.cpus[0], count, self.stride)]) if self.stride else self
        )


def is_topology(source: Source) -> bool:
    return b"<topology" not in source.text and re.search(rb"GPU\d", source.text) is not None


def read_node(source: Source, node: Node | None, cores: int | None, threads: bool) -> Node:
    """`node` with these GPUs. Without one, its cores are what their affinities show."""
    devices, rows = _table(source)
    if (
        node
        and node.hardware.gpus
        and (len(node.hardware.gpus), node.hardware.kind) != (len(rows), "cuda")
    ):
        source.warn(f"its {len(rows)} GPUs replace the hwloc file's; are both of the same node?")
    is_cut = any(row.stride and len(row.cpus) == _LISTED for row in rows.values())
    if is_cut and not (node or cores):
        raise source.error("nvidia-smi has cut its lists of CPUs short; give --cores-per-node")
    if count := 1 + max(map(max, node.hardware.cpus)) if node else cores:
        rows = {name: row.extended(count) for name, row in rows.items()}
    node = node or _node_of(source, list(rows.values()), cores, threads)
    hardware, gpus = node.hardware._replace(kind="cuda"), []
    for name, row in rows.items():
        wanted = set(row.cpus)
        near = [core for core, cpus in enumerate(hardware.cpus) if wanted.intersection(cpus)]
        if row.cpus and not near:
            raise source.error(
                f"the node has none of the CPUs that are near {name}; --hwloc gives its true ones",
                row.line,
            )
        gpus.append(Gpu(int(name[3:]), name, tuple(near or range(node.num_cores))))
    legend = dict(re.findall(r"^\s*(NIC\d+): *(\S+)", source.text.decode(), re.M))
    adapters = [name for name in devices if name not in rows]
    # hwloc can tell those that are down, or for management.
    adapters = [
        name for name in adapters if legend.get(name, name) in hardware.adapters
    ] or adapters
    ways = np.array([[row.ways[other] for other in rows] for row in rows.values()])
    counts = np.vectorize(lambda way: int(way[2:]) if way.startswith("NV") else 0)(ways)
    over_pcie = np.vectorize(lambda way: _WAYS.get(way, 0.0))(ways)
    order = {way: place for place, way in enumerate(_WAYS)}
    to_adapters = np.array([[order.get(r.ways[a], 0) for a in adapters] for r in rows.values()])
    names = [legend.get(name, name) for name in adapters]
    links = counts * typical.NVLINK
    return node._replace(
        hardware=with_devices(hardware, gpus, names, to_adapters, links, over_pcie)
    )


def _table(source: Source) -> tuple[list[str], dict[str, _Row]]:
    """The devices of the columns, and the row of each GPU."""
    lines = [_UNDERLINING.sub("", line) for line in source.lines()]
    start = next((i for i, line in enumerate(lines) if _HEADING.match(line)), None)
    if start is None:
        raise source.error("not the output of `nvidia-smi topo -m`: no line lists the GPUs")
    devices, last = (
        _LAST_COLUMNS.split(lines[start])[0].split(),
        _LAST_COLUMNS.findall(lines[start]),
    )
    names = sorted((d for d in devices if re.fullmatch(r"GPU\d{1,6}", d)), key=lambda d: int(d[3:]))
    rows = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        if line.strip().startswith("Legend"):
            break
        if (name := next(iter(line.split()), "")) in rows:
            raise source.error(f"{name} has a second row", number)
        if name in names:
            rows[name] = _row(source, number, line, devices, len(last))
        elif re.fullmatch(r"GPU\d+", name):
            raise source.error(f"{name} has a row, but no column", number)
    if missing := [name for name in names if name not in rows]:
        raise source.error(f"{missing[0]} has a column, but no row", start + 1)
    if not names:
        raise source.error("its columns have no GPU", start + 1)
    for a, b in ((a, b) for a in names for b in names if rows[a].ways[b] != rows[b].ways[a]):
        ways = f"{rows[a].ways[b]} here, and {rows[b].ways[a]} the other way"
        raise source.error(f"from {a} to {b} is {ways}", rows[a].line)
    return devices, {name: rows[name] for name in names}


def _row(source: Source, number: int, line: str, devices: list[str], last: int) -> _Row:
    name, *words = line.split()
    ways, rest = dict(zip(devices, words, strict=False)), words[len(devices) :]
    if len(ways) < len(devices):
        raise source.error(f"{name} has {len(ways)} cells for {len(devices)} devices", number)
    for other, way in ways.items():
        if (way not in _WAYS and not re.fullmatch(r"NV[1-9]\d?", way)) or (
            (way == "X") != (other == name)
        ):
            raise source.error(f"{way!r} is no way from {name} to {other}", number)
    # Under Slurm the CPUs may be blank, and the lone number that follows is then a NUMA domain.
    if not rest or rest[0] == "N/A" or (len(rest) < last and rest[0].isdecimal()):
        return _Row(number, ways, [], None)
    with source.blamed(number):
        cpus = from_ranges(rest[0], f"the CPUs of {name}")
    return _Row(number, ways, cpus, int(rest[1][:6]) if "".join(rest[1:2]).isdecimal() else None)


def _node_of(source: Source, rows: list[_Row], count: int | None, threads: bool) -> Node:
    sets = sorted({tuple(row.cpus) for row in rows if row.cpus})
    if not sets and count is None:
        raise source.error("it does not say which CPUs the node has; give --cores-per-node")
    offset = 0 if threads or any(row.stride for row in rows) else _sibling_offset(sets)
    if offset and count and count > offset:
        raise source.error(f"its CPUs are the threads of {offset} cores, and not of {count}")
    count = count or offset or max(map(max, sets)) + 1
    owners = np.full(count, -1)
    for number, own in enumerate(sets):
        owners[[cpu for cpu in own if cpu < count]] = number
    # Some nodes number their CPUs by turns, while a rankfile counts socket by socket.
    is_by_turns = (owners >= 0).all() and np.count_nonzero(np.diff(owners)) >= len(sets)
    order = np.argsort(owners, kind="stable") if is_by_turns else np.arange(count)
    cpus = tuple((cpu, cpu + offset) if offset else (cpu,) for cpu in order.tolist())
    homes = {cpu: row.memory for row in rows for cpu in row.cpus if row.memory is not None}
    memories = tuple(homes.get(cpu, -1) for cpu in order.tolist()) if homes else ()
    return Node([owners[order]], count, hardware=Hardware(cpus, memories))


def _sibling_offset(sets: list[tuple[int, ...]]) -> int:
    """Linux lists each core's second thread after all first ones, as in ``0-15,64-79``; or 0."""
    halves = [np.reshape(own, (2, -1)) for own in sets if len(own) % 2 == 0]
    offsets = {int(gap) for half in halves for gap in half[1] - half[0]}
    if len(halves) < len(sets) or len(offsets) != 1:
        return 0
    is_apart = any(np.diff(own).max() > 1 for own in sets)
    return min(offsets) if is_apart and min(offsets) > max(h[0].max() for h in halves) else 0
