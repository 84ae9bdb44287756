"""Input decks that include other files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from partmap.errors import InputError
from partmap.io.meshes.streams import within
from partmap.io.text.source import Source

_DEEPEST, _MOST = 100, 10_000


class Stretch(NamedTuple):
    """Some lines of one file."""

    source: Source
    start: int
    stop: int

    @property
    def text(self) -> bytes:
        return self.source.text[self.start : self.stop]

    def blame(self, cause: str, at: int = 0) -> InputError:
        return within(self.source, self.source.text, self.start)(cause, at)


class Includes:
    """Opens the files that a deck names: beside the file that names them, or beside the deck."""

    def __init__(self, deck: Source, pattern: re.Pattern[bytes]) -> None:
        self._deck, self._pattern, self._count = deck, pattern, 0

    def stretches(self, source: Source, chain: tuple[str, ...] = ()) -> Iterator[Stretch]:
        """The source's text, with each include replaced. The pattern's last group is the name."""
        chain, at = (*chain, os.path.realpath(source.path)), 0
        for found in self._pattern.finditer(source.text):
            yield Stretch(source, at, found.start())
            line = Stretch(source, found.start(), found.end())
            included = self.open(found[found.lastindex or 0], line)
            if os.path.realpath(included.path) in chain or len(chain) > _DEEPEST:
                names = " → ".join(map(os.path.basename, [*chain, included.path]))
                raise line.blame(f"the includes form a loop: {names}")
            yield from self.stretches(included, chain)
            at = found.end()
        yield Stretch(source, at, len(source.text))

    def open(self, written: bytes, line: Stretch) -> Source:
        name = "".join(map(str.strip, written.decode().strip().strip("\"'").split("\n")))
        self._count += 1
        if self._count > _MOST:
            raise line.blame(f"the deck includes more than {_MOST} files")
        for beside in line.source, self._deck:
            path = os.path.join(os.path.dirname(beside.path) or ".", name.replace("\\", "/"))
            if os.path.isfile(path):
                return Source(path)
        raise line.blame(f"the included file {name!r} does not exist")
