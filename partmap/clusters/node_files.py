"""Hosts and their slots, from a list or from the node file of a scheduler or a launcher."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from partmap.checks import MAX_PES, whole_number
from partmap.clusters.hosts import expand, spelled_as
from partmap.errors import InputError
from partmap.io.text.layout import is_total
from partmap.io.text.source import PathLike, Source

Hosts = PathLike | Sequence[str]

# What is surely meant as a file, so that a missing one does not pass for a host.
_FILE_NAME = re.compile(
    r"-|.*/.*|[^\s,]*\.(txt|csv|dat|lst|list|hosts|nodes)|(host|node|machine)(s|file)"
)
_WORD = re.compile(r"(?:\[[^\]]*\]|[^\s,;\"])+")
_HEADINGS = re.compile(r"(?i)(host|node)(s|names?|list)?\W+(slots|cpus|cores|count|tasks)\W*")
# Grid Engine's lines go on to a queue and a binding, and those of Charm++ start with a keyword.
_GRID_ENGINE = re.compile(r"\s*(\S+\s+\d+)\s+\S+@\S+(\s+\S+)?\s*")
_CHARM = re.compile(r"\s*(?:group\s+\S+|host\s+(\S+))((?:\s+\+\+.*)?)\s*")
# The first of these that is given holds.
_SLOT_KEYS = "slots", "np", "cpu", "count", "max_slots", "max-slots"
_OTHER_KEYS = "binding", "user", "username", "ifhn", "port"


class HostList(NamedTuple):
    slots: dict[str, int]
    is_counted: bool  # if not, each host is named once and may be filled
    file: str | None = None

    def spelled(self, known: list[str]) -> HostList:
        """With each host named as `known` has it."""
        names = spelled_as(self.slots, known)
        return self._replace(slots={names[host]: count for host, count in self.slots.items()})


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
    firsts: list[tuple[str, str, int]] = []  # the first two names of each line that has several
    stray, is_table = None, False
    for number, line in enumerate(_plain_lines(source), 1):
        if not entries and _HEADINGS.fullmatch(line.lstrip(' \t"')):
            is_table = True
            continue
        with source.blamed(number):
            own = list(_entries(line))
            if own and entries and is_total(own[0][0]) and own[0][1]:
                source.warn(f"the row {own[0][0]!r} was taken for a total, and left out", number)
                continue
            if len(own) > 1 and "[" not in line:
                firsts.append((own[0][0], own[1][0], number))
            entries += own
            whole_number(len(entries), "the number of slots", 0, MAX_PES)
        is_table |= any(count for _, count in own)
        if len(own) > 1 and "[" not in line and not all(count for _, count in own):
            stray = stray or source.error(
                f"expected each host with its slots, but found {line.strip()!r}", number
            )
    if stray and is_table:  # a title, a remark or a count such as 4.0 must not pass for hosts
        raise stray
    if len({first for first, _, _ in firsts}) == 1 < len({second for _, second, _ in firsts}):
        word, _, number = firsts[0]
        source.warn(
            f"{word!r} starts each line, and was taken for a host; if it is none, remove it", number
        )
    with source.blamed():
        listed = _added_up(entries)
    bare = (host for host, count in entries if count is None and listed.slots[host] == 1)
    if re.search(rb"(?m)^[^#\n]*slots *=", source.text) and (host := next(bare, None)):
        source.warn(f"{host} has no slots=, and counts as one slot; Open MPI would fill its cores")
    return listed._replace(file=source.name)


def _plain_lines(source: Source) -> list[str]:
    lines = [line.partition("#")[0] for line in source.lines()]
    found_hosts = (
        _CHARM.fullmatch(line) for line in lines if not _HEADINGS.fullmatch(line.strip())
    )
    if not any(found and found[1] and not found[1].isdecimal() for found in found_hosts):
        return [found[1] if (found := _GRID_ENGINE.fullmatch(line)) else line for line in lines]
    if sum(line.split()[:1] == ["group"] for line in lines) > 1:
        raise source.error("this node list of Charm++ has several groups; keep only one")
    plain, usual = [], ""
    for number, line in enumerate(lines, 1):
        if line.strip() and not (found := _CHARM.fullmatch(line)):
            raise source.error("a line of a node list of Charm++ starts with group or host", number)
        cpus = "".join(f":{count}" for count in re.findall(r"\+\+cpus\s+(\S+)", line)[:1])
        usual = cpus if line.split()[:1] == ["group"] else usual
        plain.append(line.split()[1] + (cpus or usual) if line.split()[:1] == ["host"] else "")
    return plain


def _added_up(entries: list[tuple[str, int | None]]) -> HostList:
    if not entries:
        raise InputError("the host list is empty")
    slots: Counter[str] = Counter()
    names = [host for host, _ in entries]
    spellings = spelled_as(names, (name for name in names if "." not in name))
    for host, count in entries:
        slots[spellings[host]] += count or 1
    return HostList(dict(slots), len(slots) < len(entries) or any(n for _, n in entries))


def _entries(line: str) -> Iterator[tuple[str, int | None]]:
    """Each host of a line, with its count if it has one: n1:4, n1*4, n1 4 or n1 slots=4."""
    text = re.sub(r" ?([:*=]) ?", r"\1", " ".join(line.partition("#")[0].split()))
    groups: list[tuple[str, dict[str, str]]] = []
    for word in _WORD.findall(text):
        key, equals, value = ("slots", "=", word) if word.isdecimal() else word.partition("=")
        if not equals:
            names, *count = re.split(r"[:*]", word, maxsplit=1)
            names = names.rpartition("@")[2]  # after the user to log in as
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
