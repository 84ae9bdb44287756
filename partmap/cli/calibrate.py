"""``partmap calibrate``."""

import json
import os
import signal
import socket
import time
from typing import Annotated, NoReturn

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import check_files
from partmap.cli.options import option
from partmap.cli.printing import complain, show


def command(
    output: Annotated[
        str | None,
        option("Save the machine here, for --machine.", "-o", "--output", metavar="FILE"),
    ] = None,
    hwloc: Annotated[
        str | None,
        option(
            "The layout of one node, to measure its levels too. Bind the ranks core by core.",
            metavar="FILE",
        ),
    ] = None,
    slurm_topology: Annotated[
        str | None,
        option(
            "The switches, as Slurm's topology.conf or topology.yaml. Default: what scontrol says, "
            "or else what is measured.",
            metavar="FILE",
        ),
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Measure the overhead, latencies and bandwidths of the nodes that it is launched on.

    Start it as you start your program, with as many ranks on each node. It takes under a minute,
    and needs MPI's C compiler the first time: mpicc, or what MPICC names.

    Example: mpirun -n 64 partmap calibrate -o machine.json
    """
    from partmap.calibration import stopwatch
    from partmap.compiled import running

    if (rank := running.launched_rank()) is None:
        raise pm.InputError("start this under a launcher, as in `mpirun -n 64 partmap calibrate`")
    if rank:
        _only_measure(rank)

    from partmap.calibration.machine import calibrated
    from partmap.clusters.job import Site
    from partmap.io.machines import describe

    with stopwatch.started([stopwatch.program()]) as watch:
        check_files([output], [hwloc, slurm_topology])
        machine, rows = calibrated(watch, Site(hwloc=hwloc, slurm_topology=slurm_topology))
    if output is not None:
        pm.write_machine(output, machine)
    if not as_json:
        show(rows, to_stderr=output == "-")
    elif output != "-":
        print(json.dumps(describe(machine) | {"summary": rows}))


def _only_measure(rank: int) -> NoReturn:
    """Every rank but the first becomes the measuring program."""
    from partmap.calibration import stopwatch
    from partmap.tuning import calibration

    try:
        program = stopwatch.program()
    except pm.CapabilityError as error:
        time.sleep(calibration.FIRST_WORD)
        complain(f"error: on rank {rank}, host {socket.gethostname()}: {error}")
        os.kill(os.getpid(), signal.SIGKILL)  # every launcher then ends the ranks that wait
    # Built for another MPI, it would take itself for rank 0, and wait for orders.
    for stream in 0, 1:
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    os.execv(program, [str(program)])
