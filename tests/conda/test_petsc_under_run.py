"""PETSc's call of ParMETIS, which in this build reaches PT-Scotch's imitation of it.

It is made from Python, which keeps MPI's symbols from other libraries.
"""

import sys

import numpy as np
from support import cut, is_balanced, run, script

import partmap as pm

PROGRAM = """
    import numpy as np
    from petsc4py import PETSc
    from scipy import sparse

    comm, whole = PETSc.COMM_WORLD, sparse.load_npz("mesh.npz")
    rows = whole[np.array_split(np.arange(3000), comm.size)[comm.rank]]
    sizes, index = [(rows.shape[0], 3000)] * 2, PETSc.IntType
    csr = rows.indptr.astype(index), rows.indices.astype(index), rows.data.astype(float)
    PETSc.Options()["mat_partitioning_nparts"] = 12
    partitioning, parts = PETSc.MatPartitioning().create(), PETSc.IS()
    partitioning.setAdjacency(PETSc.Mat().createAIJ(sizes, csr=csr))
    partitioning.setType("parmetis")
    partitioning.setFromOptions()
    partitioning.apply(parts)
    np.save(f"parts{comm.rank}", parts.getIndices())
"""


def test_petsc_gets_a_smaller_cut():
    from scipy import sparse

    mesh = pm.generate.delaunay(3000)
    sparse.save_npz("mesh.npz", mesh.to_scipy())
    launcher = f"{sys.prefix}/bin/mpiexec", "-launcher", "fork", "-hosts", "127.0.0.1", "-n", 2
    cuts = []
    for before in (), (sys.executable, "-m", "partmap", "run"):
        said = run(*before, *launcher, *script(PROGRAM)).stderr
        parts = np.concatenate([np.load(f"parts{rank}.npy") for rank in range(2)])
        cuts.append(cut(mesh, parts))
    assert cuts[1] < cuts[0] and is_balanced(mesh, parts, 12, 0.05)
    assert f"partmap answered, judged by the cut; cut {cuts[1]} by partmap" in said
