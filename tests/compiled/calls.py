"""Make calls of METIS and ParMETIS from a compiled program, and check them by plain arithmetic."""

import atexit
import functools
import os
import re
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array
from support import run

import partmap as pm
from partmap.adapters import libraries
from partmap.compiled import building

HERE = Path(__file__).parent
GCC = shutil.which("gcc", path=os.defpath)
METIS = libraries.find("metis", sorted(Path("/usr/lib").glob("*-linux-gnu")))
needs_metis = pytest.mark.skipif(not (GCC and METIS), reason="these need gcc and Debian's METIS")
RUN = sys.executable, "-m", "partmap", "run"
SANITIZERS = "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-g"
STRICT = "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror"
MESH = pm.generate.delaunay(3000)
# Where each release has the options, from its metis.h.
COMMON = {"ptype": 0, "objtype": 1}
SLOTS_51 = COMMON | {"seed": 8, "minconn": 10, "contig": 11, "ufactor": 16, "numbering": 17}
SLOTS_52 = COMMON | {"seed": 9, "minconn": 12, "contig": 13, "ufactor": 18, "numbering": 19}
_SIGNATURES = {
    "partgraphkway partgraphrecursive": "nvtxs ncon xadj adjncy vwgt vsize adjwgt nparts tpwgts "
    "ubvec options objval part",
    "partmeshdual": "ne nn eptr eind vwgt vsize ncommon nparts tpwgts options objval epart npart",
    "partmeshnodal": "ne nn eptr eind vwgt vsize nparts tpwgts options objval epart npart",
    "partkway refinekway": "vtxdist xadj adjncy vwgt adjwgt wgtflag numflag ncon nparts tpwgts "
    "ubvec options objval part comm",
    "partgeomkway": "vtxdist xadj adjncy vwgt adjwgt wgtflag numflag ndims xyz ncon nparts tpwgts "
    "ubvec options objval part comm",
    "partmeshkway": "vtxdist eptr eind vwgt wgtflag numflag ncon ncommon nparts tpwgts ubvec "
    "options objval part comm",
    "adaptiverepart": "vtxdist xadj adjncy vwgt vsize adjwgt wgtflag numflag ncon nparts tpwgts "
    "ubvec itr options objval part comm",
}
_REALS = "tpwgts", "ubvec", "itr", "xyz"
_OUTPUTS = "objval", "part", "epart", "npart", "comm"
_OUTCOME = 17  # the client's file for the status; those after it have the arguments
BUILT = Path(tempfile.mkdtemp(prefix="partmap-tests-"))
atexit.register(shutil.rmtree, BUILT, ignore_errors=True)


@functools.cache
def compiled(*words):
    """A program or library, which is built once for all tests."""
    path = Path(tempfile.mkdtemp(dir=BUILT), "built")
    run(GCC, "-o", path, *words)
    return path


def sanitized_stand_ins():
    sources = [building.SOURCES / f"{name}.c" for name in building.STAND_INS]
    flags = "-D_GNU_SOURCE", "-O1", "-shared", "-fPIC", "-fvisibility=hidden"
    return compiled(*sources, *STRICT, *SANITIZERS, *flags, *building.SYSTEM_LIBRARIES)


@dataclass(frozen=True)
class Build:
    library: Path
    index: type = np.int32
    real: type = np.float32
    flags: tuple = ()  # of the compiler
    is_sanitized: bool = True

    @property
    def client(self):
        linking = "-Wl,--no-as-needed", self.library, f"-Wl,-rpath,{self.library.parent}"
        checks = SANITIZERS if self.is_sanitized else ()
        return compiled(HERE / "client.c", *checks, *linking, *self.flags, "-ldl")

    def widened(self):
        flags = "-shared", "-fPIC", f'-DLIBRARY="{self.library}"', *self.flags
        # The sanitizer forbids the way in which it loads the real library.
        return Build(compiled(HERE / "widened.c", *flags), np.int64, np.float64, self.flags, False)


class Call:
    """`ranks` has a dictionary of arguments for each rank."""

    def __init__(self, function, *ranks):
        stem = function.lower().rstrip("_").rpartition("_")[2]
        self.names = next(own for key, own in _SIGNATURES.items() if stem in key.split()).split()
        self.function, self.ranks = function, ranks

    def write(self, build):
        self.folder = Path(tempfile.mkdtemp(dir="."))
        for rank, given in enumerate(self.ranks):
            (self.folder / str(rank)).mkdir()
            for number, name in enumerate(self.names):
                path = self.folder / str(rank) / str(number)
                if name == "comm":
                    path.write_bytes(b"comm    ")
                elif given.get(name) is not None:
                    np.asarray(given[name], self._type(build, name)).tofile(path)
        return self.function, self.folder

    def read(self, build):
        """What each rank has afterwards. The call must have left its inputs as they were."""
        results = []
        for rank, given in enumerate(self.ranks):
            status, random, seconds = (self.folder / f"{rank}/{_OUTCOME}").read_text().split()
            own = {"status": int(status), "random": random, "processor seconds": float(seconds)}
            for number, name in enumerate(self.names):
                if given.get(name) is not None:
                    kind = self._type(build, name)
                    own[name] = np.fromfile(self.folder / f"{rank}/{_OUTCOME + 1 + number}", kind)
                    is_kept = np.array_equal(own[name], np.asarray(given[name], kind).ravel())
                    assert is_kept or name in _OUTPUTS, name
            results.append(own)
        return results

    @staticmethod
    def _type(build, name):
        return build.real if name in _REALS else build.index


