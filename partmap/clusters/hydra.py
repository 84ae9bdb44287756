"""Machine files for hydra, the mpiexec of MPICH and Intel MPI."""

from __future__ import annotations

import itertools

from partmap.errors import warn

_IDS_A_LINE = 16  # hydra reads lines into a buffer of fixed size
_LONGEST_MAPPING = 1024  # characters; MPICH's PMI_MAXVALLEN


def machine_file(hosts: list[str]) -> list[str]:
    """A line for each run of ranks on one host, and then comments with each rank's first such line.

    MPICH takes each line for a node of its own, so ranks of two lines share no memory. Its
    ``-rankmap`` brings them together.
    """
    runs = _runs(hosts)
    first_lines: dict[str, int] = {}
    for line, (host, _) in enumerate(runs):
        first_lines.setdefault(host, line)
    if _mapping_length([(first_lines[host], count) for host, count in runs]) > _LONGEST_MAPPING:
        warn(
            f"MPICH's mpiexec may crash on an order of ranks that changes host {len(runs) - 1:,} "
            "times. Intel MPI takes it; under MPICH, launch with srun or use partmap.mpi.reorder"
        )
    ids = [str(first_lines[host]) for host in hosts]
    rows = (",".join(ids[at : at + _IDS_A_LINE]) for at in range(0, len(ids), _IDS_A_LINE))
    return [f"{host}:{count}" for host, count in runs] + [f"#rankmap {row}" for row in rows]


def launch_lines(file: str, hosts: list[str]) -> dict[str, str]:
    """`file` is quoted already. Before 5.0.2, MPICH numbers the ranks wrongly under -rankmap."""
    line = f"mpiexec -n {len(hosts)} -machinefile {file}"
    rankmap = f""" -rankmap "$(sed -n 's/^#rankmap //p' <{file} | paste -sd, -)\""""
    if len(_runs(hosts)) == len(set(hosts)):
        return {"MPICH, Intel MPI": line}
    return {"MPICH, Intel MPI": line, "MPICH from 5.0.2": line + rankmap}


def _runs(hosts: list[str]) -> list[tuple[str, int]]:
    return [(host, len(list(run))) for host, run in itertools.groupby(hosts)]


def _mapping_length(runs: list[tuple[int, int]]) -> int:
    """The length of MPICH's PMI_process_mapping, if it finds no pattern that repeats.

    It writes consecutive nodes with equal counts as (first,nodes,ranks), and a lone rank bare.
    """
    length = len("(vector)")
    for (_, count), block in itertools.groupby(
        enumerate(runs), lambda item: (item[1][0] - item[0], item[1][1])
    ):
        nodes = [node for _, (node, _) in block]
        is_lone = len(nodes) == count == 1
        length += len(f",{nodes[0]}" if is_lone else f",({nodes[0]},{len(nodes)},{count})")
    return length
