import os

import hypothesis
import pytest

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
