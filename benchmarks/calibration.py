"""How well `partmap calibrate` and `partmap run --profile` measure.

It needs Debian's libsimgrid-dev, and lammps with its Open MPI.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import simulator
from common import main, parser_for, timed
from predictions import launcher
from simulator import CABLE, CORE, FatTree, Switch

import partmap as pm
from partmap.calibration import stopwatch
from partmap.calibration.machine import calibrated
from partmap.clusters.job import Site

# Each platform, with its true shape, bandwidths and latencies.
CLUSTERS = {
    "8 nodes of 16 on one switch": (Switch(16, 8), "16:8", [CORE, CABLE], [0.5, 1.3]),
    "4 leaves of 4 nodes of 8": (FatTree(8, 16, 4), "8:4:4", [CORE, CABLE, CABLE], [0.5, 1.3, 1.6]),
    "5 leaves of 3 nodes of 4": (FatTree(4, 15, 3), "4:3:5", [CORE, CABLE, CABLE], [0.5, 1.3, 1.6]),
}
TRANSPORTS = {"shared memory": "self,sm", "TCP on loopback": "self,tcp"}
SIZES = [256, 1000, 3000, 10_000, 30_000, 100_000, 300_000, 10**6]  # most were not calibrated on
MELT = """
lattice fcc 0.8442
region box block 0 20 0 20 0 20
create_box 1 box
create_atoms 1 box
mass 1 1.0
velocity all create 1.44 87287 loop geom
pair_style lj/cut 2.5
pair_coeff 1 1 1.0 1.0
fix 1 all nve
run 400
"""


def calibrate_simulated(platform, seed=0):
    """The nodes come in a random order, so that their order says nothing of their switches."""
    nodes = np.random.default_rng(seed).permutation(platform.nodes)
    pes = (nodes[:, None] * platform.cores + np.arange(platform.cores)).ravel().tolist()
    with stopwatch.started(simulator.command(platform, stopwatch.SOURCE, pes)) as watch:
        return calibrated(watch, Site(in_job=False))


def simulated(_):
    """The measured figures over the true ones, on simulated clusters."""
    for name, (platform, shape, bandwidths, latencies) in CLUSTERS.items():
        machine, _ = calibrate_simulated(platform)
        ratios = machine.latencies * 1e6 / latencies, machine.bandwidths / bandwidths
        yield {
            "cluster": name,
            "shape found": "yes" if ":".join(map(str, machine.sizes)) == shape else "no",
            "overhead": machine.overhead / simulator.OVERHEAD,
            "latencies": " : ".join(f"{ratio:.2f}" for ratio in ratios[0]),
            "bandwidths": " : ".join(f"{ratio:.2f}" for ratio in ratios[1]),
        }


def hardware(_):
    """The predicted time of an exchange between two ranks, over the time of a later real one."""
    for name, transports in [*TRANSPORTS.items()] * 2:
        mpirun = [*launcher(2)[:2], "-n", "2", "--mca", "pml", "ob1", "--mca", "btl", transports]
        mpirun += ["--mca", "btl_tcp_if_include", "lo"]
        with tempfile.NamedTemporaryFile(suffix=".json") as file:
            command = [*mpirun, sys.executable, "-m", "partmap", "calibrate", "-o", file.name]
            seconds = timed(subprocess.run, command, check=True, capture_output=True)[1]
            machine = pm.read_machine(file.name)
        with stopwatch.started([*mpirun, stopwatch.program()]) as watch:
            real, due = [], time.monotonic() + 10
            while time.monotonic() < due:
                real.append([watch.seconds(np.array([[0, 1]]), size)[0] for size in SIZES])
        row = {"over": name, "calibrating, s": seconds}
        for size, measured in zip(SIZES, np.median(real, axis=0), strict=True):
            step = pm.Step(0, size, sends="edges")
            predicted = pm.evaluate(pm.generate.grid([2]), [0, 1], machine, step=step).step_time
            row[pm.units.shown(size, "B")] = predicted / measured
        yield row


def lammps(_):
    """LAMMPS on two ranks with the profiler, over its time without; least of 15 runs each."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "melt.in").write_text(MELT)
        plain = ["/usr/bin/mpirun", "--allow-run-as-root", "-n", "2", "lmp", "-in", "melt.in"]
        profiled = [sys.executable, "-m", "partmap", "run", "--profile", "p", "--", *plain]
        times = []
        for command in [plain, profiled] * 15:
            done, whole = timed(
                subprocess.run, command, cwd=folder, check=True, capture_output=True
            )
            times.append([float(re.search(rb"Loop time of (\S+)", done.stdout)[1]), whole])
    without, with_us = np.min(times[::2], axis=0), np.min(times[1::2], axis=0)
    yield {
        "its loop, s": without[0],
        "with the profiler, ratio": with_us[0] / without[0],
        "added at the start and the end, s": np.diff(with_us)[0] - np.diff(without)[0],
    }


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), simulated, hardware, lammps)
