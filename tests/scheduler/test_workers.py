import contextvars
import ctypes
import io
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Thread, Timer

import psutil
import pytest
from support import BACKENDS, eventually, mpirun, needs_backend, needs_tool, run, script, write

import partmap as pm
from partmap import cancel
from partmap.adapters import Adapter, registry
from partmap.scheduler import workers
from partmap.scheduler.channel import Channel

GRID = pm.generate.grid([20, 20])
CALL = "import partmap as pm\nprint(pm.map_graph(pm.generate.grid([8, 8]), '2:2', 'fast').cut)\n"
STUCK = """
    import ctypes, os, pathlib
    import partmap as pm

    class Stuck(pm.adapters.Adapter):
        name = "stuck"
        def partition(self, request):
            pathlib.Path("pid.tmp").write_text(str(os.getpid()))
            os.rename("pid.tmp", "pid")
            ctypes.PyDLL(None).sleep(600)  # holds the GIL, as partitioners do

    pm.register_backend(Stuck)
    pm.map_graph(pm.generate.grid([200, 200]), "2:2", backend="stuck")
"""


def register(action):
    class Odd(Adapter):
        name = "odd"

        def partition(self, request):
            action()
            return [v % request.k for v in range(request.num_vertices)]

    pm.register_backend(Odd)


def start_idle(count):
    """Leave so many new workers in the pool, and no others. The last is called first."""
    pm.shutdown()
    started = [workers.Worker(1) for _ in range(count)]
    for worker in started:
        workers._put_idle(worker)
    return [worker.process.pid for worker in started]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: ctypes.string_at(0), r"odd:default crashed \(Segmentation"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "odd:default was killed"),
        (lambda: os._exit(3), "odd:default exited with status 3"),
        (lambda: 1 / 0, "odd:default failed: ZeroDivisionError"),
        (lambda: time.sleep(600), "odd:default passed its time limit"),
    ],
)
def test_a_failing_backend_is_named_and_the_next_call_works(action, message):
    register(action)
    with pytest.raises(pm.BackendError, match=message):
        pm.map_graph(GRID, "2:2", backend="odd", timeout=1 if "limit" in message else None)
    assert pm.map_graph(GRID, "2:2", "fast").cut == 40


def test_workers_are_reused_and_replaced_when_they_die():
    log = Path("pids").resolve()
    register(lambda: log.write_text(f"{log.read_text()} {os.getpid()}"))
    log.touch()
    for _ in range(3):
        pm.partition(GRID, 2, "odd")
    (pid,) = set(log.read_text().split())
    os.kill(int(pid), signal.SIGKILL)
    eventually(lambda: psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE)
    assert pm.partition(GRID, 2, "odd").balanced


@pytest.mark.parametrize("size", [1, 10**6])
def test_workers_that_are_still_dying_cost_no_call(size):
    """Until its last thread has ended and its memory is freed, a process seems to be running."""

    def grow():
        Thread(target=lambda held: time.sleep(600), args=[b"x" * 10**8]).start()
        return os.getpid()

    unused, used = start_idle(2)
    assert workers.call("first", 1, None, grow) == used
    for pid in unused, used:
        os.kill(pid, signal.SIGKILL)
    assert workers.call("second", 1, None, len, "x" * size) == size
    assert not any(map(psutil.pid_exists, (unused, used)))


def test_a_dying_worker_does_not_end_a_caller_that_dies_of_broken_pipes():
    code = """
        import os, signal
        from partmap.scheduler import workers

        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # as Gmsh does when it is initialized
        workers.Worker.is_alive = property(lambda worker: worker in workers._alive)
        os.kill(workers.call("first", 1, None, os.getpid), signal.SIGKILL)
        workers._idle[0].process.wait()  # its socket is closed, but it seems to run
        print(workers.call("second", 1, None, len, "four"))
    """
    assert run(*script(code)).stdout == "4\n"


def test_a_call_that_has_begun_is_never_made_twice():
    log = Path("calls").resolve()

    def crash():
        with log.open("a") as file:
            file.write("call ")
        os.kill(os.getpid(), signal.SIGKILL)

    workers.call("first", 1, None, os.getpid)
    with pytest.raises(pm.BackendError, match="second was killed"):
        workers.call("second", 1, None, crash)
    assert log.read_text() == "call "


def test_a_worker_that_never_begins_the_call_does_not_escape_the_time_limit(monkeypatch):
    write("sitecustomize.py", "import time; time.sleep(600)")
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", os.getcwd())
        start_idle(1)
    with pytest.raises(pm.BackendTimeoutError):
        workers.call("first", 1, 1, os.getpid)


def test_nothing_native_reaches_the_terminal(capfd):
    pm.shutdown()
    register(lambda: (os.write(1, b"noise"), os.write(2, b"noise")))
    pm.partition(GRID, 2, "odd")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_backend_on_one_thread_runs_no_other_and_is_not_pinned(backend):
    adapter = registry.load(backend)

    class Watched(Adapter):
        name, configs = "watched", adapter.configs

        def partition(self, request):
            before, start = time.process_time(), time.thread_time()
            blocks = adapter.partition(request)
            own = time.thread_time() - start
            assert time.process_time() - before - own < 0.05 * own + 0.01
            assert psutil.Process().cpu_affinity() == psutil.Process().parent().cpu_affinity()
            return blocks

    pm.register_backend(Watched)
    assert pm.partition(pm.generate.grid([200, 200]), 16, "watched", threads=1).balanced


