"""Join what the ranks have written into one profile. profile_tally.c writes their files."""

from __future__ import annotations

import operator
import os
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from partmap.errors import InputError

KIND, VERSION = "partmap-profile", 1
_NOTHING = (
    "no rank has reported. The program must be linked dynamically to Open MPI or an MPI of the "
    "MPICH family, reach MPI_Finalize, and see the profile's folder on every node"
)


class _Rank(NamedTuple):
    rank: int
    size: int
    inside: int  # this and the next are in nanoseconds
    outside: int
    cpus: int  # of its host
    host: str
    path: Path


def new_folder(output: str) -> Path:
    """For the ranks' own files. It lies beside the profile, where all nodes can reach it."""
    try:
        parent = Path(os.path.realpath(output)).parent
        return Path(tempfile.mkdtemp(prefix=".partmap-profile-", dir=parent))
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None


def joined(folder: Path) -> dict[str, Any]:
    """The content of the profile."""
    ranks = _whole_job([_heading(path) for path in folder.iterdir()])
    pairs: dict[tuple[int, int, int], list[int]] = {}
    collectives: dict[str, list[int]] = {}
    for own in ranks:
        *lines, last = own.path.read_text().splitlines()
        if last != "end":
            raise InputError(f"rank {own.rank} could not write all of its part; is the disk full?")
        for name, *words in map(str.split, lines[1:]):
            numbers = list(map(int, words))
            if name in ("to", "from"):
                other, phase, rounds, *sums = numbers
                ends = (own.rank, other) if name == "to" else (other, own.rank)
                entry = pairs.setdefault((*ends, phase), [0, 0, 0])
                entry[:] = max(entry[0], rounds), entry[1] + sums[0], entry[2] + sums[1]
            else:
                before = collectives.get(name, [0] * len(numbers))
                collectives[name] = list(map(operator.add, before, numbers))
    rows = [(*pair, *sums) for pair, sums in sorted(pairs.items())]
    content: dict[str, Any] = {
        "ranks": len(ranks),
        "hosts": [own.host for own in ranks],
        "host_cpus": {own.host: own.cpus for own in ranks},
        "seconds_inside": [own.inside / 1e9 for own in ranks],
        "seconds_outside": [own.outside / 1e9 for own in ranks],
    }
    for column, heading in enumerate(
        ("senders", "receivers", "phases", "rounds", "bytes", "messages")
    ):
        content[heading] = [row[column] for row in rows]
    content["collectives"] = {
        name: {"calls": calls, "partial_calls": partial, "bytes": size, "seconds": time / 1e9}
        for name, (calls, partial, size, time) in sorted(collectives.items())
    }
    return content


def summary(content: dict[str, Any]) -> str:
    ranks = content["ranks"]
    inside, outside = sum(content["seconds_inside"]), sum(content["seconds_outside"])
    return (
        f"{ranks:,} rank{'s' * (ranks > 1)} sent {sum(content['bytes']):,} bytes in "
        f"{sum(content['messages']):,} messages, and spent "
        f"{inside / (inside + outside or 1):.0%} of their time in MPI"
    )


def _heading(path: Path) -> _Rank:
    with path.open(errors="replace") as file:
        words = file.readline().removesuffix("\n").split(" ", 5)
    if len(words) < 6:
        raise InputError(f"rank {path.stem} could not write its part; is the disk full?")
    rank, size, inside, outside, cpus = map(int, words[:5])
    return _Rank(rank, size, inside, outside, cpus, words[5], path)


def _whole_job(found: list[_Rank]) -> list[_Rank]:
    """The ranks in order. A script may also have run smaller jobs, such as a mesher's."""
    if not found:
        raise InputError(_NOTHING)
    size = max(own.size for own in found)
    ranks = sorted(own for own in found if own.size == size)
    counts = Counter(own.rank for own in ranks)
    if max(counts.values()) > 1:
        if size == 1:
            raise InputError("each rank ran alone; the launcher may belong to another MPI")
        raise InputError(f"the command ran several jobs of {size:,} ranks; profile one at a time")
    if len(ranks) < size:
        first = next(rank for rank in range(size) if rank not in counts)
        raise InputError(
            f"{size - len(ranks):,} of {size:,} ranks have not reported, such as rank {first}. "
            "Each must reach MPI_Finalize, be given LD_PRELOAD, and see the profile's folder"
        )
    return ranks
