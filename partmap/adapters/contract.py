"""What an adapter is given and what it must declare."""

from __future__ import annotations

import contextlib
import importlib
import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from partmap.adapters.libraries import has_package
from partmap.checks import Array
from partmap.io.text.digits import metis_text


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a partitioner can do. It is never sent a request that needs more.

    Attributes
    ----------
    threads : bool
        It can use several threads.
    fixed_vertices, target_weights : bool
        It honours `Request.fixed` and `Request.target_weights`.
    improve : bool
        It starts from `Request.initial`.
    grid_mapping : bool
        It maps onto the mesh or torus in `Request.grid`.
    several_weights : bool
        It balances `Request.extra_weights` too.
    volume : bool
        It minimizes the communication volume if there are `Request.vertex_sizes`.
    reproducible : bool
        On one thread, a seed decides the answer, whatever the process did before.
    integer_bits : int
        32 or 64: the type of the request's arrays, to which weights are scaled. It is 32 whenever
        `Adapter.library_bits` is.
    """

    threads: bool = False
    fixed_vertices: bool = False
    target_weights: bool = False
    improve: bool = False
    grid_mapping: bool = False
    several_weights: bool = False
    volume: bool = False
    reproducible: bool = False
    integer_bits: int = 32


@dataclass(frozen=True, kw_only=True)
class Request:
    """One valid partitioning problem: at least one edge, and more vertices than blocks.

    Attributes
    ----------
    xadj, adjncy : ndarray
        A symmetric graph without loops or repeated edges.
    vertex_weights, edge_weights : ndarray or None
        Integers whose sums fit the adapter's type; None for all ones. Edge weights are positive.
    k : int
        The number of blocks, at least 2.
    imbalance : float
        The ε that all blocks may use.
    max_block_weights : ndarray
        Each block's bound.
    target_weights : ndarray or None
        Positive shares that add up to 1; None if they are equal.
    fixed : ndarray or None
        A block or -1 for each vertex.
    initial : ndarray or None
        A partition to improve.
    grid : tuple or None
        ``"mesh"`` or ``"torus"``, and its shape.
    extra_weights : ndarray or None
        Further weights to balance within `imbalance`: a row of integers for each vertex.
    vertex_sizes : ndarray or None
        If given, the objective is the communication volume with these sizes, and not the cut.
    config : str
        One of the adapter's `configs`.
    options : mapping
        The user's native options, with names from the adapter's `options`.
    seed, threads : int
        A process only ever sees one number of threads.
    """

    xadj: Array
    adjncy: Array
    vertex_weights: Array | None
    edge_weights: Array | None
    k: int
    imbalance: float
    max_block_weights: Array
    target_weights: Array | None = None
    fixed: Array | None = None
    initial: Array | None = None
    grid: tuple[str, tuple[int, ...]] | None = None
    extra_weights: Array | None = None
    vertex_sizes: Array | None = None
    config: str = "default"
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    threads: int = 1

    @property
    def num_vertices(self) -> int:
        """The number of vertices."""
        return len(self.xadj) - 1

    @contextlib.contextmanager
    def metis_file(self) -> Iterator[str]:
        """Give the path of the graph as a METIS file, which other programs can read too.

        On Linux it is kept in memory, so no file can be written beside it.
        """
        text = metis_text(self.xadj, self.adjncy, None, self.vertex_weights, self.edge_weights)
        with contextlib.ExitStack() as stack:
            if sys.platform == "linux":
                with_no_name = stack.enter_context(anonymous_file())
                # By its number, since /proc/self would be another folder for a child.
                path = f"{os.path.realpath('/proc/self')}/fd/{with_no_name.fileno()}"
            else:
                path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "graph")
            with open(path, "wb") as file:
                file.writelines(text)
            yield path


def anonymous_file() -> Any:
    """A file without a name, which cannot outlive the processes that hold it."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("partmap"), "r+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)


class Adapter:
    """Turns one request into one array. It runs in a worker process, and may crash or print.

    Trivial cases, weight scaling, checking the answer and repairing balance are done for it.

    Attributes
    ----------
    name : str
        What users pass as ``backend=``.
    package : str
        The module it needs. Import that inside `partition`.
    configs : tuple of str
        What may follow the colon in ``name:config``. The first is the default.
    options : tuple of str
        The names of the native options it passes through.
    reproducible_configs : mapping
        If it is not always reproducible: the config to use in place of each when that is asked.
    rule_options : mapping
        Native options that repair must not undo, and what each asks for: ``"connected"`` blocks,
        ``"edges"`` balanced as a second weight, or the ``"volume"`` as the objective.
    capabilities : Capabilities
    """

    name: ClassVar[str]
    package: ClassVar[str] = ""
    configs: ClassVar[tuple[str, ...]] = ("default",)
    options: ClassVar[tuple[str, ...]] = ()
    reproducible_configs: ClassVar[Mapping[str, str]] = {}
    rule_options: ClassVar[Mapping[str, str]] = {}
    capabilities: ClassVar[Capabilities] = Capabilities()

    def partition(self, request: Request) -> Any:
        """Return the block of each vertex, as any sequence of integers."""
        raise NotImplementedError

    def check_options(self, config: str, options: Mapping[str, Any]) -> list[str]:
        """Raise `InputError` for a wrong value. Return a warning for each option without effect."""
        return []

    def missing(self) -> str | None:
        """Return why the partitioner cannot be used, if so, without loading it."""
        found = not self.package or has_package(self.package)
        return None if found else f"the package {self.package} is not installed"

    def library_bits(self) -> int:
        """Return the width of this build's integers. Override it if builds differ."""
        return self.capabilities.integer_bits

    def library_path(self) -> str | None:
        """Load the partitioner and return the file that it came from."""
        module = importlib.import_module(self.package) if self.package else None
        return getattr(module, "__file__", None)

    def version(self) -> str:
        """Load the partitioner and return its version."""
        from importlib import metadata

        if not self.package:
            return "unknown"
        module = importlib.import_module(self.package)
        try:
            return metadata.version(self.package)
        except metadata.PackageNotFoundError:
            return str(getattr(module, "__version__", "unknown"))
