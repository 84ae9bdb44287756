"""Solve a Poisson problem on all ranks with partmap's partitioner, and compare with one rank.

Run it as `mpiexec -n 4 python dolfinx_poisson.py`, with DOLFINx 0.5 to 0.11.
"""

import inspect

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI

import partmap as pm


def solve(domain):
    """Return the solution of -Δu = f, with u = 0 on the boundary of the unit square."""
    new_space = getattr(fem, "functionspace", fem.FunctionSpace)  # it was renamed in 0.7
    space = new_space(domain, ("Lagrange", 1))
    u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(domain)
    rim = fem.locate_dofs_geometrical(space, lambda p: np.isclose(abs(p[:2] - 0.5).max(0), 0.5))
    # The penalty on kinks is an integral over inner facets, and so it needs the ghost cells.
    kink_u, kink_v = (ufl.jump(ufl.grad(w), ufl.FacetNormal(domain)) for w in (u, v))
    form = ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx + 1e-3 * kink_u * kink_v * ufl.dS
    options = {"petsc_options": {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13}}
    if "petsc_options_prefix" in inspect.signature(LinearProblem).parameters:  # from 0.10 on
        options["petsc_options_prefix"] = "poisson_"
    bcs = [fem.dirichletbc(0.0, rim, space)]
    return LinearProblem(form, (1 + x[0]) * v * ufl.dx, bcs=bcs, **options).solve()


def norm(u):
    own = fem.assemble_scalar(fem.form(u * u * ufl.dx))
    return np.sqrt(u.function_space.mesh.comm.allreduce(own))


if __name__ == "__main__":
    comm = MPI.COMM_WORLD
    domain = mesh.create_unit_square(comm, 40, 40, partitioner=pm.mpi.dolfinx_partitioner())
    spread = norm(solve(domain))
    if comm.rank == 0:
        serial = norm(solve(mesh.create_unit_square(MPI.COMM_SELF, 40, 40)))
        print(f"|u| = {spread:.9f} on {comm.size} ranks, and {serial:.9f} on one")
