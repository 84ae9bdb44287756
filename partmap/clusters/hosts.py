"""Host names, and Slurm's notation for lists of them."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from partmap.checks import MAX_PES
from partmap.errors import InputError

_NAME = re.compile(r"(?=.{1,253}\Z)\w([\w-]{0,61}\w)?(\.\w([\w-]{0,61}\w)?)*", re.ASCII)
_ITEM = r"(?:[^\s,\[\]]|\[[^\[\]]*\])+"
_MOST_HOSTS = MAX_PES // 16


def check_host(name: str) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} is not a valid host name: it may have letters, digits and _, "
            "with - and . between them"
        )
    return name


def spelled_as(names: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Each name as `known` has that host, by its short name or by its full one; or as it is."""
    known, names = set(known), list(names)
    full_names: dict[str, list[str]] = {}
    for name in known:
        full_names.setdefault(_short(name), []).append(name)
    shorts = Counter(map(_short, set(names) - known))

    def spelling(name: str) -> str:
        if name in known or shorts[_short(name)] > 1:  # n1.east and n1.west are two hosts
            return name
        alike = [own for own in full_names.get(_short(name), []) if _short(name) in (own, name)]
        return alike[0] if len(alike) == 1 else name

    return {name: spelling(name) for name in names}


def _short(name: str) -> str:
    return name if name.replace(".", "").isdecimal() else name.partition(".")[0]


def expand(hosts: str | Sequence[str]) -> list[str]:
    """The names in a list such as ``node[01-03,7],gpu[1-2]``."""
    return list(map(check_host, expand_labels(hosts) if isinstance(hosts, str) else hosts))


def expand_labels(hosts: str) -> list[str]:
    """The same for names that need not be those of hosts."""
    if re.sub(_ITEM, "", hosts).strip(", \t\n"):
        raise InputError(f"the host list {hosts!r} has a bracket without its partner")
    names: list[str] = []
    for item in re.findall(_ITEM, hosts):
        pieces = re.split(r"\[(.*?)\]", item)
        ranges = [number_ranges(piece) for piece in pieces[1::2]]
        count = math.prod(sum(len(span) for span, _ in spans) for spans in ranges)
        if len(names) + count > _MOST_HOSTS:
            raise InputError(f"the host list {hosts!r} is past the limit of {_MOST_HOSTS:,} hosts")
        choices = [[piece] for piece in pieces]
        choices[1::2] = [[f"{i:0{pad}}" for span, pad in spans for i in span] for spans in ranges]
        names += map("".join, itertools.product(*choices))
    return names


def number_ranges(text: str) -> list[tuple[range, int]]:
    """Each range of numbers, and the width that it is padded to."""
    spans = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})(?:-(\d{1,18}))?\s*", part, re.ASCII)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"[{text}] is not a list of rising ranges such as [01-04,7]")
        spans.append((range(int(match[1]), int(match[2] or match[1]) + 1), len(match[1])))
    return spans
