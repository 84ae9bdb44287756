import sys

from support import ROOT, mpirun


def test_generated_cases_on_spread_graphs():
    mpirun(3, sys.executable, ROOT / "tests" / "soak" / "spread.py", 0, 60)
