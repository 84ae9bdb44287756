"""What one node has beside the tree of its cores: CPUs' numbers, memories, GPUs and adapters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array

KINDS = "cuda", "rocm", "level-zero"


class Gpu(NamedTuple):
    number: int  # among the visible devices, when all are
    name: str
    cores: tuple[int, ...]  # those near it
    adapter: str | None = None  # the nearest


class Hardware(NamedTuple):
    """Cores are numbered as in a rankfile. What is not known is empty."""

    cpus: tuple[tuple[int, ...], ...] = ()  # of each core, as the operating system numbers them
    memories: tuple[int, ...] = ()  # the NUMA domain of each core
    gpus: tuple[Gpu, ...] = ()  # by rising number
    kind: str = KINDS[0]  # of the GPUs
    adapters: tuple[str, ...] = ()
    links: tuple[tuple[float, ...], ...] = ()  # bytes a second between each two GPUs
    has_links: bool = False  # if not, they are typical figures for PCIe

    def places(self, numbers: Array) -> Array:
        """Where the GPUs of these numbers stand in `gpus`."""
        return np.searchsorted([gpu.number for gpu in self.gpus], numbers)

    def slowness(self) -> Array:
        """Of each link, as a share of the slowest. A GPU is as near to itself as the fastest."""
        links, apart = np.array(self.links), ~np.eye(len(self.gpus), dtype=bool)
        if not apart.any():
            return np.ones((1, 1))
        return links[apart].min() / np.where(apart, links, links[apart].max())
