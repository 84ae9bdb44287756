"""From the ranks of a job to a machine with measured figures."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import replace

import numpy as np

from partmap.calibration import figures, switches
from partmap.calibration.stopwatch import Stopwatch
from partmap.checks import Array, read_only
from partmap.clusters.job import Site
from partmap.errors import InputError
from partmap.machine import Tree, changed
from partmap.units import shown


def calibrated(watch: Stopwatch, site: Site) -> tuple[Tree, dict[str, str]]:
    """The machine, and the rows of a summary."""
    if len(watch.hosts) < 2:
        raise InputError(
            "calibrating needs two ranks or more, as in `mpirun -n 64 partmap calibrate`. If you "
            "started more, mpicc belongs to another MPI than the launcher; name its own in MPICC"
        )
    rows: dict[str, str] = {}
    if (ranks := watch.hosts.count(watch.hosts[0])) > (cpus := os.cpu_count() or ranks):
        rows["caution"] = f"{ranks} ranks shared {cpus} CPUs, so the times include waiting for one"

    def find_switches(hosts: list[str]) -> list[Array]:
        if len(hosts) < 3:
            return []
        seconds = switches.survey(watch, np.array([watch.hosts.index(host) for host in hosts]))
        found = None if seconds is None else switches.groupings(seconds)
        rows["switches"] = switches.in_words(found)
        return [own.groups for own in found or []]

    slots = ",".join(f"{host}:{count}" for host, count in Counter(watch.hosts).items())
    tree = replace(site, hosts=slots, find_switches=find_switches).machine()
    if tree.num_pes < 2:
        raise InputError("all ranks share one core of this machine, so nothing can be measured")
    found = figures.measure(watch, tree, _ranks_on(tree, watch.hosts))
    tree = changed(tree, None, None, found.bandwidths, found.latencies, found.overhead)
    tree.copy_times = read_only(found.copy_times)
    return tree, {"machine": f"{tree} ({tree.num_pes:,} PEs)"} | rows | _rows(found)


def _ranks_on(machine: Tree, hosts: list[str]) -> Array:
    """The rank on each PE, if a host's ranks fill its cores in order; -1 where there is none."""
    waiting: dict[str, list[int]] = {}
    for rank in reversed(range(len(hosts))):
        waiting.setdefault(hosts[rank], []).append(rank)
    return np.array([own.pop() if (own := waiting[host]) else -1 for host in machine.hosts or ()])


def _rows(found: figures.Figures) -> dict[str, str]:
    rows = {
        "overhead": shown(found.overhead, "s"),
        "latencies": " : ".join(shown(seconds, "s") for seconds in found.latencies),
        "bandwidths": " : ".join(shown(speed, "B/s") for speed in found.bandwidths),
    }
    if found.unmeasured:
        levels = ", ".join(str(level + 1) for level in found.unmeasured)
        rows["not measured"] = f"no two ranks meet on level {levels}, which keeps typical figures"
    return rows
