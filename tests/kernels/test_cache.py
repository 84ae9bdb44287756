"""The cache of kernels, as processes meet it. Most use one small kernel, which compiles quickly."""

import ast
import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, mpirun, needs_tool, run, script

import partmap as pm
from partmap.graph.csr import to_csr

# It prints an answer, and how often it compiled the kernel that gave it.
ONE_KERNEL = """
import numpy as np
from partmap.kernels.graphs import subgraphs
members = subgraphs.group(np.array([1, 0, 1, 0], np.int32), 2)[1]
print(*members, f"compiled {subgraphs._group.stats.cache_misses.total()}\\n", sep="", end="")
"""
COMPILED, LOADED = "1302compiled 1\n", "1302compiled 0\n"
# Root can write to any folder, so this refuses in the operating system's place.
READ_ONLY = """
import sys
def refuse(event, arguments):
    writes = event == "os.mkdir" or event == "open" and "w" in (arguments[1] or "")
    if writes and "/shared" in str(arguments[0]):
        raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""


@pytest.fixture(autouse=True)
def _own_caches(monkeypatch, tmp_path):
    (tmp_path / "node").mkdir()
    for name, folder in ("NUMBA_CACHE_DIR", "shared"), ("HOME", "home"), ("TMPDIR", "node"):
        monkeypatch.setenv(name, str(tmp_path / folder))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)


def one_kernel(before="", **env):
    done = run(*script(before + ONE_KERNEL), env=os.environ | env)
    assert done.stderr == ""
    return done.stdout


def entries(folder="."):
    return sorted(Path(folder).rglob("*.nbc"))


def test_a_damaged_entry_is_rebuilt():
    assert one_kernel() == COMPILED
    (entry,) = entries("shared")
    whole = entry.read_bytes()
    at = whole.index(b"\x7fELF") + 200 if b"\x7fELF" in whole else len(whole) // 2
    for damaged in b"", whole[:-99], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
        entry.write_bytes(damaged)
        assert one_kernel() == COMPILED
    assert one_kernel() == LOADED
    assert entries() == [entry]


def test_each_cpu_and_each_version_has_its_own_entries():
    others = [
        "import os; os.environ['NUMBA_CPU_NAME'] = 'generic'",
        "import partmap; partmap.__version__ = '9'",
        "import numba; numba.__version__ += '.1'",
        "import numba, sys; sys.version_info = *sys.version_info[:2], 99",
    ]
    assert [one_kernel(before) for before in ["", *others]] == [COMPILED] * 5
    assert len({entry.parent for entry in entries()}) == 5
    assert one_kernel() == one_kernel(others[0]) == LOADED
    (generic,) = Path("shared").glob("*-generic-*/*")
    shutil.copy(next(entry for entry in entries() if entry != generic), generic)
    assert one_kernel(others[0]) == COMPILED


def test_a_change_to_what_a_kernel_imports_renames_its_entry():
    shutil.copytree(ROOT / "partmap", "partmap", ignore=shutil.ignore_patterns("__pycache__"))
    command = script("""
        from partmap.kernels.cache import entry_name
        print(*(entry_name(f"partmap.kernels.{m}", "f", "") for m in ("refinement.fm", "routes")))
    """)
    before = run(*command).stdout.split()
    for file in "kernels/heap.py", "tuning/kernel_presets.py", "graph/csr.py":
        with open(Path("partmap", file), "a") as source:
            source.write("# changed\n")
        after = run(*command).stdout.split()
        assert after[0] != before[0]
        assert file != "kernels/heap.py" or after[1] == before[1]
        before = after


def test_a_read_only_cache_is_used_and_what_it_lacks_goes_to_the_user():
    assert one_kernel(READ_ONLY) == COMPILED
    assert one_kernel(READ_ONLY) == LOADED
    assert entries() == entries("home") != []
    shutil.rmtree("home")
    assert one_kernel() == COMPILED
    assert one_kernel(READ_ONLY) == LOADED
    assert entries() == entries("shared")


def test_a_full_disk_costs_only_time_and_leaves_nothing_behind():
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))"
    assert one_kernel(full, PYTHONDONTWRITEBYTECODE="1") == COMPILED
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["script.py"]


def test_a_temporary_folder_that_others_can_write_to_is_not_used():
    nowhere = {"NUMBA_CACHE_DIR": os.devnull, "HOME": os.devnull}
    assert [one_kernel(**nowhere), one_kernel(**nowhere)] == [COMPILED, LOADED]
    Path("node", f"partmap-{os.geteuid()}").chmod(0o777)
    assert one_kernel(**nowhere) == COMPILED


def test_neither_an_import_nor_a_warm_run_writes():
    watched = """if True:
        import os, sys
        def watch(event, arguments):
            writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if writes or event == "os.mkdir":
                print("wrote", arguments[0])
        sys.addaudithook(watch)
        import partmap.api.compiling, partmap.mpi.multilevel
    """
    quiet = {"PYTHONDONTWRITEBYTECODE": "1"}
    assert run(*script(watched), env=os.environ | quiet).stdout == ""
    assert "wrote" in one_kernel(watched, **quiet)
    assert one_kernel(watched, **quiet) == LOADED


@needs_tool("mpirun")
@pytest.mark.parametrize("is_writable", [True, False])
def test_one_rank_compiles_for_the_rest(is_writable, monkeypatch):
    monkeypatch.delenv("TMPDIR")  # too long for the names of MPI's sockets
    together = "import numba, tempfile; tempfile.tempdir = 'node'\n"
    together += "from mpi4py import MPI; MPI.COMM_WORLD.Barrier()"
    nowhere = {} if is_writable else {"NUMBA_CACHE_DIR": os.devnull, "HOME": os.devnull}
    said = mpirun(4, *script(together + ONE_KERNEL), env=os.environ | nowhere).stdout
    assert (said.count(COMPILED.strip()), said.count(LOADED.strip())) == (1, 3)


def test_a_holder_of_the_lock_that_is_stopped_or_killed_does_not_block_the_rest():
    holding = """if True:
        import sys
        from partmap.kernels import jit
        jit._announce = lambda: (print(flush=True), sys.stdin.read())
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(script(holding + ONE_KERNEL, "holder.py"), **pipes) as holder:
        holder.stdout.readline()
        assert one_kernel("from partmap.tuning import waits; waits.LONGEST_COMPILE = 1") == COMPILED
        holder.kill()
    shutil.rmtree("shared")
    assert one_kernel() == COMPILED
    assert list(Path("node").rglob("*.lock")) == []


