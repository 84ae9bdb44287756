import sys
from pathlib import Path

from support import ROOT, mpirun

# MPICH's ranks spin, so with more of them than cores each step takes a time slice.
RANKS = 2 if Path(sys.executable).with_name("mpiexec.hydra").exists() else 3


def test_generated_cases_on_spread_graphs():
    mpirun(RANKS, sys.executable, ROOT / "tests" / "soak" / "spread.py", 0, 40)
