"""Compile the C sources with the site's compiler. `partmap run` loads no NumPy on the way."""

from __future__ import annotations

import contextlib
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from partmap.errors import CapabilityError

SOURCES = Path(__file__).absolute().parent / "c"
ASKING = ["record", "job", "line", "symbols", "abi", "ranks", "ask"]
STAND_INS = [*ASKING, "cards", "probes", "stand_in", "metis", "parmetis", "traffic"]
INTERFACE = [*ASKING, "partmap"]
PROFILER = ["record", "job", "symbols", "abi", "profile_calls", "profile_messages", "profile_tally"]
SYSTEM_LIBRARIES = ["-ldl", "-lpthread", "-lm"]
_FLAGS = ["-std=c99", "-D_GNU_SOURCE", "-O2", "-fPIC", "-fvisibility=hidden"]


def check_platform() -> None:
    if sys.platform != "linux" or sys.byteorder != "little" or sys.maxsize < 2**32:
        raise CapabilityError("compiled programs are served on 64-bit, little-endian Linux only")


def tool(variable: str, *names: str) -> list[str] | None:
    """The command in that variable, or else the first of these that is installed."""
    if chosen := shlex.split(os.environ.get(variable, "")):
        return chosen
    return next(([name] for name in names if shutil.which(name)), None)


def run_tool(command: Sequence[str | Path], folder: Path) -> None:
    try:
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, errors="replace"
        )
    except OSError as error:
        raise CapabilityError(f"{command[0]} cannot be run: {error.strerror}") from None
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
        raise CapabilityError(
            f"{command[0]} failed: {next((x for x in lines if 'error' in x), lines[0])}"
        )


def compile_c(names: Sequence[str], folder: Path, *flags: str | Path) -> None:
    """Run the compiler in `folder`, on these sources. ``CFLAGS`` is heeded."""
    check_platform()
    if not (compiler := tool("CC", "cc", "gcc", "clang")):
        raise CapabilityError("no C compiler was found; load one, or name it in CC")
    sources = [SOURCES / f"{name}.c" for name in names]
    site_flags = shlex.split(os.environ.get("CFLAGS", ""))
    run_tool([*compiler, *site_flags, *_FLAGS, *sources, *flags], folder)


def stand_ins() -> Path:
    return _preloadable("run", STAND_INS)


def profiler() -> Path:
    return _preloadable("profile", PROFILER)


def _preloadable(purpose: str, sources: Sequence[str]) -> Path:
    check_platform()
    name = f"libpartmap-{purpose}-{_key()}.so"
    flags = "-shared", "-o", name, *SYSTEM_LIBRARIES
    return cached(name, lambda folder: compile_c(sources, folder, *flags))


def cached(name: str, build: Callable[[Path], None]) -> Path:
    """A file that `build` makes once in the folder it is given. Later uses need no compiler."""
    # LD_PRELOAD takes spaces and colons for separators.
    folders = [own for own in _cache_folders() if not set(str(own)) & set(" :\t\n")]
    if built := next((own / name for own in folders if os.access(own / name, os.R_OK)), None):
        return built
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as draft:
                build(Path(draft))
                return Path(draft, name).replace(folder / name)
    raise CapabilityError(
        "there is no folder for its C library; set NUMBA_CACHE_DIR to one that all nodes share, "
        "without a space or a colon in its path"
    )


def user_cache() -> Path:
    """It is relative for a user whom a container does not know."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "partmap")


def _cache_folders() -> list[Path]:
    """Those of kernels/cache.py, which cannot be asked without loading Numba."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    home = Path(chosen).absolute() if chosen else SOURCES.parents[1] / "kernels" / "__pycache__"
    return [folder for folder in (home, user_cache()) if folder.is_absolute()]


def _key() -> str:
    """A library serves all programs on one kind of processor and one C library."""
    digest = hashlib.sha256(os.uname().machine.encode())
    with contextlib.suppress(ValueError, OSError):
        digest.update(str(os.confstr("CS_GNU_LIBC_VERSION")).encode())
    for path in sorted(SOURCES.glob("*.[ch]")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