@pytest.mark.parametrize("before", ["", "import logging; logging.basicConfig(level='INFO')"])
def test_compiling_says_so_once_on_a_terminal(before):
    two = "\nfrom partmap.kernels.parsing import mesh_text; mesh_text.record_starts(members, 0, 0)"
    for notices in 1, 0:
        screen, terminal = pty.openpty()
        subprocess.run(script(before + ONE_KERNEL + two), stderr=terminal, check=True)
        os.write(terminal, b"end")
        assert os.read(screen, 9999).count(b"compiling kernels") == notices
        os.close(screen), os.close(terminal)


@pytest.mark.timeout(900)
def test_compile_covers_every_kernel(compiled_cache):
    kernels = [
        ".".join([*path.relative_to(ROOT / "partmap").with_suffix("").parts, node.name])
        for path in (ROOT / "partmap").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if "kernel" in map(ast.unparse, getattr(node, "decorator_list", []))
    ]
    covered = [f"kernels.{entry.name.partition('-')[0]}" for entry in entries(compiled_cache)]
    assert len(kernels) > 50
    assert sorted(covered) == sorted(kernels), "partmap/api/compiling.py must call each, one way"


def test_after_compile_generated_cases_compile_nothing(compiled_cache):
    """Rare paths give their kernels the same types as `partmap compile` does."""
    ready = entries(shutil.copytree(compiled_cache, "shared"))
    soak = run(sys.executable, ROOT / "tests/soak/cases.py", "--seed=1", "--cases=200", status=None)
    assert " passed" in soak.stdout  # its verdicts are the matter of its own test
    assert entries("shared") == ready


def test_compile_uses_a_copied_cache_and_says_when_it_can_keep_nothing(compiled_cache):
    shutil.copytree(compiled_cache, "shared")
    command = script(READ_ONLY + "from partmap.cli import main; main()")
    done = run(*command, "compile", "--json")
    assert (Path(json.loads(done.stdout)["folder"]).parent.name, done.stderr) == ("shared", "")
    code = "from partmap.kernels import cache; cache.gather({'new.nbc': b'code'})"
    failed = run(*script(READ_ONLY + code), env=os.environ | {"HOME": os.devnull}, status=1)
    assert "shared (Read-only file system) or /dev/null" in failed.stderr


def test_a_graph_from_read_only_arrays_needs_no_kernels_of_its_own():
    grid = pm.generate.grid([3, 3])
    assert all(array.flags.writeable for array in to_csr(pm.Graph((grid.xadj, grid.adjncy, None))))
