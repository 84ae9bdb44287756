"""conda-forge's builds: 32-bit integers throughout, and plain libraries in place of wheels."""

import json
import os
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, run

sys.path.append(str(ROOT / "tests" / "adapters"))
from builds import checked, without

PREFIX = Path(sys.prefix)


def installed(package):
    (record,) = PREFIX.glob(f"conda-meta/{package}-[0-9]*.json")
    return json.loads(record.read_text())["version"]


def header_bits(header, pattern):
    return int(re.search(pattern, (PREFIX / "include" / header).read_text(), re.M)[1])


def test_pymetis_is_given_weights_that_fit_its_integers():
    info = checked("metis", os.environ)
    assert (info["bits"], info["version"]) == (32, installed("pymetis"))


@pytest.mark.parametrize(
    ("backend", "package", "library"),
    [("metis", "metis", "metis"), ("kaffpa", "kahip", "kahip"), ("scotch", "libscotch", "scotch")],
)
def test_a_plain_library_is_found_without_activating_the_environment(backend, package, library):
    env = without("pymetis", "kahip", "pyscotch")
    info = checked(backend, {name: env[name] for name in env if not name.startswith("CONDA_")})
    assert Path(info["path"]) == PREFIX / "lib" / f"lib{library}.so"
    assert info["version"] == info["recorded"] == installed(package)


def test_backends_shows_the_widths_that_the_headers_declare_and_starts_no_mpi():
    # MPICH's MPI_Init fails if it is told of a process manager that is not there.
    env = os.environ | {"PMI_FD": "999", "PMI_RANK": "0", "PMI_SIZE": "2"}
    assert run(sys.executable, "-c", "from mpi4py import MPI", env=env, status=None).returncode
    listed = json.loads(run(sys.executable, "-m", "partmap", "backends", "--json", env=env).stdout)
    metis = header_bits("metis.h", r"^ *#define IDXTYPEWIDTH (\d+)")
    scotch = header_bits("scotch.h", r"^typedef int(\d+)_t SCOTCH_Num;")
    widths = {"parmetis": metis, "scotch": scotch, "ptscotch": scotch, "parhip": 64}
    assert {name: listed[name]["bits"] for name in widths} == widths
    assert all(Path(listed[name]["path"]).is_relative_to(PREFIX) for name in widths)
