"""Builds of other widths and releases than the wheels', and each backend on its own."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from builds import checked, without
from support import (
    BACKENDS,
    cost,
    is_balanced,
    needs_backend,
    needs_tool,
    run,
    script,
    tree_distance,
    write,
)

import partmap as pm
from partmap.adapters import kahip_library, libraries, metis_library, registry, scotch_library
from partmap.adapters.call import make_request
from partmap.adapters.split import Split
from partmap.graph.csr import to_csr

FOLDERS = sorted(Path("/usr/lib").glob("*-linux-gnu"))
METIS, KAHIP = libraries.find("metis", FOLDERS), kahip_library.in_wheel()
BACKENDS_COMMAND = sys.executable, "-m", "partmap", "backends"
# No package has these builds, so each is a real library behind the interface that it would have.
DOUBLE_METIS = """
    #include <dlfcn.h>
    static void *real(const char *name) { return dlsym(dlopen(LIBRARY, RTLD_NOW), name); }
    int METIS_SetDefaultOptions(int *o) { return ((int (*)())real(__func__))(o); }
    #define WRAP(name) int name(int *n, int *ncon, int *a, int *b, int *c, int *d, int *e, \\
            int *k, double *targets, double *bounds, int *o, int *cut, int *blocks) { \\
        float narrow[*k * *ncon]; \\
        for (int i = 0; targets && i < *k * *ncon; i++) narrow[i] = targets[i]; \\
        return ((int (*)())real(#name))( \\
            n, ncon, a, b, c, d, e, k, targets ? narrow : 0, bounds, o, cut, blocks); }
    WRAP(METIS_PartGraphKway) WRAP(METIS_PartGraphRecursive)
"""
OTHER_KAHIP = """
    #include <dlfcn.h>
    #include <stdlib.h>
    #if BYTES == 8
    typedef long idx;
    int kahip_sizeof_idx(void) { return 8; }
    #else
    typedef int idx;
    #endif
    static int *narrow(idx *wide, long count) {
        int *copy = wide ? malloc(4 * count) : 0;
        for (long i = 0; wide && i < count; i++) copy[i] = wide[i];
        return copy;
    }
    void kaffpa(int *n, int *loads, idx *xadj, idx *weights, idx *heads, int *k, double *slack,
                _Bool quiet, int seed, int mode, idx *cut, int *blocks) {
        int own; long m = xadj[*n];
        if (mode > 5 && mode != 9) abort();
        ((void (*)())dlsym(dlopen(LIBRARY, RTLD_NOW), "kaffpa"))(n, loads, narrow(xadj, *n + 1),
            narrow(weights, m), narrow(heads, m), k, slack, quiet, seed, mode, &own, blocks);
        *cut = own;
    }
"""


def needs(path, what):
    return pytest.mark.skipif(not path, reason=f"{what} cannot be installed here")


def built(name, source, library, *flags):
    path = Path("prefix", "lib", f"lib{name}.so").absolute()
    path.parent.mkdir(parents=True)
    flags = "-shared", "-fPIC", "-std=gnu11", f'-DLIBRARY="{library}"', *flags
    run("gcc", *flags, write("wrapper.c", source), "-o", path, "-ldl")
    return path


@needs_backend("metis")
def test_the_wheel_of_metis():
    assert checked("metis", os.environ)["bits"] == 64


@needs(METIS, "Debian's libmetis5")
def test_the_system_metis_is_found_without_pymetis():
    info = checked("metis", without("pymetis"))
    assert (info["path"], info["bits"]) == (str(METIS), 32)
    assert info["version"] == info["recorded"] == "5.1.0"


@needs(METIS, "Debian's libmetis5")
@needs_tool("gcc")
def test_a_metis_with_64_bit_floats():
    path = built("metis", DOUBLE_METIS, METIS)
    assert checked("metis", os.environ | {"PARTMAP_METIS": "prefix"})["path"] == str(path)


@needs_backend("metis")
def test_the_order_of_options_is_that_of_pymetis():
    import pymetis

    order = metis_library.OPTION_ORDERS[metis_library.library().release]
    for name in "seed", *registry.load("metis").options:
        assert order.index(name) == int(getattr(pymetis.OptionKey, name.upper()))


@needs(METIS, "Debian's libmetis5")
def test_an_option_too_large_for_the_build_is_named():
    code = """
        import partmap as pm
        pm.partition(pm.generate.grid([9, 9]), 2, "metis", options={"niter": 2**32 + 1})
    """
    done = run(*script(code), env=os.environ | {"PARTMAP_METIS": str(METIS)}, status=1)
    assert "InputError: the metis option niter is too large for a 32-bit METIS" in done.stderr


@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.parametrize("source", ["wheel", "debian"])
def test_scotch_at_both_widths(source, bits):
    debian = libraries.find("scotch", [folder / f"scotch-int{bits}" for folder in FOLDERS])
    if not (path := scotch_library.in_wheel(bits) if source == "wheel" else debian):
        pytest.skip("that build cannot be installed here")
    info = checked("scotch", os.environ | {"PARTMAP_SCOTCH": str(path)})
    assert (info["path"], info["bits"], info["recorded"]) == (str(path), bits, info["version"])


def test_weights_leave_a_mapper_room_for_its_distances():
    graph = pm.generate.grid([300]).to_scipy()
    graph[0, 1] = graph[1, 0] = 10**12
    problem = Split(to_csr(pm.Graph.from_scipy(graph)), np.full(100, 3), grid=("mesh", (100, 1)))
    assert 2**20 < 99 * int(make_request(problem, 32, "scotch").edge_weights.sum()) < 2**30


@needs(KAHIP, "KaHIP's wheel")
@needs_tool("gcc")
@pytest.mark.parametrize("size", [4, 8])
def test_an_older_and_a_64_bit_kahip_on_the_loader_path(size):
    path = built("kahip", OTHER_KAHIP, KAHIP, f"-DBYTES={size}")
    env = without("kahip") | {"LD_LIBRARY_PATH": str(path.parent)}
    info = checked("kaffpa", env)
    assert (info["path"], info["bits"], info["version"]) == (str(path), 8 * size, "unknown")
    code = """
        import partmap as pm
        pm.partition(pm.generate.grid([9, 9]), 2, "kaffpa", options={"perfectly_balance": 1})
    """
    assert "lacks kaffpa_balance, which" in run(*script(code), env=env, status=1).stderr


@needs(KAHIP, "KaHIP's wheel")
@needs_tool("gcc")
def test_a_newer_mode_is_offered_only_with_the_number_that_its_header_gives():
    built("kahip", OTHER_KAHIP, KAHIP, "-DBYTES=4")
    header = Path(
        shutil.copytree(KAHIP.parents[1] / "include", "prefix/include"), "kaHIP_interface.h"
    )
    header.write_text(text := header.read_text().replace("ULTRA", "other"))
    command = script("""
        import partmap as pm
        print(pm.partition(pm.generate.grid([10, 10]), 2, "kaffpa:ultra").cut)
    """)
    env = os.environ | {"PARTMAP_KAHIP": "prefix"}
    assert "unknown kaffpa config 'ultra'" in run(*command, env=env, status=1).stderr
    header.write_text(f"{text}\nconst int ULTRA          = 9;\n")
    assert int(run(*command, env=env).stdout) <= 12


def test_backends_tells_of_each_library_and_of_why_it_is_missing():
    wrong = {"PARTMAP_METIS": write("libmetis.so", "text " * 99), "PARTMAP_KAHIP": "nowhere"}
    listed = json.loads(run(*BACKENDS_COMMAND, "--json", env=os.environ | wrong).stdout)
    assert "libmetis.so did not load" in listed["metis"]["missing"]
    assert "PARTMAP_KAHIP is 'nowhere'" in listed["kaffpa"]["missing"]
    shown, found = run(*BACKENDS_COMMAND).stdout, [i for i in listed.values() if not i["missing"]]
    assert found and {"ptscotch", "parmetis", "parhip"} < listed.keys()
    for info in found:
        assert Path(info["path"]).is_file()
        heading = f"{info['name']} {info['version']}, with {info['bits']}-bit integers"
        assert f"{heading}\n  library  {info['path']}\n" in shown


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("preset", ["fast", "eco", "strong"])
def test_every_preset_works_with_one_backend_alone(backend, preset, monkeypatch):
    for name in set(registry.names()) - {backend}:
        monkeypatch.setattr(type(registry.load(name)), "missing", lambda self: "it is hidden")
    grid, fixed = pm.generate.grid([16, 16]), np.full(256, -1)
    fixed[[0, 255]] = 2, 0
    results = [
        on_tree := pm.map_graph(
            grid, pm.Machine.hierarchy("2:2", "1:10"), preset, reproducible=True
        ),
        uneven := pm.partition(grid, 3, preset=preset, target_weights=[1, 2, 1], fixed=fixed),
        on_mesh := pm.map_graph(grid, pm.Machine.mesh("2x2"), preset),
    ]
    assert cost(grid, on_tree.assignment, tree_distance([2, 2], [1, 10])) <= 1.1 * 2 * (160 + 16)
    assert is_balanced(grid, uneven.assignment, [1, 2, 1], 0.03) and uneven.cut <= 40
    assert is_balanced(grid, on_mesh.assignment, 4, 0.03) and on_mesh.cut <= 40
    ran = {task.backend.partition(":")[0] for result in results for task in result.trace}
    assert ran & set(registry.names()) == {backend}
