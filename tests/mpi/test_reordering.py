import json

from support import mpirun, script


def test_reorder_keeps_heavy_pairs_together_and_shares_errors():
    code = """
        import json
        from mpi4py import MPI
        import partmap as pm

        world = MPI.COMM_WORLD
        rank = world.rank
        partner, node = (rank + 3) % 6, [0, 0, 1, 1, 1, 1][rank]
        new = pm.mpi.reorder(world, [partner, (rank + 1) % 6], [5e9, 1], node=node)
        same = pm.mpi.reorder(world, [partner])
        try:
            pm.mpi.reorder(world, [99 if rank == 4 else partner])
        except pm.InputError as error:
            rows = new.gather([node, same.rank == rank, str(error)])
        if new.rank == 0:
            print(json.dumps(rows))
    """
    nodes, unchanged, errors = zip(*json.loads(mpirun(6, *script(code)).stdout), strict=True)
    assert nodes[:3] == nodes[3:]
    assert all(unchanged)
    assert all(error.startswith("on rank 4: neighbours[0] is 99") for error in errors)
