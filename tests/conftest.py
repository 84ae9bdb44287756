import json
import os
import shutil
import sys
from pathlib import Path

import hypothesis
import pytest
from support import run

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")

JOB_VARIABLES = "SLURM_", "PBS_", "LSB_", "FLUX_"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith(JOB_VARIABLES)]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def compiled_cache(tmp_path_factory):
    """A cache with what `partmap compile` makes, and nothing that other tests have added."""
    made = json.loads(run(sys.executable, "-m", "partmap", "compile", "--json", timeout=900).stdout)
    folder = tmp_path_factory.mktemp("kernels") / Path(made["folder"]).name
    folder.mkdir()
    for name in made["files"]:
        shutil.copy(Path(made["folder"], name), folder)
    return folder.parent
