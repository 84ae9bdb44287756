"""Debian's DOLFINx is too old to take a partitioner when it refines."""

import json

import numpy as np
from support import mpirun, script

START = """
        import json
        import numpy as np
        from dolfinx import mesh
        from mpi4py import MPI
        import partmap as pm

        world = MPI.COMM_WORLD
        old = mesh.create_unit_square(world, 30, 30, partitioner=pm.mpi.dolfinx_partitioner())

        def own(domain):
            return np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)

        def report(*domains):
            centres = [mesh.compute_midpoints(d, 2, own(d))[:, :2].round(6) for d in domains]
            told = [world.gather(points.tolist()) for points in centres]
            if world.rank == 0:
                print(json.dumps(told))
"""


def check_little_moves(code, load):
    """The code reports the cells' centres on each rank, before and after rebalancing."""
    before, after = json.loads(mpirun(3, *script(START + code)).stdout)
    old, new = (
        {tuple(c): r for r, own in enumerate(cells) for c in own} for cells in (before, after)
    )
    assert old.keys() == new.keys()
    had, has = (np.array([sum(map(load, own)) for own in cells]) for cells in (before, after))
    bound = 1.03 * np.ceil(had.sum() / 3)
    assert has.max() <= bound < had.max()
    assert sum(old[cell] != new[cell] for cell in old) <= 1.5 * (had - bound).clip(0).sum()


def test_a_refined_cell_starts_on_the_rank_of_its_parent():
    code = """
        edges = mesh.locate_entities(old, 1, lambda x: x[:2].max(0) < 0.25)
        ours = pm.mpi.dolfinx_partitioner(migration=2)
        report(*(mesh.refine(old, edges, partitioner=each)[0] for each in (None, ours)))
    """
    check_little_moves(code, lambda centre: 1)


def test_a_mesh_is_made_anew_from_each_rank_s_cells_and_their_loads():
    code = """
        nodes = old.geometry.index_map()
        cells = nodes.local_to_global(old.geometry.dofmaps[0][own(old)].ravel()).reshape(-1, 3)
        loads = 1 + (mesh.compute_midpoints(old, 2, own(old)).max(1) < 0.3)
        ours = pm.mpi.dolfinx_partitioner(vertex_weights=loads, migration=2)
        element = old.ufl_domain().ufl_coordinate_element()
        points = old.geometry.x[: nodes.size_local, :2]
        report(old, mesh.create_mesh(world, cells, element, points, partitioner=ours))
    """
    check_little_moves(code, lambda centre: 1 + (max(centre) < 0.3))
