"""A node's GPUs and adapters, in words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from partmap.machine import Tree


def gpu_row(machine: Any) -> dict[str, str]:
    """For a summary, if the machine's nodes have GPUs."""
    if not (gpus := machine.hardware.gpus if hasattr(machine, "hardware") else ()):
        return {}
    if machine.gpus is None:
        hint = "describe the node with --ranks-per-gpu N to place ranks on them"
        return {"GPUs": f"the {len(gpus)} of each node were not used; {hint}"}
    count = len(set(zip(machine.hosts, machine.gpus.tolist(), strict=True)))
    return {"GPUs": f"{count:,}, with room for {machine.num_pes:,} ranks"}


def node_lines(tree: "Tree") -> Iterator[str]:
    """Each GPU with its cores and its adapter, and a table of the links."""
    from partmap.clusters.cores import as_ranges

    hardware = tree.hardware
    if hardware.adapters:
        yield f"adapters of a node: {', '.join(hardware.adapters)}"
    for gpu in hardware.gpus:
        line = f"GPU {gpu.number} ({gpu.name}): near cores {as_ranges(gpu.cores) or 'none'}"
        line += f" and adapter {gpu.adapter}" * bool(gpu.adapter)
        for pe in range(tree.node_firsts()[1]) if tree.gpus is not None else ():
            if tree.gpus is not None and tree.gpus[pe] == gpu.number:
                line += f"; PE {pe} has {as_ranges(tree.core_sets()[pe].tolist())}"
        yield line
    if len(hardware.gpus) > 1:
        yield from _link_lines(tree)


def _link_lines(tree: "Tree") -> Iterator[str]:
    hardware = tree.hardware
    rows = [
        ["-" if i == j else f"{speed / 1e9:.4g}" for j, speed in enumerate(row)]
        for i, row in enumerate(hardware.links)
    ]
    known = "" if hardware.has_links else ", typical of PCIe; --gpu-links gives the real ones"
    if len(figures := {cell for row in rows for cell in row} - {"-"}) == 1:
        hint = known or "; if some are faster, say so with --gpu-links"
        yield f"links between GPUs: {figures.pop()} GB/s for all pairs{hint}"
        return
    yield f"links between GPUs, in GB/s{known}:"
    numbers = [str(gpu.number) for gpu in hardware.gpus]
    for name, row in zip(["", *numbers], [numbers, *rows], strict=True):
        yield f"{name:>4}" + "".join(f"{cell:>7}" for cell in row)
