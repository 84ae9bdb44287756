"""Compiled kernels on disk, in a form that a whole cluster can share.

Numba's own cache keeps an index that processes race for, and probes its folder on import. Here
each entry is one file. Its path says all that its code depends on, it appears whole or not at all,
and a checksum tells whether it is still whole.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import platform
import re
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target

import partmap
from partmap import cancel
from partmap.errors import CapabilityError
from partmap.tuning import waits

_PACKAGE = Path(__file__).absolute().parents[1]
# The imports that can bring a helper, a constant or the layout of a tuple into a kernel.
_IMPORT = re.compile(
    rb"^from partmap\.((?:kernels|tuning|graph)[\w.]*) import (\([^)]*\)|.*)", re.M
)
_CHECKSUM_BYTES = 32


def entry_name(module: str, function: str, signature: str) -> str:
    """A new name whenever the kernel's source changes, or that of anything that it imports."""
    inner = module.removeprefix("partmap.")
    key = _digest(_sources_stamp(inner), signature)
    return f"{inner.removeprefix('kernels.')}.{function}-{key}.nbc"


def read(name: str) -> bytes | None:
    """The first copy that is whole."""
    return next(filter(None, (_read(folder / name) for folder in _folders())), None)


def write(name: str, data: bytes) -> None:
    """Store it in the first folder that takes it. If none does, the next run compiles it again."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            return _write(folder / name, data)


def gather(entries: Mapping[str, bytes]) -> Path:
    """Bring these entries together in one folder that lasts, and return that."""
    reasons = []
    for folder in _lasting_folders():
        try:
            for name, data in entries.items():
                if not _read(folder / name):
                    _write(folder / name, data)
            return folder
        except OSError as error:
            reasons.append(f"{folder.parent} ({error.strerror})")
    where = " or ".join(reasons)
    raise CapabilityError(f"cannot keep kernels in {where}; set NUMBA_CACHE_DIR to another folder")


@contextlib.contextmanager
def turn(name: str) -> Iterator[None]:
    """Hold this node's lock on an entry, or wait until the process that holds it is done.

    One that had to wait goes on without the lock. If it then finds no entry, nothing could be
    stored, and compiling one after another would only take longer.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # without locks, each process compiles for itself
            if folder := _node_folder():
                _lock(folder / f"{_digest(platform.node(), _home(), _key(), name)}.lock", stack)
        yield


def _lock(path: Path, stack: contextlib.ExitStack) -> None:
    import fcntl

    file = stack.enter_context(open(path, "a+b"))  # noqa: SIM115

    def takes(kind: int) -> bool:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(file, kind | fcntl.LOCK_NB)
            return True
        return False

    def release() -> None:
        with contextlib.suppress(OSError):
            path.unlink()
        fcntl.flock(file, fcntl.LOCK_UN)  # closing is not enough if a forked child has the file

    if takes(fcntl.LOCK_EX):
        stack.callback(release)
        return
    deadline = time.monotonic() + waits.LONGEST_COMPILE
    while not takes(fcntl.LOCK_SH) and time.monotonic() < deadline:
        time.sleep(waits.LOCK_POLL)
        cancel.check()
    file.close()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    data = content[_CHECKSUM_BYTES:]
    return data if content[:_CHECKSUM_BYTES] == _checksum(path, data) else None


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "wb") as file:
            file.write(_checksum(path, data) + data)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(path: Path, data: bytes) -> bytes:
    """It covers the name too, so that a file that is copied to another CPU's folder is not run."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + data).digest()


def _folders() -> Iterator[Path]:
    """The node's folder comes last, since even to look for it writes a file."""
    yield from _lasting_folders()
    if folder := _node_folder():
        yield folder / _digest(_home()) / _key()


@functools.cache
def _home() -> Path:
    chosen = numba.config.CACHE_DIR
    return Path(chosen).absolute() if chosen else _PACKAGE / "kernels" / "__pycache__"


@functools.cache
def _lasting_folders() -> list[Path]:
    """The cache, and then the user's own addition to it."""
    from numba.misc.appdirs import user_cache_dir

    own = Path(user_cache_dir("partmap", appauthor=False), _digest(_home()))
    # A user whom a container does not know has no home folder.
    return [folder / _key() for folder in (_home(), own) if folder.is_absolute()]


def _node_folder() -> Path | None:
    """A temporary folder that nobody else can write to, since its files are run as code."""
    if os.name != "posix":
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"partmap-{os.geteuid()}")
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    is_private = found.st_uid == os.geteuid() and not found.st_mode & 0o022
    return folder if is_private and stat.S_ISDIR(found.st_mode) else None


@functools.cache
def _key() -> str:
    """Names the folder of one kind of CPU and one set of versions."""
    system, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    versions = [package.__version__ for package in (numba, llvmlite, np)]
    python = sys.version_info[:3], getattr(sys, "abiflags", "")
    settings = numba.config.BOUNDSCHECK, int(numba.config.OPT), numba.config.DEBUGINFO_DEFAULT
    rest = _digest(system, features, versions, python, settings)
    return f"partmap-{partmap.__version__}-{cpu}-{rest}"


@functools.cache
def _sources_stamp(module: str) -> str:
    modules = [module]
    for name in modules:
        for package, members in _IMPORT.findall(_source(name)):
            inner = (package + b"." + member for member in re.findall(rb"\w+", members))
            found = dict.fromkeys(map(bytes.decode, [package, *inner]))
            modules += [other for other in found if other not in modules and _source(other)]
    return _digest(*map(_source, modules))


@functools.cache
def _source(module: str) -> bytes:
    """Empty for a name that is no module."""
    with contextlib.suppress(OSError):
        return _PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    return b""


def _digest(*parts: object) -> str:
    texts = (part if isinstance(part, bytes) else ascii(part).encode() for part in parts)
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16]
