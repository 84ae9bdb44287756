"""Find the one graph in an archive, among the notes and side files that collections add."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

from partmap.io.catalogue import BY_SUFFIX
from partmap.io.text.archives import is_archive, members
from partmap.io.text.source import Source, plain_suffix

_NOTES = re.compile(
    r"(^|/)(\.|__macosx/|(read_?me|licen[cs]e|copying|citation|changelog|notice|about)[^/]*$)"
    r"|(^|/)(meta|ent|rel)\.[^/]*$"  # KONECT's
    r"|\.(md|rst|html?|pdf|png|jpe?g|gif|svg|bib|py|m|sh|sha\d*|md5|log|xyz)$",
    re.I,
)
_EDGES = re.compile(
    r"^out\.|(?<![a-z])(edges?|edgelist|links)(?![a-z])(?!.(feat|label|attr))", re.I
)
_SPARSE = re.compile(rb"%%MatrixMarket matrix coordinate.*\n(?:%.*\n)*\s*(\d+)\s+\1\s")
_LISTED = 20


def unpacked(archive: Source) -> Source:
    """The graph's file: this one, unless it is an archive."""
    if not is_archive(archive):
        return archive
    files = {name: data for name, data in members(archive).items() if not _NOTES.search(name)}
    if not files:
        raise archive.error("the archive holds no graph")
    names = _suitesparse(files) or [name for name in files if _is_graph(name)] or list(files)
    if len(names) > 1:
        raise archive.error(
            f"the archive holds {len(names)} files that may be graphs: {_listed(names)}; unpack "
            "it, and name the one to read"
        )
    rest = [name for name in files if name != names[0]]
    if _suitesparse(files):
        rest = [name for name in rest if _SPARSE.match(files[name][:100_000])]
    if rest:
        archive.warn(
            f"{names[0]} was read from the archive, and not {_listed(rest)}; unpack it to read "
            "another"
        )
    source = archive.member(names[0], files[names[0]])
    if is_archive(source):
        raise archive.error(f"the archive holds another, {names[0]}; unpack it first")
    return source


def _suitesparse(files: dict[str, bytes]) -> list[str]:
    """The matrix NAME/NAME.mtx, if all else is named like NAME/NAME_b.mtx."""
    for path in map(PurePosixPath, files):
        if path.stem == path.parent.name and plain_suffix(path) in (".mtx", ".rb"):
            start = str(path.with_suffix("")) + "_"
            if all(name == str(path) or name.startswith(start) for name in files):
                return [str(path)]
    return []


def _is_graph(name: str) -> bool:
    row = BY_SUFFIX.get(plain_suffix(name))
    return bool((row and row.name) or _EDGES.search(PurePosixPath(name).name))


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(sorted(names)[:_LISTED]) + more
