"""The machine that a graph is placed on."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import (
    MAX_LEVELS,
    MAX_PES,
    Array,
    first_true,
    number_array,
    read_only,
    share_array,
    weight_array,
    whole_number,
)
from partmap.errors import InputError
from partmap.hardware import Hardware
from partmap.units import BYTES_A_SECOND, SECONDS, Figure, Figures, figure, figures

M = TypeVar("M", bound="Machine")


class Machine:
    """Processing elements (PEs), a speed for each and a distance for each pair.

    Build one with `hierarchy`, `tree`, `mesh`, `torus`, `from_distances`, `partmap.read_machine`
    or `partmap.cluster`.

    Attributes
    ----------
    num_pes : int
        The number of PEs.
    speeds : ndarray
        Each PE's share of the work is proportional to its speed.
    kind : str
        ``"tree"``, ``"mesh"``, ``"torus"`` or ``"matrix"``.
    bandwidths, latencies : ndarray or None
        In bytes a second and in seconds, innermost first. None stands for typical figures.
    overhead : float or None
        A core's own seconds for a message.
    copy_times : ndarray or None
        From ``partmap calibrate``: rows of a size in bytes, and a core's seconds for those bytes.
        Predictions then use them in place of the first of `bandwidths`.

    Examples
    --------
    Four cores make a socket, two sockets a node, and there are three nodes.

    >>> import partmap as pm
    >>> machine = pm.Machine.hierarchy("4:2:3", distances="1:10:100")
    >>> machine.num_pes, machine.distance(0, [1, 4, 8]).astype(int).tolist()
    (24, [1, 10, 100])
    """

    kind: str
    bandwidths: Array | None = None
    latencies: Array | None = None
    overhead: float | None = None
    copy_times: Array | None = None
    _ranks: Array | None = None  # of each PE, where the PEs are a communicator's ranks by node

    def __init__(self, num_pes: int, speeds: ArrayLike | None) -> None:
        self.num_pes = whole_number(num_pes, "the number of PEs", 1, MAX_PES)
        self.speeds = read_only(
            np.ones(num_pes) if speeds is None else share_array(speeds, "speeds", num_pes)
        )

    @staticmethod
    def hierarchy(
        sizes: str | Sequence[int],
        distances: str | Sequence[float] | None = None,
        *,
        speeds: ArrayLike | None = None,
        bandwidths: Figures | None = None,
        latencies: Figures | None = None,
        overhead: Figure | None = None,
    ) -> Tree:
        """Describe an even tree, innermost level first.

        Parameters
        ----------
        sizes : str or sequence of int
            ``"4:8:6"`` is 4 cores a socket, 8 sockets a node and 6 nodes.
        distances : str or sequence of float, optional
            The distance of two PEs whose lowest common level is i. By default 1, 10, 100, ...
        speeds : array_like, optional
            One positive number a PE.
        bandwidths : sequence of float or str, optional
            For each level, the bytes a second each way on the link from one of its children: a
            core's own, a node's adapter, all uplinks of a switch. Text may have units, as in
            ``"10GB/s:100Gbit/s"``.
        latencies : sequence of float or str, optional
            The seconds between two PEs whose lowest common level is i, such as ``"1.3us"``.
        overhead : float or str, optional
            A core's own seconds for a message, at each end.
        """
        counts = _counts(sizes, "hierarchy")
        k = math.prod(counts)
        firsts = [np.arange(0, k + 1, span) for span in np.cumprod(counts)]
        return Tree(firsts, distances, speeds)._timed(bandwidths, latencies, overhead)

    @staticmethod
    def tree(
        groups: Any,
        distances: str | Sequence[float] | None = None,
        *,
        speeds: ArrayLike | None = None,
        bandwidths: Figures | None = None,
        latencies: Figures | None = None,
        overhead: Figure | None = None,
    ) -> Tree:
        """Describe a tree that may be uneven.

        Parameters
        ----------
        groups : nested lists of int
            A number is a lowest domain with that many PEs, and a list is a domain of domains.
            ``[[4, 4, 4], [4, 2]]`` is two switches, over three nodes and two.
        distances, speeds, bandwidths, latencies, overhead
            As for `hierarchy`. A domain's level is its height above its deepest PE.
        """
        firsts = [np.cumsum([0, *spans]) for spans in _spans(groups)]
        return Tree(firsts, distances, speeds)._timed(bandwidths, latencies, overhead)

    @staticmethod
    def mesh(
        shape: str | Sequence[int],
        *,
        speeds: ArrayLike | None = None,
        bandwidths: Figures | None = None,
        latencies: Figures | None = None,
        overhead: Figure | None = None,
    ) -> Grid:
        """Describe a mesh, on which distance is the number of hops.

        Parameters
        ----------
        shape : str or sequence of int
            Such as ``"4x8"``. PEs are numbered in row-major order.
        speeds : array_like, optional
            One positive number a PE.
        bandwidths : float, str or a sequence of two, optional
            The bytes a second of a link, each way; or a core's own, and then that.
        latencies : float, str or a sequence of two, optional
            The seconds of each hop; or those of a route's two ends, and then that.
        overhead : float or str, optional
            A core's own seconds for a message, at each end.
        """
        return Grid("mesh", _counts(shape, "mesh"), speeds)._timed(bandwidths, latencies, overhead)

    @staticmethod
    def torus(
        shape: str | Sequence[int],
        *,
        speeds: ArrayLike | None = None,
        bandwidths: Figures | None = None,
        latencies: Figures | None = None,
        overhead: Figure | None = None,
    ) -> Grid:
        """Describe a mesh whose dimensions wrap around.

        Parameters
        ----------
        shape, speeds, bandwidths, latencies, overhead
            As for `mesh`.
        """
        return Grid("torus", _counts(shape, "torus"), speeds)._timed(
            bandwidths, latencies, overhead
        )

    @staticmethod
    def from_distances(
        matrix: ArrayLike,
        *,
        speeds: ArrayLike | None = None,
        bandwidths: Figures | None = None,
        latencies: Figures | None = None,
        overhead: Figure | None = None,
    ) -> Matrix:
        """Describe any machine by the distance of each pair of PEs.

        Parameters
        ----------
        matrix : array_like, shape (k, k)
            Symmetric and non-negative, with zeros on the diagonal.
        speeds : array_like, optional
            One positive number a PE.
        bandwidths, latencies, overhead : float or str, optional
            As for a `hierarchy` of one level, since its links are not known.
        """
        return Matrix(matrix, speeds)._timed(bandwidths, latencies, overhead)

    def _timed(
        self, bandwidths: Figures | None, latencies: Figures | None, overhead: Figure | None
    ) -> Self:
        """Take those of the figures that are given."""
        counts = (1, 2) if isinstance(self, Grid) else (getattr(self, "num_levels", 1),)
        if bandwidths is not None:
            self.bandwidths = figures(bandwidths, "bandwidths", BYTES_A_SECOND, counts, True)
            self.copy_times = None
        if latencies is not None:
            self.latencies = figures(latencies, "latencies", SECONDS, counts, False)
        if overhead is not None:
            self.overhead = figure(overhead, "overhead", SECONDS)
        return self

    def distance(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Return the distances between PEs.

        Parameters
        ----------
        a, b : int or array_like
            PEs; arrays are broadcast against each other.
        """
        raise NotImplementedError

    def launch_order(self) -> Array:
        """Return the PEs in the order in which a launcher fills them by default."""
        return np.arange(self.num_pes, dtype=np.int32)

    def __repr__(self) -> str:
        return f"Machine({self}, {self.num_pes} PEs)"


