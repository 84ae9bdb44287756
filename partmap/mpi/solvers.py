"""Plug `map_graph` into DOLFINx and PETSc."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import Array
from partmap.errors import CapabilityError, InputError
from partmap.graph.arcs import tails_of
from partmap.machine import Machine, as_machine
from partmap.mpi.mapping import map_graph
from partmap.mpi.team import Route, together
from partmap.result import Result

_CELLS_AT_A_FACET = 2  # DOLFINx's own default: the mesh does not branch


def dolfinx_partitioner(
    machine: Machine | str | None = None,
    preset: str | None = None,
    imbalance: float = 0.03,
    seed: int = 0,
    *,
    ghosts: bool = True,
    vertex_weights: ArrayLike | None = None,
    backend: str | None = None,
    migration: float | None = None,
    **shared: Any,
) -> Any:
    """Return a ``partitioner`` for the functions of DOLFINx 0.5 to 0.11 that make a mesh.

    It can also be given to ``create_cell_partitioner``, whose ghost mode then counts.

    Parameters
    ----------
    machine, preset, imbalance, seed, backend
        As for `map_graph`. The machine has one PE for each rank.
    ghosts : bool
        Whether each rank also gets the cells that share a facet with its own.
    vertex_weights : array_like, optional
        The load of each cell that this rank gives to ``create_mesh``.
    migration : float, optional
        The price of moving a cell from the rank that gives it, which in ``refine`` is its parent's.
    shared
        Any further keywords of `map_graph`, such as ``objective``, ``connected`` or ``fixed``.
    """
    options = preset, imbalance, seed
    named: dict[str, Any] = {"backend": backend, "migration": migration, **shared}

    def of_graph(comm: Any, parts: int, graph: Any, ghosting: bool) -> Any:
        xadj, adjncy = graph.offsets, graph.array
        target = _machine_for(comm, parts, machine)
        owners = map_graph(comm, xadj, adjncy, target, vertex_weights, None, *options, **named)
        ranks, offsets = owners.assignment, np.arange(len(xadj))
        if ghosting and ghosts:
            ranks, offsets = _with_ghosts(comm, xadj, adjncy, ranks, parts)
        lists = importlib.import_module("dolfinx.cpp").graph.AdjacencyList_int32
        return lists(ranks.astype(np.int32), offsets.astype(np.int32))

    def partitioner(comm: Any, parts: int, *given: Any) -> Any:
        is_graph = hasattr(given[0], "offsets")  # or else it tells the cells' type
        return (of_graph if is_graph else _of_cells(of_graph))(comm, parts, *given)

    return partitioner


def _of_cells(of_graph: Any) -> Any:
    """Have DOLFINx find the cells' graph. Each of its releases is asked in another way."""
    dolfinx = importlib.import_module("dolfinx")
    release = tuple(map(int, dolfinx.__version__.split(".")[:2]))
    mesh = dolfinx.cpp.mesh
    if release < (0, 6):  # the mesh's own ghost mode arrives with the cells
        return mesh.create_cell_partitioner(of_graph)
    if release < (0, 11):  # 0.6 cannot be told to ask for ghosts, but takes those that it gets
        return mesh.create_cell_partitioner(lambda *given: of_graph(*given[:3], True))
    return mesh.create_cell_partitioner(of_graph, mesh.GhostMode.shared_facet, _CELLS_AT_A_FACET)


def _with_ghosts(
    comm: Any, xadj: Array, adjncy: Array, owners: Array, parts: int
) -> tuple[Array, Array]:
    """For each cell its owner, and then the other owners of its neighbours."""
    with together(comm) as team:
        beside = Route(team, team.starts(len(owners)), adjncy.astype(np.int64)).read(owners)
    tails = tails_of(xadj).astype(np.int64)
    cells, others = np.divmod(np.unique((tails * parts + beside)[beside != owners[tails]]), parts)
    firsts = np.searchsorted(cells, np.arange(len(xadj)))
    return np.insert(others, firsts[:-1], owners), firsts + np.arange(len(xadj))


def partition_plex(
    dm: Any,
    machine: Machine | str | None = None,
    preset: str | None = None,
    imbalance: float = 0.03,
    seed: int = 0,
    *,
    vertex_weights: ArrayLike | None = None,
    backend: str | None = None,
    migration: float | None = None,
    **shared: Any,
) -> Result:
    """Map the cells of a PETSc mesh, so that its next ``distribute`` follows. It is collective.

    Parameters
    ----------
    dm : petsc4py.PETSc.DMPlex
        With faces and without overlap, on one rank or already distributed.
    machine, preset, imbalance, seed, backend
        As for `map_graph`. The machine has one PE for each rank.
    vertex_weights : array_like, optional
        The load of each of this rank's cells.
    migration : float, optional
        The price of moving a cell from the rank that holds it.
    shared
        Any further keywords of `map_graph`, such as ``objective``, ``connected`` or ``fixed``.

    Returns
    -------
    Result
        Its `assignment` is the new rank of each of this rank's cells.
    """
    petsc = _petsc()
    if not isinstance(dm, petsc.DMPlex):
        raise InputError(f"dm must be a petsc4py DMPlex, not {type(dm).__name__}")
    comm = dm.getComm().tompi4py()
    with together(comm):
        numbers = dm.getCellNumbering().getIndices()
        if len(numbers) and dm.getDepth() != dm.getDimension():
            raise InputError("the DMPlex has no faces; call its interpolate() first")
        if (numbers < 0).any():
            raise InputError("the DMPlex has overlap; partition it before adding that")
    xadj, adjncy = _cell_graph(petsc, dm)
    target = _machine_for(comm, comm.size, machine)
    given = vertex_weights, None, preset, imbalance, seed
    result = map_graph(
        comm, xadj, adjncy, target, *given, backend=backend, migration=migration, **shared
    )
    sizes = np.bincount(result.assignment, minlength=comm.size)
    cells = np.argsort(result.assignment, kind="stable")
    partitioner = dm.getPartitioner()
    partitioner.setType(petsc.Partitioner.Type.SHELL)
    partitioner.setShellPartition(
        comm.size, sizes.astype(petsc.IntType), cells.astype(petsc.IntType)
    )
    return result


def _cell_graph(petsc: Any, dm: Any) -> tuple[Array, Array]:
    """The pattern of a finite-volume matrix: one unknown a cell, coupled across faces."""
    cells, dimension = dm.clone(), dm.getDimension()
    cells.setBasicAdjacency(True, False)
    if cells.isDistributed():
        cells.distributeOverlap(1)  # or rows would lack their neighbours on other ranks
    cells.setNumFields(1)
    cells.setFieldAdjacency(0, True, False)
    cells.setSection(cells.createSection([1], [0] * dimension + [1]))
    cells.setMatType(petsc.Mat.Type.AIJ)
    matrix = cells.createMatrix()
    xadj, adjncy, _ = matrix.getValuesCSR()
    matrix.destroy()
    cells.destroy()
    return xadj, adjncy


def _petsc() -> Any:
    try:
        return importlib.import_module("petsc4py.PETSc")
    except ImportError as error:
        raise CapabilityError(f"this needs petsc4py, which did not load ({error})") from None


def _machine_for(comm: Any, parts: int, machine: Machine | str | None) -> Machine | None:
    with together(comm):
        if machine is None:
            return None if parts == comm.size else Machine.hierarchy([parts])
        if (machine := as_machine(machine)).num_pes != parts:
            raise InputError(f"the machine has {machine.num_pes} PEs, but the mesh {parts} ranks")
        return machine
