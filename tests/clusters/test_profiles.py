import sys
import warnings
from pathlib import Path

import pytest
from support import edges, mpirun, run, script, write

import partmap as pm
from partmap.errors import InputWarning

RING = """
    import sys
    import numpy as np
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    to, source = (world.rank + 1) % 3, (world.rank - 1) % 3
    sent, received = np.zeros(1000), np.zeros(1000)
    if "plain" in sys.argv:
        world.Sendrecv(sent, to, recvbuf=received, source=source)
    else:
        requests = [world.Send_init(sent, to), world.Recv_init(received, source)]
        MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)
    for _ in range(200 * ("sums" in sys.argv)):
        world.Allreduce(MPI.IN_PLACE, np.zeros(1))
"""


def profile(*arguments, level=2):
    settings = {"enable": level, "enable_output": 3, "filename": "run"}
    flags = [word for k, v in settings.items() for word in ("--mca", f"pml_monitoring_{k}", v)]
    mpirun(3, *flags, *script(RING), *arguments)
    return pm.read_graph("run")


def test_plain_sends_are_all_seen():
    with warnings.catch_warnings(action="error", category=InputWarning):
        assert edges(profile("plain")) == {(0, 1): 8000, (0, 2): 8000, (1, 2): 8000}


def test_persistent_sends_leave_an_empty_profile():
    with pytest.raises(pm.InputError, match=r"no traffic between its 3 ranks.*persistent sends"):
        profile()


@pytest.mark.parametrize("level", [1, 2])
def test_reductions_do_not_hide_that(level):
    with pytest.warns(InputWarning, match="nearly empty.*persistent sends"):
        profile("sums", level=level)


def test_silent_ranks_and_files_cut_short():
    for rank in range(4):
        write(f"run.{rank}.prof", "# POINT TO POINT\n" + "E 0 1 90000 bytes 1 msgs\n" * (rank == 0))
    with pytest.warns(InputWarning, match="2 of its 4 ranks have no traffic"):
        assert edges(pm.read_graph("run")) == {(0, 1): 90000}
    write("run.2.prof", "")
    with pytest.raises(pm.InputError, match=r"run\.2\.prof: .*neighbourhood collectives"):
        pm.read_graph("run")


@pytest.mark.filterwarnings("ignore:.*ranks shared")
def test_our_own_profiler_sees_them_and_leaves_mpi4py_its_large_counts():
    """mpi4py calls MPI_Alltoallv_c because the profiler has it, though Open MPI has not."""
    more = """
    counts = [[500 * (rank == other) for rank in range(3)] for other in (to, source)]
    world.Ialltoallv([sent, counts[0]], [received, counts[1]]).Wait()
    alone = world.rank == 0
    both = world.Split(alone).Create_intercomm(0, world, int(alone))
    sums = np.zeros(4 if alone else 2)
    both.Reduce_scatter(np.ones(4), sums, [4] if alone else [2, 2])
    assert (sums == 1 + alone).all()
    """
    launcher = Path(sys.executable).with_name("mpirun"), "--allow-run-as-root", "--oversubscribe"
    command = "run", "--profile", "run.profile", "--", *launcher, "-n", 3, *script(RING + more)
    run(sys.executable, "-m", "partmap", *command)
    assert edges(pm.read_graph("run.profile")) == dict.fromkeys([(0, 1), (0, 2), (1, 2)], 12000)


def test_a_program_with_sessions_in_place_of_init_still_runs():
    code = """
        import mpi4py
        mpi4py.rc.initialize = False
        from mpi4py import MPI
        session = MPI.Session.Init()
        comm = MPI.Intracomm.Create_from_group(session.Create_group("mpi://WORLD"))
        comm.Bcast(data := bytearray([7 - comm.rank]))
        comm.Alltoallv([data * 2, [1, 1]], [both := bytearray(2), [1, 1]])
        assert both == bytes([7, 7])
        comm.Free()
        session.Finalize()
    """
    launcher = Path(sys.executable).with_name("mpirun"), "--allow-run-as-root", "--oversubscribe"
    command = "run", "--profile", "p", "--", *launcher, "-n", 2, *script(code)
    run(sys.executable, "-m", "partmap", *command)


def test_a_failed_run_is_named_and_spares_the_old_profile():
    code = "from mpi4py import MPI; raise SystemExit(3)"
    command = "run", "--profile", write("p", "old"), "--", sys.executable, "-c", code
    said = run(sys.executable, "-m", "partmap", *command, status=3).stderr
    assert "failed with status 3; p is still that of an earlier run" in said
    assert Path("p").read_text() == "old"


def test_a_program_without_mpi_still_runs():
    done = run(sys.executable, "-m", "partmap", "run", "--profile", "p", "--", "echo", "hello")
    assert done.stdout == "hello\n" and "no rank has reported" in done.stderr
    assert not list(Path().iterdir())
