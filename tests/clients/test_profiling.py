"""`partmap run --profile` and `partmap calibrate` under both MPIs, and before Debian's LAMMPS."""

import functools
import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest
from support import ROOT, edges, run, write

import partmap as pm

PARTMAP, HERE = (sys.executable, "-m", "partmap"), Path(__file__).parent
RING = [(rank, (rank + 1) % 4) for rank in range(4)]
OPPOSITE = [(rank, (rank + 2) % 4) for rank in range(4)]
# The bytes and the messages of each pair.
TRAFFIC = {
    "plain": dict.fromkeys(RING, (96, 2)),
    "persistent": dict.fromkeys(RING, (400, 5)),
    "one-sided": dict.fromkeys(RING, (32 + 16 + 24 + 8, 4)),
    "all-to-all": dict.fromkeys(RING, (28, 1)) | dict.fromkeys(OPPOSITE, (16, 1)),
    "neighbours": dict.fromkeys(RING[:3], (48, 2))
    | {(3, 0): (40, 1), (1, 0): (4, 1), (2, 1): (4, 1), (3, 2): (4, 1)},
    "between-groups": {(0, 1): (12, 1), (2, 3): (12, 1)},
    "collectives": {},
}
FORTRAN = """
program ring
  {module}
  integer :: rank, error, sent(25), received(25)
  call MPI_Init(error)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
  call MPI_Sendrecv(sent, 25, MPI_INTEGER, mod(rank + 1, 4), 0, received, 25, MPI_INTEGER, &
                    MPI_ANY_SOURCE, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE, error)
  call MPI_Finalize(error)
end program
"""
MELT = """
lattice fcc 0.8442
region box block 0 24 0 5 0 5
create_box 1 box
create_atoms 1 box
mass 1 1.0
velocity all create 1.44 87287 loop geom
pair_style lj/cut 2.5
pair_coeff 1 1 1.0 1.0
fix 1 all nve
run 20
"""
DEBIANS = "/usr/bin/mpirun", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"
_built = tempfile.TemporaryDirectory()
both_mpis = pytest.mark.parametrize("mpi", ["mpich", "openmpi"])


def prefix(mpi):
    return ROOT / ".venv" / f"programs-{mpi}"


def launcher(mpi, ranks=4):
    own = ("-launcher", "fork", "-hosts", "127.0.0.1") if mpi == "mpich" else DEBIANS[1:]
    return prefix(mpi) / "bin" / "mpiexec", *own, "-n", ranks


def linking(mpi):
    lib = prefix(mpi) / "lib"
    return f"-I{prefix(mpi)}/include", f"-L{lib}", f"-Wl,-rpath,{lib}", "-lmpi"


@functools.cache
def traffic(mpi):
    run("cc", "-o", program := Path(_built.name, mpi), HERE / "traffic.c", *linking(mpi))
    return program


def profiled(*command, flags=(), **options):
    done = run(*PARTMAP, "run", "--profile", "run.profile", *flags, "--", *command, **options)
    assert not list(Path().glob(".partmap*"))
    path = Path("run.profile")
    return json.loads(path.read_text()) if path.exists() else None, done


def pairs(profile):
    sizes, counts = Counter(), Counter()
    keys = "senders", "receivers", "bytes", "messages"
    for sender, receiver, size, count in zip(*map(profile.get, keys), strict=True):
        sizes[sender, receiver] += size
        counts[sender, receiver] += count
    return {pair: (sizes[pair], counts[pair]) for pair in sizes}


@both_mpis
@pytest.mark.parametrize("kind", TRAFFIC)
def test_traffic_known_by_hand(mpi, kind):
    profile, _ = profiled(*launcher(mpi), traffic(mpi), kind)
    assert pairs(profile) == TRAFFIC[kind]
    if kind == "persistent":
        assert profile["rounds"] == [5] * 4
    if kind == "collectives":
        seen = {name: (own["calls"], own["bytes"]) for name, own in profile["collectives"].items()}
        assert seen == {"Allreduce": (4, 96), "Allgather": (4, 32)}
        assert profile["seconds_outside"][0] >= 0.3 > max(profile["seconds_outside"][1:])
        assert min(profile["seconds_inside"][1:]) > max(profile["seconds_outside"][1:])


@pytest.mark.parametrize("module", ["include 'mpif.h'", "use mpi", "use mpi_f08"])
def test_fortran_under_open_mpi(module):
    run("mpif90", "-o", "ring", write("ring.f90", FORTRAN.format(module=module)))
    assert pairs(profiled(*DEBIANS, "-n", 4, "./ring")[0]) == dict.fromkeys(RING, (100, 1))


def test_fortran_under_mpich():
    source = write("ring.f90", FORTRAN.format(module="include 'mpif.h'"))
    run("gfortran", "-o", "ring", source, "-lmpifort", *linking("mpich"))
    assert pairs(profiled(*launcher("mpich"), "./ring")[0]) == dict.fromkeys(RING, (100, 1))


def test_a_rank_without_the_profiler_stops_nobody_and_spares_the_old_profile():
    write("run.profile", "{}")
    program = traffic("openmpi"), "plain"
    last = ":", "-n", 1, "env", "-u", "LD_PRELOAD", *program
    profile, done = profiled(*launcher("openmpi", 3), *program, *last)
    assert profile == {}
    assert "no profile was written" in done.stderr and "have not reported" in done.stderr


def test_the_status_is_the_programs_and_other_flags_go_with_it():
    command = *launcher("mpich"), traffic("mpich"), "plain", "fail"
    profile, done = profiled(*command, flags=("--preset", "eco"), status=7)
    assert pairs(profile) == TRAFFIC["plain"]
    assert "METIS" in done.stderr


@pytest.mark.filterwarnings("ignore:.*ranks shared")
def test_lammps_computes_the_same_and_its_slabs_form_a_ring():
    command = *DEBIANS, "-n", 4, "lmp", "-log", "none", "-in", write("melt.in", MELT)
    outputs = run(*command).stdout, profiled(*command)[1].stdout
    tables = [text.partition("Step")[2].partition("Loop time")[0] for text in outputs]
    assert tables[0] == tables[1] != ""
    # Each slab has 25 cells of 4 atoms to a layer, and sends over a layer's points each step.
    sent = edges(pm.read_graph("run.profile"))
    assert set(sent) == {(0, 1), (1, 2), (2, 3), (0, 3)}
    assert min(sent.values()) > 2 * 20 * 100 * 24


@both_mpis
def test_calibrate_profile_and_map(mpi, monkeypatch):
    monkeypatch.setenv("MPICC", str(prefix(mpi) / "bin" / "mpicc"))
    run(*launcher(mpi, 2), *PARTMAP, "calibrate", "-o", "machine.json")
    machine = pm.read_machine("machine.json")
    assert machine.num_pes == 2 and machine.overhead > 0 and machine.bandwidths[0] > 0
    profiled(*launcher(mpi), traffic(mpi), "plain")
    summary = run(*PARTMAP, "map", "run.profile", "--machine", "machine.json").stdout
    assert "assuming" not in summary and "No saving can be predicted" in summary


def test_calibrating_with_another_mpis_compiler_says_so(monkeypatch):
    monkeypatch.setenv("MPICC", "/usr/bin/mpicc.openmpi")
    done = run(*launcher("mpich", 2), *PARTMAP, "calibrate", "-o", "machine.json", status=None)
    assert done.returncode and "name its own in MPICC" in done.stderr
