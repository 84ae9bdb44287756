"""Finding and loading shared libraries."""

import sys
from pathlib import Path

import numpy as np
import pytest

import partmap as pm
from partmap.adapters import libraries

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="names the C library of Linux")


def folder_with(name, *files):
    folder = Path(name).absolute()
    folder.mkdir(parents=True)
    for file in files:
        (folder / file).write_text("not a library, though long enough to be read as one " * 9)
    return folder


@pytest.mark.parametrize(
    ("files", "best"),
    [
        ("libcut.so.5 libcut.so libcut.a", "libcut.so"),
        ("libcut.so.9 libcut.so.10", "libcut.so.10"),
        ("libcut-6.1.so libcut-7.0.so libcuterr.so", "libcut-7.0.so"),
        ("libcut.5.dylib", "libcut.5.dylib"),
        ("libcut.a libcuterr.so libparcut.so libcut.so.bak", None),
    ],
)
def test_the_plain_name_wins_and_then_the_newest(files, best):
    folder = folder_with("lib", *files.split())
    assert libraries.find("cut", [Path("absent"), folder]) == (best and folder / best)


def test_a_module_outranks_conda(monkeypatch):
    conda, module = folder_with("conda/lib", "libcut.so"), folder_with("module", "libcut.so.1")
    assert libraries.find("cut") is None
    monkeypatch.setenv("CONDA_PREFIX", str(conda.parent))
    assert libraries.find("cut") == conda / "libcut.so"
    monkeypatch.setenv("LD_LIBRARY_PATH", str(module))
    assert libraries.find("cut") == module / "libcut.so.1"


def test_a_variable_names_a_file_a_folder_or_a_prefix(monkeypatch):
    file = folder_with("prefix/lib64", "libcut.so") / "libcut.so"
    assert libraries.chosen("cut", "PARTMAP_CUT") is None
    for value in "prefix", "prefix/lib64", "prefix/lib64/libcut.so":
        monkeypatch.setenv("PARTMAP_CUT", value)
        assert libraries.chosen("cut", "PARTMAP_CUT") == file
    monkeypatch.setenv("PARTMAP_CUT", "elsewhere")
    with pytest.raises(pm.CapabilityError, match="PARTMAP_CUT is 'elsewhere', which is no file"):
        libraries.chosen("cut", "PARTMAP_CUT")


@on_linux
def test_a_library_is_asked_for_its_symbols():
    (path,) = libraries.loaded("c")
    library = libraries.SharedLibrary(path)
    assert library.has("environ") and library.has("memcpy")
    assert not library.has("ompi_mpi_byte") and library.address("ompi_mpi_byte") is None
    with pytest.raises(pm.CapabilityError, match="lacks METIS_Free"):
        library.function("METIS_Free", "int(void*)")
    library.define(idx_t="int32_t")
    copy, out = library.function("memcpy", "void*(idx_t*, idx_t*, size_t)"), np.zeros(3, np.int32)
    copy(library.pointer(out, "idx_t"), library.pointer(np.arange(6)[::2], "idx_t"), 12)
    assert out.tolist() == [0, 2, 4]


@on_linux
def test_a_file_that_does_not_load_is_named_with_the_reason():
    file = folder_with("lib", "libcut.so") / "libcut.so"
    with pytest.raises(pm.CapabilityError, match=r"libcut.so did not load: invalid ELF header$"):
        libraries.SharedLibrary(file)
