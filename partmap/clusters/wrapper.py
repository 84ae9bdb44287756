"""The script that binds each rank to its PE. wrapper.sh is its text, without the tables."""

from __future__ import annotations

import os
import shlex
from collections import defaultdict
from pathlib import Path

from numpy.typing import ArrayLike

from partmap.clusters.cores import as_ranges
from partmap.clusters.launchers import places
from partmap.io.text.output import write_lines
from partmap.io.text.source import PathLike
from partmap.machine import Machine, Tree

_CHOICES = {
    "cuda": [
        "export CUDA_DEVICE_ORDER=PCI_BUS_ID",
        'partmap_choose_gpu CUDA_VISIBLE_DEVICES "${CUDA_VISIBLE_DEVICES-}"',
    ],
    "rocm": [
        'partmap_choose_gpu ROCR_VISIBLE_DEVICES "${ROCR_VISIBLE_DEVICES-}"',
        "# HIP would apply these to the list above, and so choose again.",
        "unset HIP_VISIBLE_DEVICES CUDA_VISIBLE_DEVICES GPU_DEVICE_ORDINAL",
    ],
    "level-zero": [
        "export ZE_ENABLE_PCI_ID_DEVICE_ORDER=1 ZE_FLAT_DEVICE_HIERARCHY=COMPOSITE",
        'partmap_choose_gpu ZE_AFFINITY_MASK "${ZE_AFFINITY_MASK-}"',
    ],
}


def write_wrapper(
    path: PathLike, assignment: ArrayLike, machine: Machine, *, hide_gpus: bool = False
) -> None:
    """Write a shell script that gives each rank its mapped cores, memory, GPU and adapter.

    It goes between the launcher and the program. The launcher must still start each rank on its
    mapped host, by a file from `write_hostfile` or `write_rankfile`.

    Parameters
    ----------
    path, assignment, machine
        As for `write_rankfile`.
    hide_gpus : bool
        Show each rank only its own GPU. By default the others follow it, since direct transfers
        between GPUs may need them.
    """
    tree, pes, hosts = places(assignment, machine)
    gpus = _gpus_by_host(tree)
    seats: dict[str, int] = {}
    ranks = []
    for rank, (pe, host) in enumerate(zip(pes.tolist(), hosts, strict=True)):
        seat = seats.setdefault(shlex.join(_seat(tree, pe, gpus[host])), len(seats))
        ranks.append(f"    {rank}) partmap_is_on {shlex.quote(host)} {seat} ;;")
    choices = [f"partmap_hides={'yes' * hide_gpus}", *_CHOICES[tree.hardware.kind]]
    tables = {
        "#RANKS": ranks,
        "#SEATS": [f"    {seat}) partmap_has {words} ;;" for words, seat in seats.items()],
        "#GPUS": [] if tree.gpus is None else choices,
    }
    text = Path(__file__).with_suffix(".sh").read_text().splitlines()
    lines = (own for line in text for own in tables.get(line.strip(), [line]))
    write_lines(path, lines)
    if os.path.isfile(path):  # whoever may read it may run it
        mode = os.stat(path).st_mode
        os.chmod(path, mode | (mode & 0o444) >> 2)


def _gpus_by_host(tree: Tree) -> dict[str, list[int]]:
    """The GPUs that the job has on each host, whether or not they have ranks."""
    every = [gpu.number for gpu in tree.hardware.gpus]
    return defaultdict(lambda: every, {host: list(own) for host, own in tree.job_gpus.items()})


def _seat(tree: Tree, pe: int, gpus: list[int]) -> list[str]:
    """Its CPUs, memories and GPU, the host's GPUs, and its adapter."""
    hardware = tree.hardware
    cores = [] if tree.has_whole_nodes else tree.core_sets()[pe].tolist()
    cpus = [cpu for core in cores for cpu in hardware.cpus[core]] if hardware.cpus else cores
    memories = {hardware.memories[core] for core in cores} if hardware.memories else {-1}
    has_choice = len(set(hardware.memories)) > 1 and -1 not in memories
    words = [as_ranges(sorted(cpus)), as_ranges(sorted(memories)) * has_choice]
    if tree.gpus is None:
        return [*words, "", "", ""]
    gpu = hardware.gpus[hardware.places(tree.gpus[pe])]
    return [*words, str(gpu.number), " ".join(map(str, gpus)), gpu.adapter or ""]
