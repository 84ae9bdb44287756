"""Hosts and their slots, from a list or from the node file of a scheduler or a launcher."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from partmap.checks import MAX_PES, whole_number
from partmap.clusters.hosts import expand
from partmap.errors import InputError
from partmap.io.text.source import PathLike, Source

Hosts = PathLike | Sequence[str]

# What is surely meant as a file, so that a missing one does not pass for a host.
_FILE_NAME = re.compile(
    r"-|.*/.*|[^\s,]*\.(txt|csv|dat|lst|list|hosts|nodes)|(host|node|machine)(s|file)"
)
_WORD = re.compile(r"(?:\[[^\]]*\]|[^\s,;\"])+")
_HEADINGS = re.compile(r"(?i)(host|node)(s|names?|list)?\W+(slots|cpus|cores|count|tasks)\W*")
_SLOT_KEYS = "slots", "cpu", "count", "max_slots", "max-slots"  # the first that is given holds
_OTHER_KEYS = "binding", "user", "username", "ifhn", "port"


class HostList(NamedTuple):
    slots: dict[str, int]
    is_counted: bool  # if not, each host is named once and may be filled
    file: str | None = None


def host_file(hosts: Hosts | None) -> str | None:
    """The path, if `hosts` names a file and is not itself the list."""
    if isinstance(hosts, os.PathLike):
        return os.fspath(hosts)
    is_file = isinstance(hosts, str) and (os.path.isfile(hosts) or _FILE_NAME.fullmatch(hosts))
    return str(hosts) if is_file else None


def host_list(hosts: Hosts) -> HostList:
    if (path := host_file(hosts)) is not None:
        return read_node_file(Source(path))
    assert not isinstance(hosts, os.PathLike)
    if isinstance(hosts, str) and re.search(r"[:*=#]", hosts):
        return count_slots(hosts)
    return _added_up([(host, None) for host in expand(hosts)])


def count_slots(text: str) -> HostList:
    return _added_up([entry for line in text.splitlines() for entry in _entries(line)])


def read_node_file(source: Source) -> HostList:
    entries: list[tuple[str, int | None]] = []
    stray, is_table = None, False
    for number, line in enumerate(source.lines(), 1):
        if not entries and _HEADINGS.fullmatch(line.lstrip(' \t"')):
            is_table = True
            continue
        with source.blamed(number):
            own = list(_entries(line))
            entries += own
            whole_number(len(entries), "the number of slots", 0, MAX_PES)
        is_table |= any(count for _, count in own)
        if len(own) > 1 and "[" not in line and not all(count for _, count in own):
            stray = stray or source.error(
                f"expected each host with its slots, but found {line.strip()!r}", number
            )
    if stray and is_table:  # a title, a remark or a count such as 4.0 must not pass for hosts
        raise stray
    with source.blamed():
        listed = _added_up(entries)
    bare = (host for host, count in entries if count is None and listed.slots[host] == 1)
    if re.search(rb"(?m)^[^#\n]*slots *=", source.text) and (host := next(bare, None)):
        source.warn(f"{host} has no slots=, and counts as one slot; Open MPI would fill its cores")
    return listed._replace(file=source.name)


def _added_up(entries: list[tuple[str, int | None]]) -> HostList:
    if not entries:
        raise InputError("the host list is empty")
    slots: Counter[str] = Counter()
    for host, count in entries:
        slots[host] += count or 1
    return HostList(dict(slots), len(slots) < len(entries) or any(n for _, n in entries))


def _entries(line: str) -> Iterator[tuple[str, int | None]]:
    """Each host of a line, with its count if it has one: n1:4, n1*4, n1 4 or n1 slots=4."""
    text = re.sub(r" ?([:*=]) ?", r"\1", " ".join(line.partition("#")[0].split()))
    groups: list[tuple[str, dict[str, str]]] = []
    for word in _WORD.findall(text):
        key, equals, value = ("slots", "=", word) if word.isdecimal() else word.partition("=")
        if not equals:
            names, *count = re.split(r"[:*]", word, maxsplit=1)
            groups.append((names, {"slots": count[0]} if count else {}))
        elif not groups or key not in _SLOT_KEYS + _OTHER_KEYS or key in groups[-1][1]:
            raise InputError(f"expected a host or its slots, as in n1 slots=4, but found {word!r}")
        else:
            groups[-1][1][key] = value
        if key == "binding":  # hydra's lists of cores hold commas, and end the line's hosts
            break
    for names, settings in groups:
        slots = _slots(names, settings)
        yield from ((host, slots) for host in expand(names) or expand([names]))


def _slots(names: str, settings: dict[str, str]) -> int | None:
    count = next((settings[key] for key in _SLOT_KEYS if key in settings), None)
    if count is None:
        return None
    if not re.fullmatch("[0-9]{1,9}", count):
        raise InputError(f"the slots of {names} must be a whole number, not {count!r}")
    return whole_number(int(count), f"the slots of {names}", 1, MAX_PES)
