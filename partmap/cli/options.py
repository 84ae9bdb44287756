"""Options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from partmap.errors import InputError

T = TypeVar("T")


def option(help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=help, metavar=metavar)


def argument(help: str, metavar: str) -> Any:
    return Argument(help=help, metavar=metavar, show_default=False)


GraphFile = Annotated[str, argument("A graph, matrix, mesh or traffic file; - is stdin.", "GRAPH")]
AssignmentFile = Annotated[str, argument("Its partition or mapping.", "ASSIGNMENT")]
Imbalance = Annotated[float, option("How far a block may be above its share.", metavar="EPS")]
Imbalances = Annotated[
    str, option("How far a block may be above its share; or a list, by weight.", metavar="EPS")
]
Threads = Annotated[
    int | None, option("The thread budget. Default: all that are allowed.", metavar="N")
]
Seed = Annotated[int, option("The random seed.", metavar="S")]
Json = Annotated[bool, option("Print one JSON object in place of the summary.", "--json")]
Preset = Annotated[str, option("The effort: fast, eco or strong.", metavar="NAME")]
Backend = Annotated[str | None, option("NAME or NAME:CONFIG; see `partmap backends`.", metavar="B")]
Balance = Annotated[str, option("What is balanced: weight or degree.", metavar="WHAT")]
TimeLimit = Annotated[float | None, option("Keep improving for this long.", metavar="SECONDS")]
Timeout = Annotated[float | None, option("Stop a backend that runs longer.", metavar="SECONDS")]
Reproducible = Annotated[
    bool, option("Give one answer for a seed, on any number of threads.", "--reproducible")
]
Executor = Annotated[
    str | None, option("mpi, under mpirun; or a Dask scheduler's address.", metavar="WHERE")
]


def listed(text: str | None, flag: str, kind: Callable[[str], T]) -> list[T] | None:
    """A list with commas, in which ``x*3`` stands for three of x."""
    if text is None:
        return None
    values: list[T] = []
    for item in text.split(","):
        value, star, count = item.strip().partition("*")
        try:
            if not 0 < (repeats := int(count) if star else 1) <= 2**24 - len(values):
                raise ValueError
            values += [kind(value.strip())] * repeats
        except ValueError:
            raise InputError(f"{flag} takes a list such as 1,2 or 1*4,2*4, not {item!r}") from None
    return values


def imbalances(text: str) -> Any:
    """One number, or a list of several."""
    values = listed(text, "--imbalance", float) or []
    return values[0] if len(values) == 1 else values


def settings(pairs: list[str] | None) -> dict[str, Any]:
    """``--option`` values, as numbers or truth values where they look like them."""
    import json

    parsed = {}
    for pair in pairs or []:
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--option takes NAME=VALUE, not {pair!r}")
        try:
            parsed[name] = json.loads(text.lower() if text.isalpha() else text)
        except ValueError:
            parsed[name] = text
    return parsed


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a dataclass parameter as an option of its own."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def call(**values: Any) -> None:
        built = {name: groups[name](*map(values.pop, fields)) for name, fields in members.items()}
        command(**values, **built)

    flat = [p for name, whole in own.items() for p in members.get(name, {name: whole}).values()]
    call.__annotations__ = {p.name: p.annotation for p in flat}
    call.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    return call


@dataclasses.dataclass
class Stepping:
    step_seconds: Annotated[
        str | None, option("A step's time for a unit of vertex weight.", metavar="40ns")
    ] = None
    step_bytes: Annotated[
        str | None, option("What it sends for a vertex, or a unit of edge weight.", metavar="40")
    ] = None
    step_sends: Annotated[
        str | None, option("vertices, as a mesh; or edges, as ranks do.", metavar="WHAT")
    ] = None

    def step(self) -> Any:
        from partmap.step import Step

        return Step(self.step_seconds, self.step_bytes, sends=self.step_sends)
