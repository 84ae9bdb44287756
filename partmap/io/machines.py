"""Our own machine files, and distance matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.checks import (
    MAX_LEVELS,
    MAX_PES,
    Array,
    id_array,
    one_of,
    read_only,
    weight_array,
    whole_number,
)
from partmap.clusters.hosts import check_host
from partmap.clusters.job import Site
from partmap.errors import InputError
from partmap.io import hardware
from partmap.io.text.output import write_document
from partmap.io.text.source import PathLike, Source
from partmap.machine import Grid, Machine, Matrix, Tree, as_machine, changed

_KIND, _VERSION = "partmap-machine", 4
_TIMING = "bandwidths", "latencies", "overhead"


def write_machine(path: PathLike, machine: Machine) -> None:
    """Save a machine as versioned JSON.

    Parameters
    ----------
    path : path
    machine : Machine
    """
    content = describe(as_machine(machine))
    # The oldest version that holds it all, so that older readers open what they will not misread.
    since = (
        {"cores": 2, "hardware_threads": 2}
        | dict.fromkeys(_TIMING, 3)
        | dict.fromkeys(["copy_times", "gpus"], 4)
    )
    write_document(path, _KIND, max(since.get(key, 1) for key in content), content)


def describe(machine: Machine) -> dict[str, Any]:
    content: dict[str, Any] = {"kind": machine.kind, "num_pes": machine.num_pes}
    if isinstance(machine, Tree):
        content["domain_sizes"] = [np.diff(firsts).tolist() for firsts in machine.firsts]
        content["distances"] = machine.distances.tolist()
        if machine.hosts is not None and machine.slots is not None:
            content |= {"hosts": machine.hosts, "slots": machine.slots.tolist()}
            content["host_order"] = machine.host_order
            if machine.cores is not None:
                content["cores"] = machine.cores.tolist()
            if machine.hardware_threads:
                content["hardware_threads"] = True
            if machine.knows_cores and len(machine.host_order) == machine.num_pes:
                content["knows_cores"] = True
            content |= hardware.describe(machine)
    elif isinstance(machine, Grid):
        content["shape"] = machine.shape
    elif isinstance(machine, Matrix):
        content["distances"] = machine.matrix.tolist()
    for key in *_TIMING, "copy_times":
        if (value := getattr(machine, key)) is not None:
            content[key] = np.asarray(value).tolist()
    return content | ({"speeds": machine.speeds.tolist()} if (machine.speeds != 1).any() else {})


def read_machine(path: PathLike) -> Machine:
    """Read a file from `write_machine`, an hwloc XML file, or a table of distances.

    Parameters
    ----------
    path : path

    Returns
    -------
    Machine
    """
    source = Source(path)
    first = source.text.lstrip()[:1]
    is_xml = first == b"<" or (first != b"{" and b"<topology" in source.text[:4096])
    if (is_xml or (first != b"{" and b"CPU Affinity" in source.text)) and source.path != "-":
        return Site(hwloc=path, in_job=False).machine()
    if first == b"{" or source.suffix == ".json":
        with source.reading(_KIND, _VERSION) as content:
            return _from_document(content)
    from partmap.io.text.squares import read_square  # only now, because it loads Numba

    with source.blamed():
        return Machine.from_distances(read_square(source))


def _from_document(content: dict[str, Any]) -> Machine:
    kind = one_of(content["kind"], "kind of machine", ("tree", "mesh", "torus", "matrix"))
    k, speeds = whole_number(content["num_pes"], "num_pes", 1, MAX_PES), content.get("speeds")
    if kind == "tree":
        machine: Machine = _tree(content, k)
    elif kind == "matrix":
        machine = Machine.from_distances(content["distances"], speeds=speeds)
    else:
        machine = getattr(Machine, kind)(content["shape"], speeds=speeds)
    if machine.num_pes != k:
        raise InputError(f"num_pes is {k}, but the machine has {machine.num_pes}")
    machine = changed(machine, None, None, *map(content.get, _TIMING))
    if "copy_times" in content:
        machine.copy_times = _copy_times(content["copy_times"])
    return machine


def _copy_times(rows: list[list[float]]) -> Array:
    table = weight_array(rows, "copy_times", len(rows)).astype(np.float64)
    if table.shape[1:] != (2,) or not len(table) or (np.diff(table[:, 0], prepend=0) <= 0).any():
        raise InputError("copy_times must have rows of a size and its seconds, with rising sizes")
    return read_only(table)


def _tree(content: dict[str, Any], k: int) -> Tree:
    whole_number(len(content["domain_sizes"]), "the number of levels", 1, MAX_LEVELS)
    levels, below = [], np.arange(k + 1)
    for i, sizes in enumerate(content["domain_sizes"]):
        firsts = np.append(0, np.cumsum(id_array(sizes, f"domain_sizes[{i}]", k + 1, start=1)))
        if firsts[-1] != k or not np.isin(firsts, below).all():
            raise InputError(f"domain_sizes[{i}] must join whole domains of the level below")
        levels.append(below := firsts)
    if len(below) != 2:
        raise InputError("the last of domain_sizes must be one domain of all PEs")
    hosts, slots, order = content.get("hosts"), None, content.get("host_order")
    if hosts is not None:
        slots = id_array(content["slots"], "slots", MAX_PES)
        distinct = set(map(check_host, set(hosts)))
        if isinstance(hosts, str) or not len(hosts) == len(slots) == k:
            raise InputError(f"hosts and slots must each have {k} entries")
        if order is not None and set(order) != distinct:
            raise InputError("host_order must list the same hosts as hosts")
    tree = Tree(levels, content["distances"], content.get("speeds"), hosts, slots, order)
    if slots is not None:
        threads, known = (content.get(key) is True for key in ("hardware_threads", "knows_cores"))
        cores = _cores(content["cores"], slots) if "cores" in content else slots[:, None]
        tree.set_cores(cores, threads, known)
        hardware.restore(tree, content)
    return tree


def _cores(rows: list[list[int]], slots: Array) -> Array:
    if len(rows) != len(slots) or len(set(map(len, rows))) != 1 or not rows[0]:
        raise InputError(f"cores must have {len(slots)} rows of one length")
    cores = id_array([core for row in rows for core in row], "cores", MAX_PES)
    cores = cores.reshape(len(slots), -1)
    if (cores[:, 0] != slots).any() or (np.diff(cores) <= 0).any():
        raise InputError("each row of cores must rise from its PE's entry in slots")
    return cores
