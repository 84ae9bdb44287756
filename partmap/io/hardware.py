"""A node's hardware in our machine files."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.checks import MAX_PES, id_array, one_of, read_only, weight_array
from partmap.errors import InputError
from partmap.hardware import KINDS, Gpu, Hardware
from partmap.machine import Tree


def describe(tree: Tree) -> dict[str, Any]:
    hardware = tree.hardware
    content: dict[str, Any] = {}
    if hardware.cpus:
        content["node"] = {"cpus": hardware.cpus, "memories": hardware.memories}
    if hardware.gpus or hardware.adapters:
        content["devices"] = {
            "gpus": [gpu._asdict() for gpu in hardware.gpus],
            **{key: getattr(hardware, key) for key in ("kind", "adapters", "links", "has_links")},
        }
    if tree.gpus is not None:
        return content | {"gpus": tree.gpus.tolist(), "job_gpus": dict(tree.job_gpus)}
    return content


def restore(tree: Tree, content: dict[str, Any]) -> None:
    """Give the tree what `describe` has saved."""
    node, hardware = content.get("node"), Hardware()
    if node is not None:
        cpus = tuple(_numbers(own, "cpus") for own in node["cpus"])
        hardware = Hardware(cpus, _numbers(node["memories"], "memories", -1))
        if tree.core_sets().max() >= len(cpus) or len(hardware.memories) not in (0, len(cpus)):
            raise InputError("the node's cpus and memories must have an entry for each core")
    tree.hardware = hardware = _with_devices(hardware, content.get("devices"))
    if "gpus" not in content:
        return
    known = {gpu.number for gpu in hardware.gpus}
    gpus = _numbers(content["gpus"], "gpus")
    tree.job_gpus = {host: _numbers(own, "job_gpus") for host, own in content["job_gpus"].items()}
    if tree.hosts is None or len(gpus) != tree.num_pes or not known.issuperset(gpus):
        raise InputError(f"gpus must name one of the node's GPUs for each of {tree.num_pes} PEs")
    for host, gpu in zip(tree.hosts, gpus, strict=True):
        if gpu not in tree.job_gpus.get(host, known):
            raise InputError(f"a PE has GPU {gpu} of {host}, which is not among its job_gpus")
    tree.gpus = read_only(np.array(gpus))


def _with_devices(hardware: Hardware, devices: dict[str, Any] | None) -> Hardware:
    if devices is None:
        return hardware
    adapters = tuple(map(str, devices["adapters"]))
    gpus: list[Gpu] = []
    for own in devices["gpus"]:
        (number,), cores = _numbers([own["number"]], "number"), _numbers(own["cores"], "cores")
        if (gpus and number <= gpus[-1].number) or own["adapter"] not in (None, *adapters):
            raise InputError(f"GPU {number} is out of order, or has an adapter that is not listed")
        gpus.append(Gpu(number, str(own["name"]), cores, own["adapter"]))
    links = weight_array(devices["links"], "links", len(gpus)).astype(float)
    if gpus and not (
        links.shape == (len(gpus),) * 2
        and (links == links.T).all()
        and (links + np.eye(len(gpus))).all()
    ):
        raise InputError("links must have one positive bandwidth for each two GPUs")
    return hardware._replace(
        gpus=tuple(gpus),
        kind=one_of(devices["kind"], "kind of GPU", KINDS),
        adapters=adapters,
        links=tuple(map(tuple, links.tolist())),
        has_links=devices["has_links"] is True,
    )


def _numbers(values: Any, name: str, least: int = 0) -> tuple[int, ...]:
    return tuple(id_array(values, name, MAX_PES, start=least).tolist())