def test_two_threads_at_once():
    def answer(seed):
        graph = pm.generate.delaunay(2000)
        return pm.map_graph(graph, "2:3", "fast", seed=seed, reproducible=True).assignment.tolist()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(answer, range(4))) == list(map(answer, range(4)))


def test_from_a_script_without_a_guard_and_from_standard_input():
    assert run(*script(CALL)).stdout == run(sys.executable, input=CALL).stdout == "16\n"


def test_from_a_notebook():
    from jupyter_client.manager import start_new_kernel

    manager, client, seen = *start_new_kernel(), []
    try:
        client.execute_interactive(CALL, timeout=200, output_hook=seen.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert "".join(message["content"].get("text", "") for message in seen) == "16\n"


def test_from_a_forked_daemon():
    code = f"""
        import multiprocessing
        call = {CALL!r}
        exec(call)
        fork = multiprocessing.get_context("fork")
        child = fork.Process(target=exec, args=[call, {{}}], daemon=True)
        child.start()
        child.join()
        exec(call)
    """
    assert run(*script(code)).stdout.split() == ["16"] * 3


def test_from_mpi_ranks():
    assert mpirun(2, *script("from mpi4py import MPI\n" + CALL)).stdout.count("16") == 2


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_process_or_memory_outlives_the_caller(how):
    caller = subprocess.Popen(script(STUCK), stderr=subprocess.PIPE)
    eventually(Path("pid").exists, 200)
    workers = psutil.Process(caller.pid).children(recursive=True)
    shared = [area.path for worker in workers for area in worker.memory_maps()]
    caller.send_signal(how)
    said = caller.communicate(timeout=30)[1]
    eventually(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers), 30)
    assert (b"KeyboardInterrupt" in said) == (how == signal.SIGINT)
    assert any("memfd:partmap" in path for path in shared)  # it has no name to leave behind


def test_a_worker_that_is_stopped_as_it_answers_is_not_used_again(monkeypatch):
    token, unpack, kill = cancel.Token(), Channel.unpack, subprocess.Popen.kill

    def stopped_meanwhile(*arguments, **options):
        with monkeypatch.context() as patch:  # a signal takes a moment to arrive
            patch.setattr(subprocess.Popen, "kill", lambda p: Timer(0.5, kill, [p]).start())
            token.cancel()
        return unpack(*arguments, **options)

    def first_call():
        cancel.current.set(token)
        with monkeypatch.context() as patch:
            patch.setattr(Channel, "unpack", stopped_meanwhile)
            return workers.call("first", 1, None, os.getpid)

    stopped = contextvars.copy_context().run(first_call)
    assert workers.call("second", 1, None, os.getpid) != stopped


@pytest.mark.parametrize("flush", [True, False])
def test_a_python_that_prints_as_it_starts(flush):
    write("sitecustomize.py", f"print('Welcome ' * 20_000, end='', flush={flush})")
    env = os.environ | {"PYTHONPATH": os.pathsep.join([os.getcwd(), *sys.path])}
    assert run(*script(CALL), env=env).stdout == "Welcome " * 20_000 + "16\n"


def test_a_channel_on_standard_output_skips_what_came_before():
    pipe = io.BytesIO()
    pipe.write(b"Welcome\nto the site's Python")
    channel = Channel(pipe, pipe, -1)
    channel.greet()
    channel.send("answer")
    pipe.seek(0)
    channel.await_greeting()
    assert channel.unpack(*channel.receive(), copy=True) == "answer"


@pytest.mark.parametrize("ahead", [0, 2])
def test_a_worker_that_cannot_start_says_why(monkeypatch, ahead):
    write("sitecustomize.py", "import os; os.write(2, b'no licence'); os._exit(7)")
    monkeypatch.setenv("PYTHONPATH", os.getcwd())
    start_idle(ahead)
    with pytest.raises(pm.BackendError, match="status 7; it last said: no licence") as caught:
        workers.call("first", 1, None, os.getpid)
    assert caught.type is pm.BackendError


def test_more_threads_than_descriptors_for_their_workers():
    code = """
        import os, resource, socket, time
        from concurrent.futures import ThreadPoolExecutor
        import numpy as np
        from partmap.scheduler import workers

        def slowly(values):
            time.sleep(0.05)
            return os.getpid(), values + 1

        def one(i):
            pid, values = workers.call("one", 1 + i % 2, None, slowly, np.full(9999, i))
            assert (values == i + 1).all()
            return pid

        socket.setdefaulttimeout(0.01)
        resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48))
        with ThreadPoolExecutor(16) as pool:
            print(len(set(pool.map(one, range(16)))), len([open(__file__) for _ in range(16)]))
    """
    used, left = map(int, run(*script(code)).stdout.split())
    assert used > 2 and left == 16


@needs_backend("mtkahypar")
@needs_tool("lstopo-no-graphics")
@pytest.mark.parametrize("threads", [1, 2])
def test_a_job_on_the_second_socket_alone(threads):
    """Hwloc applies a file's allowed cores as it does those of a control group."""
    node = run("lstopo-no-graphics", "-i", "pack:2 [numa] core:2 pu:1", "--of", "xml").stdout
    assert 'allowed_cpuset="0x0000000f"' in node
    write("node.xml", node.replace('allowed_cpuset="0x0000000f"', 'allowed_cpuset="0x0000000c"'))
    code = f"""
        import partmap as pm
        print(pm.partition(pm.generate.grid([30, 30]), 4, "mtkahypar", threads={threads}).cut)
    """
    assert int(run(*script(code), env=os.environ | {"HWLOC_XMLFILE": "node.xml"}).stdout) < 80
