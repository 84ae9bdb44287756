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


def test_null_neighbours_and_sockets_of_several_hosts():
    code = """
        import json
        from mpi4py import MPI
        import partmap as pm

        class TwoHosts(MPI.Intracomm):
            def Split_type(self, kind):
                return self.Split(self.rank // 4)

        world = MPI.COMM_WORLD
        rank = world.rank
        host, socket = rank // 4, rank % 2
        ends = world.Create_cart([8], periods=[False]).Shift(0, 1)
        line = pm.mpi.reorder(world, ends, [1e9 if end < 0 else 1 for end in ends], node=socket)
        # Partners start on sockets of one number, on different hosts.
        pairs = pm.mpi.reorder(TwoHosts(world), [rank ^ 4, rank ^ 2], [100, 1], node=socket)
        alone = pm.mpi.reorder(TwoHosts(world), [rank ^ 4, MPI.PROC_NULL], node=rank)
        rows = [line.allgather(socket), pairs.allgather([host, socket]), alone.allgather(host)]
        if rank == 0:
            print(json.dumps(rows))
    """
    line, pairs, alone = json.loads(mpirun(8, *script(code)).stdout)
    assert line in ([0] * 4 + [1] * 4, [1] * 4 + [0] * 4)
    assert pairs[:4] == pairs[4:]
    assert all(pairs[rank][0] == pairs[rank ^ 2][0] for rank in range(8))
    assert alone[:4] == alone[4:]


def test_reordering_by_time_relieves_the_busiest_host():
    code = """
        import json
        from mpi4py import MPI
        import partmap as pm

        class Hosts(MPI.Intracomm):
            def Split_type(self, *_):
                return self.Split(self.rank // 2)

        world = MPI.COMM_WORLD
        sends = {0: {1: 10, 2: 6}, 1: {3: 6}, 2: {4: 6}, 3: {5: 6}, 4: {6: 1}, 5: {7: 1}}
        sends = sends.get(world.rank, {})
        step = pm.Step(0, "1MB")
        traffic = list(sends), list(sends.values())
        new = pm.mpi.reorder(Hosts(world), *traffic, objective="time", step=step)
        hosts = new.gather(world.rank // 2)
        arcs = world.allgather([(world.rank, u, w) for u, w in sends.items()])
        if new.rank == 0:
            print(json.dumps([hosts, sum(arcs, [])]))
    """
    hosts, arcs = json.loads(mpirun(8, *script(code)).stdout)

    def busiest(hosts):
        crossing = [(hosts[u], hosts[v], w) for u, v, w in arcs if hosts[u] != hosts[v]]
        return max(sum(w for *ends, w in crossing if host in ends) for host in range(4))

    assert sorted(hosts) == [0, 0, 1, 1, 2, 2, 3, 3]
    assert busiest(hosts) <= 16 < busiest([0, 0, 1, 1, 2, 2, 3, 3])
