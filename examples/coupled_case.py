"""From two mesh files to the lines that launch two coupled codes.

    python coupled_case.py fluid.msh solid.msh

Without arguments, it first has Gmsh mesh a tube of solid around a pipe of fluid.
"""

import shlex
import subprocess
import sys

import partmap as pm


def mesh_a_pipe():
    """The two meshes know nothing of each other, so their faces on the wall do not match."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    for name, size in ("fluid", 0.15), ("solid", 0.25):
        gmsh.clear()
        pipe = gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 4, 1)
        if name == "solid":
            outer = gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 4, 1.6)
            gmsh.model.occ.cut([(3, outer)], [(3, pipe)])
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
        gmsh.write(f"{name}.msh")
    gmsh.finalize()
    return "fluid.msh", "solid.msh"


files = sys.argv[1:] or mesh_a_pipe()

# In Python, for 24 ranks of the fluid and 8 of the solid, on four nodes of eight cores.
fluid, solid = map(pm.read_graph, files)
machine = pm.cluster(hosts="node[1-4]", cores_per_node=8)
wall = pm.interedges_from_meshes(*files)
result = pm.copartition(fluid, solid, wall, (24, 8), machine=machine, preset="fast")
for _, part, _, partner, interedges, _ in result.exchanges:
    hosts = (machine.hosts[result.pes[rank]] for rank in (part, 24 + partner))
    print(f"fluid {part} and solid {partner} share {interedges} interedges, on", *hosts)

# The command does the same, and also writes the launchers' files and prints their lines.
flags = shlex.split("--parts 24,8 --preset fast --hosts node[1-4] --cores-per-node 8 -o case")
programs = "--program", "./fluid case.a.part", "--program", "./solid case.b.part"
subprocess.run(
    [sys.executable, "-m", "partmap", "copartition", *files, *flags, *programs], check=True
)
