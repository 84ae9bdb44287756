"""Run a program with the stand-ins preloaded, and leave nothing behind."""

from __future__ import annotations

import contextlib
import ctypes
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import urllib.parse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from partmap.compiled import building
from partmap.errors import CapabilityError
from partmap.tuning import compiled

Variables = dict[str, str]
_PR_SET_PDEATHSIG = 1
_OWN_LIBRARIES = "libpartmap-run-", "libpartmap-profile-"
# The terminal stops and the kernel faults each process by itself, so these are not passed on.
_OWN_SIGNALS = {signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU, signal.SIGSEGV, signal.SIGBUS}
# As in job.c: the variables with a rank, and with the number of ranks.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_RANK": "OMPI_COMM_WORLD_SIZE",
    "MV2_COMM_WORLD_RANK": "MV2_COMM_WORLD_SIZE",
    "PMI_RANK": "PMI_SIZE",
    "FLUX_TASK_RANK": "FLUX_JOB_SIZE",
    "SLURM_PROCID": "SLURM_STEP_NUM_TASKS",
}


def launched_rank() -> int | None:
    """By any launcher, also one that does not say how many ranks there are."""
    for name in [*list(_LAUNCHERS)[:-1], "PALS_RANKID", "PMIX_RANK", "SLURM_PROCID"]:
        if os.environ.get(name, "").isdecimal():
            return int(os.environ[name])
    return None


def own_rank() -> int | None:
    """If a launcher has started this process as one of several."""
    for rank, size in _LAUNCHERS.items():
        if os.environ.get(rank, "").isdecimal() and os.environ.get(size, "").isdecimal():
            return int(os.environ[rank]) if int(os.environ[size]) > 1 else None
    return None


def first_environment() -> Variables:
    """As this process was given it, without what Python and the command have set since."""
    with contextlib.suppress(OSError):
        entries = Path("/proc/self/environ").read_bytes().split(b"\0")
        return dict(os.fsdecode(entry).split("=", 1) for entry in entries if b"=" in entry[1:])
    return dict(os.environ)


def new_folder() -> Path:
    """For the ranks of one run. The user's cache is tried first, since the nodes share it."""
    for parent in building.user_cache() / "runs", None:
        with contextlib.suppress(OSError):
            if parent is None:
                return Path(tempfile.mkdtemp(prefix="partmap-run-"))
            if parent.is_absolute():
                parent.mkdir(parents=True, exist_ok=True)
                _remove_stale(parent)
                return Path(tempfile.mkdtemp(prefix="", dir=parent))
    raise CapabilityError("there is no folder for the run; set XDG_CACHE_HOME to a shared one")


def _remove_stale(parent: Path) -> None:
    for folder in parent.iterdir():
        with contextlib.suppress(OSError):  # its run has just ended
            if time.time() - folder.stat().st_mtime > compiled.STALE_FOLDER:
                shutil.rmtree(folder)


def variables(
    library: Path | None,
    folder: Path,
    options: Mapping[str, str],
    min_vertices: int,
    deadline: float,
) -> Variables:
    """What turns the stand-ins on. job.c reads them. A static program needs no `library`."""
    told = {**options, "folder": os.getcwd()}
    own = {
        "PARTMAP_RUN": str(folder),
        "PARTMAP_RUN_OPTIONS": urllib.parse.urlencode(told, errors="surrogateescape"),
        "PARTMAP_RUN_MIN_VERTICES": str(min_vertices),
        "PARTMAP_RUN_DEADLINE_MS": str(max(1, round(1000 * min(deadline, 1e9)))),
        "PARTMAP_PYTHON": sys.executable,
    }
    return own | preloading([library] if library else [])


def preloading(libraries: Sequence[Path]) -> Variables:
    if not libraries:
        return {}
    others = os.environ.get("LD_PRELOAD", "").replace(":", " ").split()
    others = [other for other in others if not Path(other).name.startswith(_OWN_LIBRARIES)]
    return {
        "LD_PRELOAD": ":".join([*map(str, libraries), *others]),
        # A program that was built with AddressSanitizer would refuse to start.
        "ASAN_OPTIONS": f"verify_asan_link_order=0:{os.environ.get('ASAN_OPTIONS', '')}",
    }


def forwarding(command: Sequence[str], names: Sequence[str]) -> list[str]:
    """Open MPI's launcher passes variables to other nodes only if it is told to."""
    program = Path(shutil.which(command[0]) or command[0])
    is_open_mpi = program.resolve().name in ("orterun", "prterun") or (
        program.name in ("mpirun", "mpiexec")
        and program.resolve().with_name("ompi_info").exists()
        and "hydra" not in program.resolve().name
    )
    # It refuses -x beside its own list of variables.
    if not is_open_mpi or any("mca_base_env_list" in word for word in [*command, *os.environ]):
        return list(command)
    return [command[0], *(word for name in names for word in ("-x", name)), *command[1:]]


def run(command: Sequence[str], environment: Variables) -> int:
    """Wait for the program, and pass it the signals that are sent to us. Return its status."""
    passed = signal.valid_signals() - _OWN_SIGNALS
    before, libc = signal.pthread_sigmask(signal.SIG_BLOCK, passed), ctypes.CDLL(None)
    on_child = signal.signal(signal.SIGCHLD, signal.SIG_DFL)

    def prepare() -> None:
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # the one signal that cannot be passed on
        signal.signal(signal.SIGCHLD, on_child)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

    program = subprocess.Popen(command, env=environment, close_fds=False, preexec_fn=prepare)
    while (status := program.poll()) is None:
        info = signal.sigwaitinfo(passed)
        # A positive code means that the kernel sent it, and from a terminal the program got it too.
        if info.si_code <= 0 and info.si_pid != program.pid:
            program.send_signal(info.si_signo)
    return status


def clean_up(folder: Path) -> None:
    """Stop this node's helper. Those of other nodes end with their ranks."""
    if any(folder.glob("*.socket")):
        for leader in _helpers(folder):
            with contextlib.suppress(OSError):
                os.killpg(leader, signal.SIGKILL)  # with its workers
            with contextlib.suppress(OSError):
                os.kill(leader, signal.SIGKILL)
        until = time.monotonic() + compiled.LOOK
        while _helpers(folder) and time.monotonic() < until:
            time.sleep(0.005)
    shutil.rmtree(folder, ignore_errors=True)


def _helpers(folder: Path) -> list[int]:
    found = []
    for process in filter(str.isdecimal, os.listdir("/proc")):
        with contextlib.suppress(OSError):
            words = Path("/proc", process, "cmdline").read_bytes().split(b"\0")
            is_ours = words[2:3] == [b"-m"] and words[4:5] == [bytes(folder)]
            found += [int(process)] * is_ours
    return found


def exit_as(status: int) -> NoReturn:
    """With the program's exit status, or by the signal that ended it."""
    sys.stderr.flush()
    if status < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(OSError):  # SIGKILL has no handler to reset
            signal.signal(-status, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [-status])
        os.kill(os.getpid(), -status)
    os._exit(status if status >= 0 else 128 - status)
