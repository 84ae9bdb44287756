"""Which columns of a table are an edge's ends, and which is its weight.

The header's names decide where they can, and then the columns' values. Where another reading is
plausible too, a warning gives both.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from partmap.errors import InputError
from partmap.io.graphs.profiles import Profile
from partmap.io.text.table import Table
from partmap.kernels.parsing.scan import TEXT
from partmap.names import bare

# The words for a tail and a head, the surest first.
_SIDES = [
    ("source src from sender origin orig", "target tgt dst dest destination to receiver recipient"),
    (
        "tail start begin init caller parent pre send owner subject follower citing home winner",
        "head end stop term callee child post recv neighbour neighbor object followee cited away "
        "loser",
    ),
    ("u", "v"),
    ("0", "1"),
    ("1 a i row first left", "2 b j col column second right"),
]
_TAILS = {"source", "src", "from", "fromnodeid", "u", "node1", "id1", "start", "tail", "sender"}
_HEADS = {"target", "dst", "dest", "to", "tonodeid", "v", "node2", "id2", "end", "head", "receiver"}
_VERTEX = re.compile(r"(edge|link|node|vertex|rank|id|idx|index|number|no|n|v)*")
_WEIGHTS = {"weight", "weights", "w", "value", "data", "count", "bytes", "cost", "volume"}
_MOMENTS = {"timestamp", "date", "datetime", "year", "created", "updated", "unixtime"}
_TIMES = _MOMENTS | {
    "time",
    "ts",
    "yr",
    "epoch",
    "month",
    "week",
    "day",
    "season",
    "period",
    "snapshot",
}
_KINDS = {"type", "kind", "relation", "relationship", "rel", "predicate", "layer", "category"}
_NO_ENDS = _TIMES | _WEIGHTS | {"x", "y", "z", "lat", "lon", "lng", "port", "type", "unnamed"}
_NO_WEIGHTS = _TIMES | _KINDS | {"id", "label", "class", "key", "index", "idx", "unnamed"}
_LOOKED_AT = 6  # columns, among which unnamed ends are sought
_SHARED = 0.3  # the part of their values that two columns of ends plainly have in common
_LATE = 1e8  # rising numbers that start here may be the seconds since any epoch
_FEW = 5  # distinct values, as of a rating or a relation
_INDEX = re.compile(
    r"|unnamed\d*|level\d|index|idx|[ef]id|(edge|link|arc|row|line|record)(id|index|no|nr|num|number)?"
)
HEADER_WORDS = (
    _TAILS | _HEADS | _WEIGHTS | {"parent", "child", "caller", "callee", "nodea", "nodeb"}
)
HEADER_WORDS |= {*" ".join(_SIDES[0]).split(), "subject", "object", "predicate", "relation"}
Columns = tuple[int, int, int | None]
Profiles = Callable[[int], Profile]


def end_columns(table: Table) -> list[int] | None:
    """The columns of an edge's tail and head, if the header names both."""
    header, profile = (table.header or [])[: min(table.width, 200)], _profiles(table)
    found = []
    for rank, sides in enumerate(_SIDES):
        tails, heads = (_stems(header, side.split()) for side in sides)
        for (tail, stem), (head, other) in itertools.product(tails, heads):
            plain = bool(_VERTEX.fullmatch(stem) and _VERTEX.fullmatch(other))
            if tail == head or not (stem == other or (plain and rank < 2)):
                continue
            if len(header) > 3 and all(_is_moment(profile(i), rank > 0) for i in (tail, head)):
                continue  # the start and the end of a meeting
            before = range(min(tail, head))
            leads = all(_is_index(header[i]) or _is_no_end(table, profile, i) for i in before)
            # feature1 and feature2 are the ends only where they come first.
            if plain or leads or rank < 2:
                found.append((rank > 0, not plain, rank, not leads, len(stem), tail, head))
    if found:
        return list(min(found)[-2:])
    ends = table.find(_TAILS), table.find(_HEADS)
    if ends[0] is None or ends[1] is None:
        return None
    return None if len(header) > 3 and _is_moment(profile(ends[0]), True) else [ends[0], ends[1]]


