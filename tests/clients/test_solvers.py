import json
import re

import numpy as np
from support import ROOT, mpirun, script


def test_dolfinx_gives_the_serial_solution_and_has_the_right_ghosts(tmp_path, monkeypatch):
    code = """
        import json, runpy, sys
        import dolfinx
        from dolfinx import mesh
        from mpi4py import MPI
        import partmap as pm

        solve, world = runpy.run_path(sys.argv[1], run_name="__main__")["solve"], MPI.COMM_WORLD

        def report(partitioner, comm=world, solves=True, **options):
            options |= {"partitioner": partitioner} if partitioner else {}
            domain = mesh.create_unit_square(comm, 40, 40, **options)
            cells, nodes = domain.topology.index_map(2), domain.geometry.dofmap
            nodes = getattr(nodes, "array", nodes).reshape(-1, 3)
            corners = (40 * domain.geometry.x).round()[nodes].tolist()
            told = {"own": corners[: cells.size_local], "ghosts": corners[cells.size_local :]}
            if solves:
                u = solve(domain)
                dofs = u.function_space.dofmap.index_map.size_local
                points = (40 * u.function_space.tabulate_dof_coordinates()[:dofs]).round().tolist()
                told["u"] = list(zip(points, u.x.array[:dofs].tolist()))
            return comm.gather(told)

        def ours(**options):
            return pm.mpi.dolfinx_partitioner("2:2", imbalance=0, **options)

        modes = () if dolfinx.__version__.startswith("0.5") else (mesh.GhostMode.shared_facet,)
        links = (2,) * (int(dolfinx.__version__.split(".")[1]) >= 11)
        reports = [report(ours()), report(ours(ghosts=False), solves=False)]
        reports.append(report(mesh.create_cell_partitioner(ours(), *modes, *links)))
        # Now through the PT-Scotch that DOLFINx has loaded.
        reports.append(report(ours(backend="ptscotch")))
        pm.mpi.mapping.presets.GATHERED = 0
        reports.append(report(ours()))
        if world.rank == 0:
            json.dump([report(None, MPI.COMM_SELF), *reports], open("reports.json", "w"))
    """
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    printed = mpirun(4, *script(code), ROOT / "examples" / "dolfinx_poisson.py").stdout
    assert re.search(r"= (0\.0\d+) on 4 ranks, and \1 on one", printed)
    serial, gathered, ghostless, *others = json.loads((tmp_path / "reports.json").read_text())

    def solution(ranks):
        return [value for _, value in sorted(pair for rank in ranks for pair in rank["u"])]

    def sides(cell):
        return {frozenset(map(tuple, cell)) - {tuple(corner)} for corner in cell}

    assert len(solution(serial)) == 41**2 and max(solution(serial)) > 0.1
    assert [(len(rank["own"]), rank["ghosts"]) for rank in ghostless] == [(800, [])] * 4
    for ranks in gathered, *others:
        assert np.allclose(solution(ranks), solution(serial), rtol=0, atol=1e-10)
        assert [len(rank["own"]) for rank in ranks] == [800] * 4
        for rank in ranks:
            own = set().union(*map(sides, rank["own"]))
            foreign = [cell for other in ranks if other is not rank for cell in other["own"]]
            beside = [cell for cell in foreign if sides(cell) & own]
            assert sorted(map(sorted, rank["ghosts"])) == sorted(map(sorted, beside))


def test_petsc_distributes_a_plex_as_we_say():
    code = """
        import json
        from mpi4py import MPI
        from petsc4py import PETSc
        import partmap as pm

        world, reports = MPI.COMM_WORLD, []
        dm = PETSc.DMPlex().createBoxMesh([8, 8, 8], simplex=False)

        def centres():
            cells = range(*dm.getHeightStratum(0))
            return [(8 * dm.computeCellGeometryFVM(c)[1]).astype(int).tolist() for c in cells]

        # First from one rank, and then again from four.
        for machine in None, pm.Machine.hierarchy("2:2", speeds=[1, 1, 3, 3]):
            result = pm.mpi.partition_plex(dm, machine, imbalance=0)
            wanted = list(zip(centres(), result.assignment.tolist()))
            dm.distribute()
            reports.append([result.cut, world.gather(wanted), world.gather(centres())])
        dm.distributeOverlap(1)
        try:
            pm.mpi.partition_plex(dm)
        except pm.InputError as error:
            if world.rank == 0:
                print(json.dumps([reports, str(error)]))
    """
    reports, error = json.loads(mpirun(4, *script(code)).stdout)
    assert "has overlap" in error
    for (cut, wanted, held), sizes in zip(reports, [[128] * 4, [64, 64, 192, 192]], strict=True):
        owners = np.full((8, 8, 8), -1)
        for rank, cells in enumerate(held):
            owners[tuple(np.transpose(cells))] = rank
        assert list(map(len, held)) == sizes
        assert all(owners[tuple(cell)] == rank for own in wanted for cell, rank in own)
        assert cut == sum(np.count_nonzero(np.diff(owners, axis=axis)) for axis in range(3))


def test_petsc_rebalances_at_a_price_and_carries_a_field_along():
    code = """
        import json
        import numpy as np
        from mpi4py import MPI
        from petsc4py import PETSc
        import partmap as pm

        world, dm = MPI.COMM_WORLD, PETSc.DMPlex().createBoxMesh([40, 40], simplex=False)

        def loads():
            cells = range(*dm.getHeightStratum(0))
            return np.array([1 + (max(dm.computeCellGeometryFVM(c)[1]) < 0.3) for c in cells])

        pm.mpi.partition_plex(dm)
        dm.distribute()
        before, result = loads(), pm.mpi.partition_plex(dm, vertex_weights=loads(), migration=2)
        dm.setNumFields(1)
        section = dm.createSection([1], [0, 0, 1])
        holders = PETSc.Vec().createSeq(len(before))
        holders.set(world.rank)
        arrived = dm.distributeField(dm.distribute(), section, holders)[1].array != world.rank
        told = world.gather([int(before.sum()), int(loads().sum()), int(arrived.sum())])
        if world.rank == 0:
            print(json.dumps([told, int(result.transfers["data"].sum())]))
    """
    told, said = json.loads(mpirun(4, *script(code)).stdout)
    before, after, arrived = np.transpose(told)
    bound = 1.03 * before.sum() / 4
    assert after.sum() == before.sum() == 40**2 + 12**2 and after.max() <= bound < before.max()
    assert said == arrived.sum() <= 1.5 * (before - bound).clip(0).sum()
