import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "mpi"))  # for spread_cases
sys.path.append(str(HERE.parent / "compiled"))  # for calls
sys.path.append(str(HERE.parent / "clusters"))  # for gpu_nodes


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One at a time: each starts several ranks, and they share Open MPI's scratch folder."""
    for item in items:
        if item.path.parent == HERE:
            item.add_marker(pytest.mark.xdist_group("clients"))
