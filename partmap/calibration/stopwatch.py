"""Build exchanges.c with the site's MPI, and have it time exchanges."""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from partmap.checks import Array
from partmap.compiled import building
from partmap.errors import BackendError, CapabilityError
from partmap.tuning import calibration

SOURCE = Path(__file__).absolute().with_name("exchanges.c")


class Stopwatch:
    """The rank 0 of exchanges.c, at the other end of two pipes."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process
        self.hosts = self._answer()

    def seconds(self, pairs: Array, size: int, messages: int = 1) -> Array:
        """Of an exchange for each pair of ranks, with all pairs at once."""
        assert self._process.stdin
        repeats = calibration.repeats(size, messages)
        with contextlib.suppress(BrokenPipeError):  # the missing answer tells of that
            print(size, messages, repeats, len(pairs), *pairs.ravel(), file=self._process.stdin)
            self._process.stdin.flush()
        times = np.array(self._answer(), float)
        return times[np.searchsorted(np.sort(pairs.ravel()), pairs)].mean(axis=1)

    def _answer(self) -> list[str]:
        for line in self._process.stdout or ():
            if line.startswith("partmap "):
                return line.split()[1:]
            sys.stderr.write(line.strip() and line)
        raise BackendError(f"the measuring program ended with status {self._process.wait()}")


@contextlib.contextmanager
def started(command: Sequence[str | Path]) -> Iterator[Stopwatch]:
    """The program inherits this rank's line to its launcher. An order without pairs ends it."""
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, close_fds=False) as process:
        try:
            yield Stopwatch(process)
        finally:
            with contextlib.suppress(OSError, ValueError):
                process.communicate("0 0 0 0\n")


def program() -> Path:
    """It is built once for each MPI, by the first rank that gets here."""
    compiler = building.tool("MPICC", *_compilers())
    if not compiler or not (path := shutil.which(compiler[0])):
        raise CapabilityError("MPI's C compiler was not found; load mpicc, or name it in MPICC")
    made = os.stat(path)
    facts = compiler, os.path.realpath(path), made.st_mtime, os.uname().machine, SOURCE.read_text()
    # Cray's one compiler builds for whichever MPI is loaded.
    key = hashlib.sha256(repr((facts, os.environ.get("LOADEDMODULES"))).encode()).hexdigest()
    name = f"partmap-exchanges-{key[:16]}"
    with SOURCE.open() as turn:
        with contextlib.suppress(OSError):  # without locks, each rank builds its own
            fcntl.flock(turn, fcntl.LOCK_EX)
        return building.cached(name, lambda folder: _build(compiler, name, folder))


def _compilers() -> list[str]:
    """Debian can have both MPIs, and its plain mpicc is then either."""
    if "OMPI_COMM_WORLD_RANK" in os.environ:
        own = "mpicc.openmpi"
    else:
        own = "mpicc.mpich" if "MPI_LOCALRANKID" in os.environ else "mpicc"
    is_debians = shutil.which("mpicc") == "/usr/bin/mpicc"
    return [own] * is_debians + ["mpicc"] + ["cc"] * ("CRAYPE_VERSION" in os.environ)


def _build(compiler: list[str], name: str, folder: Path) -> None:
    command: list[str | Path] = [*compiler, "-std=gnu99", "-O2", "-o", name, SOURCE]
    try:
        building.run_tool(command, folder)
    except CapabilityError as error:
        try:  # conda's MPIs call a compiler of conda's, which is seldom installed
            building.run_tool(["env", "MPICH_CC=cc", "OMPI_CC=cc", *command], folder)
        except CapabilityError:
            raise error from None
