"""The partitioners that run across ranks. To add one, subclass `Library` and list it here."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from partmap.checks import one_of
from partmap.errors import CapabilityError, import_extra
from partmap.mpi.backends.library import Library
from partmap.mpi.backends.parhip import ParHip
from partmap.mpi.backends.parmetis import ParMetis
from partmap.mpi.backends.ptscotch import PtScotch
from partmap.mpi.team import Team

# In the order in which they are chosen when the user names none.
_KINDS: dict[str, type[Library]] = {"ptscotch": PtScotch, "parmetis": ParMetis, "parhip": ParHip}
NAMES = tuple(_KINDS)


@contextlib.contextmanager
def opened(name: str, mpi: Any, size: int = 0) -> Iterator[Library]:
    """A library for `size` vertices or edges. It is unloaded, so the solver may load another."""
    kind = _KINDS[one_of(name, "backend", NAMES)]
    with contextlib.ExitStack() as stack:
        library = kind(kind.locate(size), mpi, stack)
        library.require_room(size)
        yield library


def describe(name: str) -> dict[str, Any]:
    """Load a library as a rank would, and return its ``path``, ``version`` and integer ``bits``.

    It is meant for a worker process, since it keeps mpi4py from starting MPI. It raises
    `CapabilityError` if the library cannot be used.
    """
    _KINDS[one_of(name, "backend", NAMES)].locate(0)  # the plainer reason, if mpi4py is missing too
    import_extra("mpi4py", "mpi").rc.initialize = False
    with opened(name, import_extra("mpi4py.MPI", "mpi")) as library:
        return {"path": str(library.path), "version": library.version(), "bits": library.bits}


def choose(team: Team, named: str | None, size: int) -> tuple[str | None, str]:
    """The first backend that all ranks can use, or else None and why each cannot serve.

    One that the user asked for, by its name or its variable, is never passed over.
    """
    reasons = []
    for name in [named] if named else NAMES:
        kind, bits, reason = _KINDS[name], 0, None
        try:
            with opened(name, team.mpi, size) as library:
                bits = library.bits
        except CapabilityError as error:
            if named or os.environ.get(kind.variable):
                raise
            reason = str(error)
        found = team.allgather((bits, reason))
        if reason := next((reason for _, reason in found if reason), None):
            reasons.append(reason)
        elif len(set(found)) > 1:
            text = f"the ranks found builds of {kind.title} with different integer widths"
            raise team.refuse(CapabilityError(f"{text}; set {kind.variable} to one for all"))
        else:
            return name, ""
    return None, ". ".join(reasons)
