"""Solve a Poisson problem with DOLFINx's own partitioner, and then with partmap's."""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

import partmap as pm


def solve(partitioner, ghost_mode=mesh.GhostMode.shared_facet):
    """Return the mesh and the solution of -Δu = f, with u = 0 on the boundary."""
    domain = mesh.create_unit_square(
        MPI.COMM_WORLD, 40, 40, ghost_mode=ghost_mode, partitioner=partitioner
    )
    space = fem.FunctionSpace(domain, ("Lagrange", 1))
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(domain)
    rim = fem.locate_dofs_geometrical(space, lambda p: np.isclose(abs(p[:2] - 0.5).max(0), 0.5))
    problem = LinearProblem(
        ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        (1 + x[0]) * v * ufl.dx,
        [fem.dirichletbc(0.0, rim, space)],
        petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13},
    )
    return domain, problem.solve()


if __name__ == "__main__":
    ours = mesh.create_cell_partitioner(pm.mpi.dolfinx_partitioner())
    for partitioner in mesh.create_cell_partitioner(), ours:
        norm = solve(partitioner)[1].vector.norm()
        if MPI.COMM_WORLD.rank == 0:
            print(f"|u| = {norm:.9f}")