def command(build, calls, repeats=1, preloaded=True):
    """The client's words. Under the sanitizers, it takes the stand-ins that were built for them."""
    words = [build.client, repeats, *(word for call in calls for word in call.write(build))]
    if build.is_sanitized:
        leaks = f"ASAN_OPTIONS=verify_asan_link_order=0:detect_leaks={int(not build.flags)}"
        words = ["env", leaks, *[f"LD_PRELOAD={sanitized_stand_ins()}"] * preloaded, *words]
    return words


def made(build, calls, *flags, launcher=(), repeats=1, **how):
    """Under `partmap run`: the results of each call on each rank, and the summary's lines."""
    done = run(*RUN, *flags, "--", *launcher, *command(build, calls, repeats), **how)
    assert not re.search("partmap failed: (?!OSError|ImportError)", done.stderr)
    assert done.stdout == "" or "rror" in done.stdout.lower()
    return [call.read(build) for call in calls], done.stderr.splitlines()


def made_without_us(build, calls, launcher=()):
    run(*launcher, *command(build, calls, preloaded=False))
    return [call.read(build) for call in calls]


def options(slots=SLOTS_51, **chosen):
    values = np.full(40, -1)
    values[[slots[name] for name in chosen]] = list(chosen.values())
    return values


def of_graph(graph, k, base=0, **more):
    n = graph.num_vertices
    given = {"nvtxs": n, "ncon": 1, "xadj": graph.xadj + base, "adjncy": graph.adjncy + base}
    return given | {"nparts": k, "objval": -1, "part": np.full(n, -1)} | more


def triangles(side):
    """The corners of a square's triangles, in a scrambled order."""
    first = (np.arange(side)[:, None] * (side + 1) + np.arange(side)).ravel()
    shapes = np.array([[0, 1, side + 1], [1, side + 2, side + 1]])
    return np.random.default_rng(0).permutation((first[:, None, None] + shapes).reshape(-1, 3))


def graph_of_mesh(corners, is_dual):
    rows = np.arange(len(corners)).repeat(3)
    incidence = csr_array((np.ones(corners.size), (rows, corners.ravel())))
    shared = incidence @ incidence.T >= 2 if is_dual else incidence.T @ incidence >= 1
    return pm.Graph.from_scipy(shared)


def tails(graph):
    return np.repeat(np.arange(graph.num_vertices), np.diff(graph.xadj))


def cut(graph, parts, weights=1):
    return int(((parts[tails(graph)] != parts[graph.adjncy]) * weights).sum()) // 2


def volume(graph, parts, sizes):
    pairs = set(zip(tails(graph).tolist(), parts[graph.adjncy].tolist(), strict=True))
    return sum(sizes[v] for v, part in pairs if part != parts[v])


def pieces(graph, parts):
    inside = parts[tails(graph)] == parts[graph.adjncy]
    ends = tails(graph)[inside].astype(np.int32), graph.adjncy[inside].astype(np.int32)
    return csgraph.connected_components(csr_array((inside[inside], ends), (len(parts),) * 2))[0]


def check_balance(parts, k, bound, weights=None, targets=None):
    weights = np.ones(len(parts)) if weights is None else weights
    shares = weights.sum() * (np.full(k, 1 / k) if targets is None else np.asarray(targets))
    loads = np.bincount(parts, weights, k)
    assert len(loads) == k and (loads <= np.maximum(np.ceil(shares), (bound + 1e-4) * shares)).all()
    return (loads / shares).min()


def helpers(text="partmap."):
    """The helper's processes that were started in this folder."""
    import psutil

    found = []
    for process in psutil.process_iter(["cmdline", "cwd"]):
        words = process.info["cmdline"] or []
        if words[1:3] == ["-P", "-m"] and text in words[3] and process.info["cwd"] == os.getcwd():
            found.append(process)
    return found


@functools.cache
def installed():
    """The prefix of `partmap install`, built with the sanitizers and with warnings as errors."""
    prefix, flags = BUILT / "prefix", " ".join([*STRICT, *SANITIZERS])
    environment = os.environ | {"CC": GCC, "CFLAGS": flags, "PATH": os.defpath}
    run(*RUN[:-1], "install", "--prefix", prefix, env=environment)
    return prefix


def package(name):
    """The compiler's flags, from pkg-config."""
    environment = {"PKG_CONFIG_PATH": str(installed() / "lib" / "pkgconfig"), "PATH": os.defpath}
    return run("pkg-config", "--cflags", "--libs", name, env=environment).stdout.split()
