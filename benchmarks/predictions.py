"""How far the saving that is predicted from a profile can be believed.

The programs in programs.c are profiled under Open MPI for their traffic, and are then simulated;
see simulator.py. A profile's times and hosts are those of the simulated run in default order.
"""

import functools
import itertools
import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import simulator
from common import main, parser_for
from simulator import CABLE, CORE, Dragonfly, FatTree, Switch

import partmap as pm

SOURCE, STEPS = Path(__file__).with_name("programs.c"), 6
# For tuning, and for the manual: ranks a node, a stride that scrambles them, and for each program
# its bytes and the seconds that a step computes.
PROGRAMS = "small", "transpose", "multigrid", "heavy"
HALVES = {
    "tuning": (4, 27, [(256, 2e-5), (400_000, 1e-4), (32_000, 1e-4), (50_000, 1e-3)]),
    "published": (5, 33, [(900, 4e-5), (250_000, 8e-5), (48_000, 2e-4), (64_000, 1.5e-3)]),
}


def platforms(cores):
    """Each with what its user would tell partmap: a shape, bandwidths and latencies."""
    return {
        "one switch": (Switch(2 * cores, 8), f"{2 * cores}:8", [CORE, CABLE], [0.5, 1.3]),
        "fat tree": (FatTree(cores, 16, 4), f"{cores}:4:4", [CORE, CABLE, CABLE], [0.5, 1.3, 1.6]),
        "torus": (simulator.torus(1, cores, 4, 4), f"{cores}x4x4", [CORE, CABLE], [1.3, 0.15]),
        "dragonfly": (
            Dragonfly(cores, 16, 2, 2),
            f"{cores}:2:2:4",
            [CORE, CABLE, CABLE, 1.5 * CABLE],
            [0.5, 1.3, 1.45, 1.6],
        ),
    }


def launcher(ranks):
    beside = Path(sys.executable).with_name("mpirun")
    flags = "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"
    return [beside if beside.exists() else "mpirun", *flags, "-n", str(ranks)]


@functools.cache
def traffic(ranks, *arguments):
    """The content of the profile of a real run."""
    with tempfile.TemporaryDirectory() as folder:
        program, profile = Path(folder, "programs"), Path(folder, "run.profile")
        compiler = Path(launcher(1)[0]).with_name("mpicc")
        subprocess.run([compiler, "-O2", "-o", program, SOURCE], check=True)
        command = [sys.executable, "-m", "partmap", "run", "--profile", profile, "--"]
        command += [*launcher(ranks), program, *map(str, arguments)]
        subprocess.run(command, check=True, capture_output=True)
        return json.loads(profile.read_text())


@functools.cache
def simulated(platform, arguments, pes):
    """Each rank's seconds of computation, and in all."""
    words = simulator.launch(platform, SOURCE, arguments, pes)
    return np.array(sorted(np.array(words, float).reshape(-1, 3).tolist()))[:, 1:].T


def profile_of(platform, arguments, is_here):
    """A profile from elsewhere has the right computation, but says nothing of this network."""
    computed, total = simulated(platform, arguments, tuple(range(platform.ranks)))
    content = traffic(platform.ranks, *arguments) | {
        "seconds_outside": computed.tolist(),
        "seconds_inside": (total - computed).clip(0).tolist(),
        "hosts": [f"n{rank // platform.cores * is_here}" for rank in range(platform.ranks)],
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(path := f"{folder}/run.profile").write_text(json.dumps(content))
        return pm.read_graph(path)


def compare(platform, machine, arguments, is_here):
    """The predicted and the simulated saving, and the predicted time over the simulated one."""
    graph = profile_of(platform, arguments, is_here)
    result = pm.map_graph(graph, machine, "fast", objective="time", reproducible=True)
    orders = tuple(range(platform.ranks)), tuple(result.assignment.tolist())
    before, after = (simulated(platform, arguments, pes)[1].max() for pes in orders)
    return {
        "predicted": 1 - result.step_time / result.default_order_time,
        "simulated": 1 - after / before,
        "time": result.step_time / after,
    }


def savings(arguments):
    """The share of a run that a new order saves, as predicted and as simulated."""
    warnings.simplefilter("ignore", pm.InputWarning)
    cores, stride, figures = HALVES[arguments.half]
    programs = dict(zip(PROGRAMS, figures, strict=True))
    for (kind, sizes), own_stride in itertools.product(programs.items(), (1, stride)):
        for name, (platform, shape, bandwidths, latencies) in platforms(cores).items():
            build = pm.Machine.torus if "x" in shape else pm.Machine.hierarchy
            told = {"bandwidths": bandwidths, "latencies": np.multiply(latencies, 1e-6)}
            machine = build(shape, overhead=simulator.OVERHEAD, **told)
            for place in "on the cluster", "elsewhere":
                row = {"program": kind, "stride": own_stride, "platform": name, "profiled": place}
                words = kind, STEPS, *sizes, own_stride
                yield row | compare(platform, machine, words, place != "elsewhere")


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), savings)
