"""These tests need the conda-forge environment that `make test-clients` builds."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "mpi"))  # for spread_cases and backend_cases
collect_ignore_glob = [] if Path(sys.prefix, "conda-meta").is_dir() else ["*"]
