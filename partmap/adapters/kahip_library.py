"""Find KaHIP's shared library, and learn its version, its width and its modes."""

from __future__ import annotations

import functools
import re
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from partmap.adapters import libraries
from partmap.errors import CapabilityError

VARIABLE = libraries.VARIABLES["kaffpa"]
MODES = ("fast", "eco", "strong", "fastsocial", "ecosocial", "strongsocial")  # of every release
_NEWER_MODES = ("ultra",)
_GRAPH = "int*, int*, idx*, idx*, idx*"
_PARTITIONER = f"void({_GRAPH}, int*, double*, bool, int, int, idx*, int*)"
_FUNCTIONS = {
    "kaffpa": _PARTITIONER,
    "kaffpa_balance_NE": _PARTITIONER,
    "kaffpa_balance": _PARTITIONER.replace("bool", "bool, bool"),
    "process_mapping": (
        f"void({_GRAPH}, int*, int*, int, int, int, double*, bool, int, idx*, int*, int*)"
    ),
}


class Library(NamedTuple):
    ffi: Any  # which knows the type idx, of offsets, neighbours and edge weights
    functions: Any  # those that this release has


@functools.cache
def locate() -> Path | None:
    """The user's choice, else the library in the package's wheel, else a plain one."""
    return libraries.chosen("kahip", VARIABLE) or in_wheel() or libraries.find("kahip")


def in_wheel() -> Path | None:
    site = package.parents[1] if (package := _package()) else None
    return libraries.find("kahip", [site / "lib", site / "lib64"]) if site else None


def _package() -> Path | None:
    spec = find_spec("kahip")
    return Path(spec.origin) if spec and spec.origin else None


@functools.cache
def library() -> Library | None:
    """None if only the Python package can be used."""
    if (path := locate()) is None:
        return None
    try:
        shared = libraries.SharedLibrary(path)
        shared.function("kaffpa", "void()")
    except CapabilityError:
        if _package() and not libraries.chosen("kahip", VARIABLE):
            return None
        raise
    # Releases from before this function take plain ints, however they were built.
    size = shared.function("kahip_sizeof_idx", "int()")() if shared.has("kahip_sizeof_idx") else 4
    shared.define(idx=f"int{8 * size}_t")
    found = {name: shared.function(name, c) for name, c in _FUNCTIONS.items() if shared.has(name)}
    return Library(shared.ffi, SimpleNamespace(shared=shared, **found))


def modes(path: Path | None) -> dict[str, int]:
    """Each mode's number in the library at `path`, or else in the Python package.

    KaHIP runs eco for a number that it does not know, and its constants are no symbols. So a newer
    mode is offered only if the header that was installed with the library declares it.
    """
    if path:
        text = libraries.installed_with(path, "include/kaHIP_interface.h")
    else:
        text = package.read_text(errors="replace") if (package := _package()) else ""
    declared = re.findall(r"^(?:[a-z ]*\bint )?\s*([A-Z]+)\s*=\s*(\d+)\b", text, re.M)
    newer = {name.lower(): int(number) for name, number in declared}
    return {mode: number for number, mode in enumerate(MODES)} | {
        mode: newer[mode] for mode in _NEWER_MODES if mode in newer
    }


def version(path: Path) -> str:
    """What conda's records say, or else pkg-config's file, which can lag by a release."""
    path = path.resolve()
    records = [file.name for file in path.parent.parent.glob("conda-meta/kahip-[0-9]*.json")]
    if records:
        return records[0].split("-")[1]
    text = libraries.installed_with(path, f"{path.parent.name}/pkgconfig/kahip.pc")
    found = re.search(r"^Version: *(\S+)", text, re.M)
    return found[1] if found else "unknown"