def edge_columns(table: Table) -> Columns:
    """The columns of the two ends and of the weight."""
    columns, profile = table.used_columns(), _profiles(table)
    if len(columns) < 2:
        raise table.error(0, "an edge needs two ids, but this line has one field")
    weight = table.find({"weight"})
    weight = table.find(_WEIGHTS) if weight is None else weight
    tail, head = end_columns(table) or _unnamed_ends(table, profile, columns, weight)
    if table.kinds[: table.width].any() and profile(tail).is_date != profile(head).is_date:
        table.source.warn(
            "a column of dates was taken for one end of the edges; choose with --columns"
        )
    rest = [i for i in columns if i not in (tail, head)]
    if weight in rest or not rest:
        return tail, head, weight if weight in rest else None
    if table.header is None:
        return tail, head, _unnamed_weight(table, profile, tail, head, rest)
    rest = [i for i in rest if not _is_bound(table, profile, i)]
    rest = [i for i in rest if _may_weigh(table, i, leads=i < min(tail, head))]
    named = [i for i in rest if _WEIGHTS.intersection(_words(table.header[i]))]
    rest = named or [i for i in rest if not _leaves_time(table, profile, tail, head, i)]
    if len(rest) > 1:
        titles = " or ".join(map(table.title, rest[:5]))
        raise table.source.error(
            f"beside the ends {table.title(tail)} and {table.title(head)}, "
            f"the weight may be {titles}; name one of them 'weight', or choose with --columns"
        )
    return tail, head, rest[0] if rest else None


def chosen_columns(table: Table, names: Sequence[str | int]) -> Columns:
    """Columns by their names, or by their numbers from 1."""
    header, found = (table.header or [])[: table.width], []
    for name in map(str, names):
        if name.isdecimal() and len(name) < 10:
            at = int(name) - 1 if 0 < int(name) <= table.width else None
        else:
            at = table.named(name)
        if at is None:
            known = ", ".join([*header[:20], f"1 to {table.width}"])
            raise table.source.error(f"it has no column {name!r}; choose from {known}")
        found.append(at)
    if len(set(found)) < len(found):
        raise InputError("columns names one column twice")
    return found[0], found[1], found[2] if found[2:] else None


def _profiles(table: Table) -> Profiles:
    return functools.cache(lambda column: Profile(table, column))


def _flag(*columns: int) -> str:
    return "--columns " + ",".join(str(i + 1) for i in columns)


def _is_moment(profile: Profile, by_number: bool) -> bool:
    return profile.is_date or (by_number and profile.time == "Unix time")


def _is_no_end(table: Table, profile: Profiles, column: int) -> bool:
    """Whether a column is plainly a time, or the kind of an edge."""
    words = _words(table.header[column]) if table.header else []
    words = words[:-1] if words[-1:] in (["id"], ["at"]) else words
    is_named = bool((_TIMES | _KINDS).intersection(words[-1:]))
    return is_named or profile(column).is_date or _is_bound(table, profile, column)


def _is_bound(table: Table, profile: Profiles, column: int) -> bool:
    """Whether a column is the time at which an edge starts or ends."""
    is_named = table.header and bare(table.header[column]) in ("start", "begin", "end", "stop")
    return bool(is_named) and _is_moment(profile(column), True)


def _unnamed_ends(
    table: Table, profile: Profiles, columns: list[int], weight: int | None
) -> list[int]:
    """The first two columns that may be ends, unless the values speak for another pair."""
    columns = [i for i in columns if i != weight or len(columns) == 2][: 2 * _LOOKED_AT]
    header = table.header or []
    while header and len(columns) > 2 and _INDEX.fullmatch(bare(header[columns[0]])):
        if not table.is_distinct(columns[0]) and not bare(header[columns[0]]).endswith("id"):
            break
        columns = columns[1:]
    if len(columns) < 3:
        return columns
    if len(possible := [i for i in columns if not _is_no_end(table, profile, i)]) > 1:
        columns = possible
    if len(columns) < 3:
        return columns
    return _past_index(table, profile, columns) or _ends_by_values(table, profile, columns)


