"""The one rule for what a reader does not use.

Each column, array, section and directive of a file is used, known to be harmless, or named in one
warning. A reader lists all that it finds, so what it has never heard of is named by itself. A
format whose reader lists nothing must say why in the catalogue, or else reading it fails.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

_SHOWN = 8  # names of one kind


@dataclass
class Ledger:
    is_kept: bool = False
    unused: list[tuple[str, list[str], str]] = field(default_factory=list)

    def enter(
        self,
        kind: str,
        found: Iterable[str],
        used: Collection[str | None] = (),
        harmless: Callable[[str], object] | None = None,
        remedy: str = "",
    ) -> None:
        """In the `remedy`, ``{}`` stands for the first part that is left."""
        self.is_kept = True
        rest = (name for name in dict.fromkeys(found) if name not in used)
        if left := [name for name in rest if not (harmless and harmless(name))]:
            self.unused.append((kind, left, remedy.replace("{}", left[0])))

    def warning(self, is_excused: bool = False) -> str | None:
        if not self.is_kept and not is_excused:
            raise NotImplementedError("a reader must enter its file's parts in the ledger")
        return "; ".join(_sentence(*entry) for entry in self.unused) or None


def _sentence(kind: str, names: list[str], remedy: str) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:_SHOWN])
    shown += f" and {len(names) - _SHOWN:,} more" * (len(names) > _SHOWN)
    subject = f"the {kind}s {shown} were" if names[1:] else f"the {kind} {shown} was"
    return f"{subject} left out ({remedy or 'partmap does not know what that means'})"
