"""Traffic between ranks. An edge weighs what its two ranks send each other, added up."""

from __future__ import annotations

import glob
import os
import re

import numpy as np

from partmap import exact
from partmap.checks import Array
from partmap.errors import InputError, warn
from partmap.graph import Graph
from partmap.io.graphs.recordings import graph_of
from partmap.io.text.source import COMPRESSIONS, Source
from partmap.recording import Recording

_NAME = re.compile(rf"(.*)\.(\d+)\.prof({'|'.join(map(re.escape, COMPRESSIONS))})?", re.S)
# E is the program's own messages, I the library's (those of collectives), S and R one-sided ones.
# C lines count the collectives again, and the rest sum up communicators.
_COUNTER = r"[\s;]+(\d{1,20})"  # of 64 bits
_TRAFFIC = re.compile(rf"([EISR]){_COUNTER * 3} bytes{_COUNTER} msgs.*")
_OTHER = re.compile(r"#.*|(C|D|O2A|A2O|A2A)\b.*|")
_FEW_BYTES_A_RANK, _FEW_BYTES_A_MESSAGE = 1024, 16
_WAY_ROUND = "use `partmap run --profile`"
_MISSED = (
    "Open MPI's monitoring misses persistent sends (MPI_Send_init, MPI_Start); if the program "
    f"uses them, {_WAY_ROUND}"
)


def profile_files(path: str) -> dict[int, str]:
    """The files of one run by rank, from their folder, their prefix or any one of them."""
    if os.path.isdir(path):
        pattern = os.path.join(glob.escape(path), "*.prof*")
    elif (match := _NAME.fullmatch(path)) or not os.path.exists(path):
        pattern = glob.escape(match[1] if match else path) + ".[0-9]*.prof*"
    else:
        return {}
    matches = [match for name in glob.glob(pattern) if (match := _NAME.fullmatch(name))]
    if len(runs := sorted({match[1] for match in matches})) > 1:
        raise InputError(f"{path} holds profiles of several runs; name one: {', '.join(runs)}")
    return {int(match[2]): match[0] for match in matches}


def read_profiles(path: str) -> Graph:
    files = profile_files(path)
    n = max(files) + 1
    if len(files) < n:
        rank = next(rank for rank in range(n) if rank not in files)
        raise InputError(f"{path}: the profile of rank {rank} is missing")
    return _from_profiles([Source(files[rank]) for rank in range(n)], n, path)


def read_joined_profiles(source: Source) -> Graph:
    """All ranks' profiles in one file, one after another."""
    return _from_profiles([source], source.text.count(b"POINT TO POINT"), source.name)


def _from_profiles(sources: list[Source], n: int, name: str) -> Graph:
    messages, has_own = [], False
    for source in sources:
        lines = [line.strip() for line in source.lines()]
        start = next((i for i, line in enumerate(lines) if "POINT TO POINT" in line), None)
        if not any(lines):
            raise source.error(
                "the profile is empty, so the run did not reach MPI_Finalize. The monitoring "
                f"may crash a program that uses neighbourhood collectives; if so, {_WAY_ROUND}"
            )
        if start is None:
            raise source.error("not an Open MPI monitoring profile: no '# POINT TO POINT'", 1)
        for number, line in enumerate(lines[start:], start + 1):
            ranks = []
            if match := _TRAFFIC.fullmatch(line):
                messages.append([int(value) for value in match.groups()[1:]])
                ranks = messages[-1][:2]
                has_own |= match[1] != "I" and messages[-1][2] > 0
            elif not _OTHER.fullmatch(line):
                raise source.error(f"not a line of a monitoring profile: {line[:40]!r}", number)
            elif re.match(r"D\s+MPI_COMM_WORLD", line):
                ranks = [int(rank) for rank in re.findall(r"\d+", line[-24:])[-1:]]
            if max(ranks, default=0) >= n:
                raise source.error(f"the profile of rank {max(ranks)} is missing", number)
    table = np.array(messages).reshape(-1, 4)
    graph = graph_of(_recording(name, table, n), n)
    if n > 1 and not graph.num_edges:
        raise InputError(f"{name}: the profile has no traffic between its {n} ranks. {_MISSED}")
    if n > 1 and (sign := _sign_of_gaps(graph, table, has_own)):
        cause = f"{name}: the profile is nearly empty: {sign}. {_MISSED}"
        warn(cause)
    graph.reading = "Open MPI profiles, bytes of both directions added"
    return graph


def _recording(name: str, table: Array, n: int) -> Recording:
    """With one entry for each pair, which may have had a line for each kind of message."""
    senders, receivers = table[:, :2].astype(np.int64).T
    pairs, which = np.unique(senders * n + receivers, return_inverse=True)
    sizes, counts = (exact.totals_by(which, own, len(pairs)) for own in table[:, 2:].T)
    unknown = np.zeros(len(pairs), np.int64)
    return Recording(name, pairs // n, pairs % n, sizes, counts, phases=unknown, rounds=unknown)


def _sign_of_gaps(graph: Graph, messages: Array, has_own: bool) -> str | None:
    """Why a profile seems to lack the program's main traffic, if it does."""
    n, silent = graph.num_vertices, int((graph.degrees == 0).sum())
    size, count = messages[:, 2:].sum(axis=0, dtype=np.float64)
    if not has_own:
        return "it has only the messages of collectives"
    if 2 * silent >= n:
        return f"{silent:,} of its {n:,} ranks have no traffic"
    if size < max(_FEW_BYTES_A_RANK * n, _FEW_BYTES_A_MESSAGE * count):
        return f"its {n:,} ranks sent {size:,.0f} bytes in {count:,.0f} messages"
    return None