def _past_index(table: Table, profile: Profiles, columns: list[int]) -> list[int] | None:
    """The ends, if the first column may be an index of the rows."""
    header = table.header or []
    if not table.is_distinct(columns[0]):
        return None
    # In a table of id, parent and length the first column has no repeats either.
    is_id = bool(header) and _is_index(header[columns[0]])
    skips = is_id and not re.search("parent|next", bare(header[columns[1]]))
    if not is_id and (len(table) <= 4 or not _numbers_rows(table, columns)):
        return None
    if not is_id and profile(columns[0]).time:
        return None
    taken, other = (columns[1:3], columns[:2]) if skips else (columns[:2], columns[1:3])
    cause = f"{table.title(columns[0])} may be an index of the rows or an end of the edges"
    return _taken(table, cause, taken, other)


def _taken(table: Table, cause: str, taken: list[int], other: list[int]) -> list[int]:
    table.source.warn(
        f"{cause}; the ends were taken from columns {taken[0] + 1} and {taken[1] + 1}, not "
        f"{other[0] + 1} and {other[1] + 1}; confirm that with {_flag(*taken)}, or choose "
        f"{_flag(*other)}, and add the weight's column if there is one"
    )
    return taken


def _ends_by_values(table: Table, profile: Profiles, columns: list[int]) -> list[int]:
    """The two ends draw on the same ids, which a time, a relation or a layer does not."""

    def overlap(pair: Sequence[int]) -> float:
        return profile(pair[0]).overlap(profile(pair[1]))

    first, shared = columns[:2], overlap(columns[:2])
    pairs = itertools.combinations(columns[:_LOOKED_AT], 2)
    rivals = [[a, b] for a, b in pairs if [a, b] != first and profile(a).is_like(profile(b))]
    for rival in sorted(rivals, key=overlap, reverse=True)[:1]:
        for odd in (i for i in first if i not in rival):
            own, ends = profile(odd), [profile(i) for i in rival]
            counts = sorted(len(end.distinct) for end in ends)
            is_few = len(own.distinct) <= counts[0] and 2 * len(own.distinct) <= counts[1]
            is_plain = overlap(rival) >= max(_SHARED, 2 * shared) and counts[0] > _FEW
            is_apart = not shared and (overlap(rival) > 0 or odd == first[0])
            is_clock = own.rises and not shared
            if own.has_fractions:
                what, is_sure = "holds fractions", True
            elif own.time and own.time != ends[0].time and is_apart:
                what, is_sure = f"may hold {own.time}", is_plain or own.time != "years"
            elif own.is_text and not shared and rival[0] < odd and (is_few or is_plain):
                what, is_sure = "may be the relation of a triple", is_plain or ends[0].is_text
            elif own.is_text and not shared and rival[0] < odd and overlap(rival):
                what, is_sure = "may be the relation of a triple", False
            elif is_plain and (is_few or not shared):
                what, is_sure = "may be a relation, a layer or a time", own.is_text or is_clock
            elif not shared and ends[0].is_text and overlap(rival):
                what, is_sure = "may be no end", not own.is_text
            else:
                continue
            taken, other = (rival, first) if is_sure else (first, rival)
            return _taken(table, f"{table.title(odd)} {what}", taken, other)
    return first


def _unnamed_weight(
    table: Table, profile: Profiles, tail: int, head: int, rest: list[int]
) -> int | None:
    """The first column after the ends that is no time, or one of fractions before them."""
    for i in rest[:_LOOKED_AT]:
        if i < head and not profile(i).has_fractions:
            continue
        if not profile(i).is_date and not _leaves_time(table, profile, tail, head, i):
            return i
    return None


def _leaves_time(table: Table, profile: Profiles, tail: int, head: int, column: int) -> bool:
    """Whether a column is taken for a time rather than a weight. Any doubt gets a warning."""
    own, title = profile(column), table.title(column)
    with_it, without = _flag(tail, head, column), _flag(tail, head)
    if own.time and (own.time != "years" or own.rises or column < tail):
        table.source.warn(
            f"{title} looks like {own.time}, so it was taken for a time and left out; confirm that "
            f"with {without}, or make it the weight with {with_it}"
        )
        return True
    # Events come in the order of their times, and the same two vertices meet again and again.
    are_events = own.rises and len(own.distinct) > _FEW
    if are_events:
        pairs = list(zip(profile(tail).values, profile(head).values, strict=False))
        are_events = len(set(pairs)) < len(pairs) or own.numbers[0] >= _LATE
    if own.time or are_events or title == "column 't'":
        table.source.warn(
            f"{title} was taken for the weight, but may be a time; confirm that with {with_it}, or "
            f"leave it out with {without}"
        )
    return False