class Tree(Machine):
    """A machine of nested domains, each a run of consecutive PEs.

    Attributes
    ----------
    firsts : list of ndarray
        For each level, innermost first: the first PE of each domain, and last `num_pes`.
    distances : ndarray
        The distance of each level.
    hosts : tuple of str, or None
        Each PE's host, for launchers.
    slots : ndarray or None
        Each PE's logical core on its host; the first, if it has several.
    cores : ndarray or None
        Where a PE has several cores, a row of them for each PE.
    hardware_threads : bool
        Whether `slots` and `cores` count hardware threads.
    gpus : ndarray or None
        Where each PE is a share of a GPU, the number of that GPU on its host.
    host_order : tuple of str
        The hosts as the job lists them.
    origin : str or None
        Where `partmap.cluster` found the machine, in words.
    """

    kind = "tree"
    # Defaults of the class, since trees that an earlier release pickled lack them.
    cores: Array | None = None
    gpus: Array | None = None
    hardware = Hardware()  # of each node
    job_gpus: Mapping[str, tuple[int, ...]] = {}  # by host, if a job has said which it has
    hardware_threads = False
    origin: str | None = None
    knows_cores = False  # if not, a host's only PE stands for the whole node
    is_allotted = False  # its PEs are the tasks of a job

    def __init__(
        self,
        firsts: list[Array],
        distances: str | ArrayLike | None,
        speeds: ArrayLike | None,
        hosts: Sequence[str] | None = None,
        slots: Array | None = None,
        host_order: Sequence[str] | None = None,
    ) -> None:
        super().__init__(int(firsts[-1][-1]), speeds)
        self.firsts = [read_only(level.astype(np.int64)) for level in firsts]
        self.distances = read_only(_distances(distances, len(firsts)))
        self.hosts = None if hosts is None else tuple(hosts)
        self.slots = None if slots is None else read_only(slots)
        self.host_order = tuple(host_order or dict.fromkeys(hosts or ()))

    def set_cores(self, cores: Array, hardware_threads: bool, known: bool) -> None:
        self.cores = read_only(cores) if cores.shape[1] > 1 else None
        self.hardware_threads, self.knows_cores = bool(hardware_threads), known

    def core_sets(self) -> Array:
        """A row for each PE, of its logical cores on its host."""
        if self.slots is None:
            raise InputError("this machine does not know its hosts and cores")
        return self.slots[:, None] if self.cores is None else self.cores

    @property
    def has_whole_nodes(self) -> bool:
        """Whether each PE is a host with an unknown number of cores."""
        return not self.knows_cores and len(self.host_order) == self.num_pes

    def launch_order(self) -> Array:
        if self.hosts is None:
            return super().launch_order()
        turns = {host: turn for turn, host in enumerate(self.host_order)}
        return np.argsort([turns[host] for host in self.hosts], kind="stable").astype(np.int32)

    @property
    def num_levels(self) -> int:
        return len(self.firsts)

    @property
    def sizes(self) -> list[int] | None:
        """The hierarchy, such as ``[4, 8, 6]``, if the tree is even."""
        spans = [np.unique(np.diff(level)) for level in self.firsts]
        if any(len(span) > 1 for span in spans):
            return None
        widths = [1] + [int(span[0]) for span in spans]
        return [widths[i + 1] // widths[i] for i in range(self.num_levels)]

    def domains(self, level: int) -> Array:
        """The domain at `level` that each PE lies in."""
        spans = np.diff(self.firsts[level])
        return np.repeat(np.arange(len(spans), dtype=np.int32), spans)

    def children(self, level: int, first: int, stop: int) -> Array:
        """The first PE of each child of the domain that holds PEs `first` to `stop`, and `stop`."""
        if level == 0:
            return np.arange(first, stop + 1)
        below = self.firsts[level - 1]
        return below[np.searchsorted(below, first) : np.searchsorted(below, stop) + 1]

    def common_level(self, a: ArrayLike, b: ArrayLike) -> Array:
        """The lowest level at which two PEs share a domain; -1 for a PE and itself."""
        left, right = np.asarray(a), np.asarray(b)
        level = np.not_equal(left, right).astype(np.int8) - 1
        for inner in range(self.num_levels - 1):
            domain = self.domains(inner)
            level = level + (domain[left] != domain[right])
        return level

    def distance(self, a: ArrayLike, b: ArrayLike) -> Array:
        levels = self.common_level(a, b)
        distances = np.append(self.distances, 0)[levels]
        if self.gpus is None or (slowness := self.hardware.slowness()).min() == 1:
            return distances
        # The distance within a node is that of its slowest link, and faster ones are nearer.
        here, there = (self.hardware.places(self.gpus[np.asarray(pes)]) for pes in (a, b))
        return distances * np.where(levels <= self.node_level, slowness[here, there], 1)

    def node_firsts(self) -> Array:
        """The first PE of each host, and last `num_pes`."""
        hosts = self.hosts or ()
        starts = [pe for pe in range(1, len(hosts)) if hosts[pe] != hosts[pe - 1]]
        return np.array([0, *starts, self.num_pes])

    @property
    def node_level(self) -> int:
        """The level whose domains are hosts; -1 if each host is one PE."""
        return sum(len(firsts) > len(self.host_order) for firsts in self.firsts) - 1

    def __str__(self) -> str:
        sizes = self.sizes
        shape = ":".join(map(str, sizes)) if sizes else f"uneven tree of {self.num_pes}"
        return f"{shape} at {':'.join(f'{d:g}' for d in self.distances)}"


class Grid(Machine):
    """A mesh or a torus."""

    def __init__(self, kind: str, shape: Sequence[int], speeds: ArrayLike | None) -> None:
        super().__init__(math.prod(shape), speeds)
        self.kind = kind
        self.shape = tuple(shape)

    def distance(self, a: ArrayLike, b: ArrayLike) -> Array:
        left, right = np.asarray(a, np.int64), np.asarray(b, np.int64)
        hops = np.zeros((), np.int64)
        for length in reversed(self.shape):
            apart = np.abs(left % length - right % length)
            hops = hops + (np.minimum(apart, length - apart) if self.kind == "torus" else apart)
            left, right = left // length, right // length
        return hops

    def __str__(self) -> str:
        return f"{self.kind} {'x'.join(map(str, self.shape))}"


class Matrix(Machine):
    """A machine given by its distance matrix."""

    kind = "matrix"

    def __init__(self, matrix: ArrayLike, speeds: ArrayLike | None) -> None:
        table = number_array(matrix, "the distance matrix")
        if table.ndim != 2 or table.shape[0] != table.shape[1]:
            raise InputError(f"the distance matrix must be square, not of shape {table.shape}")
        super().__init__(len(table), speeds)
        table = weight_array(table, "distances", len(table))
        if (entry := first_true(~np.isclose(table, table.T, rtol=1e-9, atol=0))) is not None:
            a, b = divmod(entry, len(table))
            raise InputError(
                f"the distance matrix must be symmetric, but [{a}, {b}] is {table[a, b]} "
                f"and [{b}, {a}] is {table[b, a]}"
            )
        if (pe := first_true(table.diagonal() != 0)) is not None:
            raise InputError(f"a PE is 0 from itself, but distances[{pe}, {pe}] is {table[pe, pe]}")
        self.matrix = read_only(np.maximum(table, table.T))

    def distance(self, a: ArrayLike, b: ArrayLike) -> Array:
        return self.matrix[np.asarray(a), np.asarray(b)]

    def __str__(self) -> str:
        return f"distance matrix of {self.num_pes}"


def default_order(machine: Machine, ranks: int) -> Array:
    """Each rank's PE, as a launcher fills them. More ranks than PEs go in equal blocks."""
    order = machine.launch_order()
    return order[:ranks] if ranks <= len(order) else order[np.arange(ranks) * len(order) // ranks]


def rank_of(machine: Machine, pe: int) -> int:
    """The number by which a result names a PE."""
    return int(pe if machine._ranks is None else machine._ranks[pe])


def as_machine(source: Any) -> Machine:
    """Accept a Machine, or a hierarchy such as ``"4:8:6"``."""
    if isinstance(source, Machine):
        return source
    if isinstance(source, str):
        return Machine.hierarchy(source)
    raise InputError(f"expected a Machine, not {type(source).__name__}; see Machine.hierarchy")


def changed(machine: M, distances: str | None, speeds: ArrayLike | None, *timing: Any) -> M:
    """A copy with other distances, speeds or figures of time, where those are given."""
    other = copy.copy(machine)._timed(*timing)
    if speeds is not None:
        Machine.__init__(other, machine.num_pes, speeds)
    if distances is not None:
        if not isinstance(other, Tree):
            raise InputError(f"a {machine.kind} machine has no levels to give distances to")
        other.distances = read_only(_distances(distances, other.num_levels))
    return other


def _counts(sizes: str | Sequence[int], name: str) -> list[int]:
    if isinstance(sizes, str):
        if not re.fullmatch(r"\s*\d{1,30}(\s*[:x×]\s*\d{1,30})*\s*", sizes):
            example = "4:8:6" if name == "hierarchy" else "4x8"
            raise InputError(f"the {name} {sizes!r} must be whole numbers such as {example}")
        sizes = [int(size) for size in re.findall(r"\d+", sizes)]
    if not np.iterable(sizes):
        raise InputError(f"the {name} must be a list of sizes, not {sizes!r}")
    counts = [whole_number(size, f"each size of the {name}", 1) for size in sizes]
    whole_number(len(counts), f"the number of sizes in the {name}", 1, MAX_LEVELS)
    whole_number(math.prod(counts), "the number of PEs", 1, MAX_PES)
    return counts


def _distances(distances: str | ArrayLike | None, levels: int) -> Array:
    if distances is None:
        distances = [10**level for level in range(levels)]
    elif isinstance(distances, str):
        try:
            distances = [float(distance) for distance in distances.split(":")]
        except ValueError:
            raise InputError(f"distances {distances!r} must be numbers such as 1:10:100") from None
    array = number_array(distances, "distances")
    if array.shape != (levels,):
        raise InputError(
            f"the machine has {levels} levels and needs as many distances, not {array.size}"
        )
    return weight_array(array, "distances", levels)


def _spans(groups: Any, depth: int = 1) -> list[list[int]]:
    """The number of PEs in each domain of each level."""
    whole_number(depth, "the depth of the tree", 1, MAX_LEVELS)
    if not isinstance(groups, list | tuple | np.ndarray):
        return [[whole_number(groups, "the size of a domain", 1, MAX_PES)]]
    if len(groups) == 0:
        raise InputError("a domain of the tree is empty")
    children = [_spans(group, depth + 1) for group in groups]
    # A shallow child stands for itself on the levels above its own.
    levels = [
        [span for child in children for span in child[min(level, len(child) - 1)]]
        for level in range(max(map(len, children)))
    ]
    return [*levels, [whole_number(sum(levels[0]), "the number of PEs", 1, MAX_PES)]]
