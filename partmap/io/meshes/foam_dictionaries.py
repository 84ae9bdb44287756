"""OpenFOAM's dictionaries, with their includes and simple macros."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator
from typing import Any

from partmap.io.text.source import Source

Dictionary = dict[str, Any]
"""Each value is a dictionary, or a list of words, lists and dictionaries."""

_TOKEN = re.compile(
    r"//[^\n]*|/\*.*?(?:\*/|\Z)"
    # Code and expressions are one word each, whatever marks they hold.
    r"|(#\{.*?(?:#\}|\Z)|#eval\s*\{[^{}]*\}|\$\{\{[^{}]*\}\}|\$\{[^{}]*\}"
    r'|"[^"]*"|[{}();]|(?:[^\s{}();"/]|/(?![/*]))+)',
    re.S,
)
_DEEPEST, _MOST_INCLUDES = 40, 200


class Parser:
    """Reads one file of a case. What it could not follow is listed in `unread`."""

    def __init__(self, source: Source, case: str = "") -> None:
        self._source, self._case, self._includes = source, case, 0
        self.unread: list[str] = []
        self._words = self._tokens(source, 0)

    def dictionary(self, scopes: tuple[Dictionary, ...] = (), depth: int = 0) -> Dictionary:
        entries: Dictionary = {}
        scopes = (entries, *scopes)
        for key in self._words:
            if key == "}":
                break
            if key == ";":
                continue
            if key[0] == "#":  # it may end without a semicolon, and so swallow what follows
                self.unread.append(key[:40])
            value = self.items(scopes, depth + 1, ";")
            if key[0] == "$" and isinstance(known := self._macro(key, scopes), dict):
                entries |= known
            elif isinstance(value, dict) and isinstance(entries.get(key), dict):
                entries[key] = entries[key] | value
            else:
                entries[key] = value
        return entries

    def items(self, scopes: tuple[Dictionary, ...] = (), depth: int = 0, end: str = ")") -> Any:
        """The rest of a list or, up to a semicolon, of an entry."""
        if depth > _DEEPEST:
            raise self._source.error("its brackets are nested too deeply")
        items: list[Any] = []
        for word in self._words:
            if word == end:
                break
            if word == "{":
                items.append(self.dictionary(scopes, depth + 1))
                if end == ";" and len(items) == 1:
                    return items[0]
            elif word == "(":
                items.append(self.items(scopes, depth + 1))
            elif word[0] == "$":
                known = self._macro(word, scopes)
                items += known[:1000] if isinstance(known, list) else [known]
            else:
                items.append(word)
        return items

    def _macro(self, word: str, scopes: tuple[Dictionary, ...]) -> Any:
        name = word.strip("${}:./!")
        return next((scope[name] for scope in scopes if name in scope), word)

    def _tokens(self, source: Source, depth: int) -> Iterator[str]:
        words = filter(None, _TOKEN.findall(self._unconditional(source.text.decode())))
        for word in words:
            if word.startswith(("#include", "#sinclude")):
                name = next(words, "").strip('"')
                self._includes += 1
                if depth > _DEEPEST or self._includes > _MOST_INCLUDES:
                    raise source.error("its includes form a loop")
                if word != "#includeEtc" and os.path.isfile(path := self._path(source, name)):
                    yield from self._tokens(Source(path), depth + 1)
                elif word not in ("#includeIfPresent", "#sinclude"):
                    self.unread.append(f"{word} {name}")
            elif word in ("#inputMode", "#remove"):
                next(words, "")
            else:
                yield word

    def _unconditional(self, text: str) -> str:
        """Without what stands between #if and #endif, whose conditions only OpenFOAM can judge."""
        lines, depth = [], 0
        for line in text.split("\n"):
            first = re.match(r"\s*(#(?:if|ifeq|endif))\b", line)
            if first and first[1] != "#endif":
                self.unread += [first[1]] * (not depth)
                depth += 1
            lines += [line] * (not depth)
            depth -= bool(depth and first and first[1] == "#endif")
        return "\n".join(lines)

    def _path(self, source: Source, name: str) -> str:
        name = re.sub(r"^<(system|constant)>", r"<case>/\1", name)
        rest = re.sub(r"^(<case>|\$\{?FOAM_CASE\}?)/", "", name)
        return os.path.join(self._case if rest != name else os.path.dirname(source.path), rest)


def named_dictionaries(source: Source) -> dict[str, Dictionary]:
    """The list that a file of patches or zones holds."""
    items = Parser(source).items(end="")
    listed = next((item for item in items if isinstance(item, list)), [])
    pairs = itertools.pairwise(listed)
    return {a.strip('"'): b for a, b in pairs if isinstance(a, str) and isinstance(b, dict)}


def word(entries: Dictionary, key: str) -> str:
    """An entry that is one word, or nothing."""
    value = entries.get(key)
    return (
        value[0].strip('"')
        if isinstance(value, list) and value and isinstance(value[0], str)
        else ""
    )


def last_list(value: Any) -> list[Any]:
    """The list of an entry, past any type and count before it."""
    return value[-1] if isinstance(value, list) and value and isinstance(value[-1], list) else []