def _numbers_rows(table: Table, columns: list[int]) -> bool:
    """Whether the first column counts the rows, with ids beside it that form no mere chain."""
    first, second, third = (table.sample(i) for i in columns[:3])
    steps = np.diff(table.values[first]), np.diff(table.values[second])
    alike = set(table.kinds[second].tolist()) == set(table.kinds[third].tolist())
    return bool(
        table.rises(columns[0]) and alike and (steps[0] == 1).all() and (steps[1][:-1] != 1).any()
    )


def may_be_weight(name: str) -> bool:
    """Unless its name is that of an id, a label, a kind or a moment."""
    words = _words(name)
    if bare(name) in _NO_WEIGHTS or _is_index(name):
        return False
    if _MOMENTS.intersection(words) and "per" not in words and not _WEIGHTS.intersection(words):
        return False
    return not (_KINDS | {"id", "index"}).intersection(words[-1:])


def is_named_weight(name: str) -> bool:
    return bool(_WEIGHTS.intersection(_words(name)))


def enter_columns(table: Table, used: Columns, is_chosen: bool) -> None:
    """A column is harmless if it cannot be the weight, or if the user or a name has chosen one."""
    profile, header = _profiles(table), table.header
    titles = {header[i] if header else str(i + 1): i for i in range(min(table.width, 200))}
    is_konect = not header and table.source.text.lstrip()[:1] == b"%"  # its fourth is the time

    weight = header[used[2]] if header and used[2] is not None else ""
    is_settled = (
        is_chosen or is_konect or "weight" in _words(weight) or table.source.has_questioned_columns
    )

    def is_harmless(title: str) -> bool:
        column = titles[title]
        if is_settled or column in used or not _is_numeric(table, column):
            return True
        if is_named_weight(weight) and not is_named_weight(title):
            return True
        is_index = table.is_distinct(column) and (column < min(used[:2]) or table.rises(column))
        if is_index or profile(column).time or _is_bound(table, profile, column):
            return True
        return bool(header) and not may_be_weight(title)

    ends = ",".join(header[i] if header else str(i + 1) for i in used[:2])
    remedy = f"--columns {ends},{{}} makes it the weight, and any --columns ends this warning"
    table.source.ledger.enter("column", titles, (), is_harmless, remedy)


def _is_numeric(table: Table, column: int) -> bool:
    cells = table.sample(column)
    cells = cells[~table.is_empty(cells)]
    return len(cells) > 0 and bool(2 * (table.kinds[cells] == TEXT).sum() <= len(cells))


def _may_weigh(table: Table, column: int, leads: bool) -> bool:
    name = (table.header or [])[column]
    if not may_be_weight(name):
        return False
    words, is_numeric = _words(name), _is_numeric(table, column)
    if not is_numeric or _WEIGHTS.intersection(words) or len(table) < 4:
        return bool(is_numeric)
    if not (leads or bare(name).endswith("id")) or not table.is_distinct(column):
        return True
    if not table.rises(column) and not bare(name).endswith("id"):
        table.source.warn(
            f"{table.title(column)} was taken for the edges' ids; if it is their weight, choose "
            "it with --columns"
        )
    return False


def _is_index(name: str) -> bool:
    return bare(name) in ("id", "no", "nr") or bool(_INDEX.fullmatch(bare(name)))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*\)|\[.*\]", "", name[:200]))
    words = re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
    joined = (re.fullmatch(r"(from|to|source|target|src|dst)((?:node|id|rank)+)", w) for w in words)
    return [part for w, m in zip(words, joined, strict=True) for part in (m.groups() if m else [w])]


def _stems(header: list[str], marks: list[str]) -> list[tuple[int, str]]:
    """The columns whose names have one of `marks`, and what else the names say."""
    stems = []
    for i, words in enumerate(map(_words, header)):
        rest = [word for word in words if word not in marks]
        if len(rest) == len(words) - 1 and not _NO_ENDS.intersection(rest):
            stems.append((i, "".join(rest)))
    return stems
