"""Build the C interface, the Fortran module and the stand-ins to link, under a prefix."""

from __future__ import annotations

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from string import Template

import partmap
from partmap.compiled import building
from partmap.compiled.building import SOURCES, SYSTEM_LIBRARIES, compile_c, run_tool, tool
from partmap.errors import InputError

_SONAME = "libpartmap.so.1"  # the interface only grows, so the number stays
_TEMPLATES = SOURCES.parent / "templates"


def install(prefix: Path) -> list[Path]:
    """All is built before anything is put in place. Return the files."""
    with tempfile.TemporaryDirectory() as draft:
        staged, objects = Path(draft, "prefix"), Path(draft, "objects")
        for folder in staged / "include", staged / "lib", objects:
            folder.mkdir(parents=True)
        for name in "partmap.h", "partmap.f90":
            shutil.copyfile(SOURCES / name, staged / "include" / name)
        _build_c(objects, staged / "lib")
        has_fortran = _build_fortran(objects, staged)
        _describe(staged / "lib", has_fortran)
        files = sorted(path for path in staged.rglob("*") if not path.is_dir())
        return [_put(path, prefix / path.relative_to(staged)) for path in files]


def _build_c(objects: Path, lib: Path) -> None:
    escaped = "".join(f"\\{byte:03o}" for byte in os.fsencode(sys.executable))
    sources = list(dict.fromkeys(building.INTERFACE + building.STAND_INS))
    compile_c(sources, objects, "-c", "-DPM_LINKED", f'-DPM_PYTHON="{escaped}"')
    interface = [f"{name}.o" for name in building.INTERFACE]
    shared = "-shared", f"-Wl,-soname,{_SONAME}", "-o", lib / _SONAME
    compile_c([], objects, *interface, *shared, *SYSTEM_LIBRARIES)
    (lib / "libpartmap.so").symlink_to(_SONAME)
    # A linker takes from an archive only what is used, so one serves for the stand-ins too.
    _archive(lib / "libpartmap.a", objects, [f"{name}.o" for name in sources])


def _build_fortran(objects: Path, staged: Path) -> bool:
    if not (compiler := tool("FC", "gfortran", "ifx", "flang", "nvfortran")):
        return False
    run_tool([*compiler, "-O2", "-fPIC", "-c", SOURCES / "partmap.f90", "-o", "module.o"], objects)
    for module in objects.glob("*.mod"):
        shutil.copyfile(module, staged / "include" / module.name)
    _archive(staged / "lib" / "libpartmap_fortran.a", objects, ["module.o"])
    return True


def _archive(path: Path, folder: Path, objects: list[str]) -> None:
    run_tool([*(tool("AR") or ["ar"]), "rcs", path, *objects], folder)


def _wrapping(*families: str) -> str:
    """The linker's options that send the calls of these files' functions to the stand-ins."""
    names = []
    for family in families:
        source = (SOURCES / f"{family}.c").read_text()
        for c_name, upper, lower in re.findall(r"PM_STAND_IN\((\w+),\s+(\w+),\s+(\w+),", source):
            names += [c_name, upper, lower, f"{lower}_", f"{lower}__"]
    # The real library calls the first itself, and is linked after us.
    return f"-Wl,--undefined=__wrap_{names[0]}" + "".join(f",--wrap={name}" for name in names)


def _describe(lib: Path, has_fortran: bool) -> None:
    """Write the files for pkg-config and CMake, which find the prefix from where they lie."""
    values = {
        "version": partmap.__version__,
        "system": " ".join(SYSTEM_LIBRARIES),
        "metis": _wrapping("metis"),
        "parmetis": _wrapping("metis", "parmetis"),
    }

    class Marked(Template):
        delimiter = "@"  # both tools use the dollar sign themselves

    for template in _TEMPLATES.iterdir():
        if has_fortran or template.name != "partmap-fortran.pc":
            folder = lib / ("pkgconfig" if template.suffix == ".pc" else "cmake/partmap")
            folder.mkdir(parents=True, exist_ok=True)
            (folder / template.name).write_text(Marked(template.read_text()).substitute(values))


def _put(source: Path, path: Path) -> Path:
    """By a rename, so that a program that has the old library loaded runs on."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, draft, follow_symlinks=False)
        return draft.replace(path)
    except OSError as error:
        if os.path.lexists(draft):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from None
