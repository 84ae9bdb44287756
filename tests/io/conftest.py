import signal

import pytest


@pytest.fixture
def gmsh():
    """Gmsh, with a unit box that is ready to be meshed."""
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.6)
    yield gmsh
    gmsh.finalize()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # Gmsh lets a broken pipe end all later tests
