"""Options that several commands share."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args

from typer import Argument, Option

from partmap.errors import InputError, warn

T = TypeVar("T")


def option(help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=help, metavar=metavar)


def argument(help: str, metavar: str) -> Any:
    return Argument(help=help, metavar=metavar, show_default=False)


GraphFile = Annotated[
    str,
    argument("A file with a graph, a matrix, a mesh or traffic, or - for standard input.", "GRAPH"),
]
GraphFiles = Annotated[
    list[str],
    argument(
        "A file with a graph, a matrix, a mesh or traffic, or - for standard input; or several "
        "profiles of one program.",
        "GRAPH",
    ),
]
AssignmentFile = Annotated[str, argument("A file with the block of each vertex.", "ASSIGNMENT")]
Imbalance = Annotated[
    float, option("How far a block may be above its share; 0.03 is 3%.", metavar="EPS")
]
Imbalances = Annotated[
    str,
    option(
        "How far a block may be above its share; 0.03 is 3%. With several vertex weights, a list "
        "gives a bound for each.",
        metavar="EPS",
    ),
]
Threads = Annotated[
    int | None, option("The most threads to use. Default: all that are allowed.", metavar="N")
]
Seed = Annotated[int, option("The random seed.", metavar="S")]
Json = Annotated[bool, option("Print one JSON object in place of the summary.", "--json")]
Preset = Annotated[str, option("How hard to try: fast, eco or strong.", metavar="NAME")]
Backend = Annotated[
    str | None,
    option("The partitioner, as NAME or NAME:CONFIG. `partmap backends` lists them.", metavar="B"),
]
Balance = Annotated[
    str,
    option(
        "Balance the vertices' weight, or their degree, which balances the edges.", metavar="WHAT"
    ),
]
TimeLimit = Annotated[float | None, option("Keep improving for this long.", metavar="SECONDS")]
Timeout = Annotated[
    float | None, option("Fail if one run of a backend takes longer than this.", metavar="SECONDS")
]
Reproducible = Annotated[
    bool, option("Give one answer for a seed, on any number of threads.", "--reproducible")
]
Launcher = Annotated[
    str | None,
    option(
        "Whom the host file is for: slurm, hydra (MPICH, Intel MPI) or cray. Default: slurm.",
        metavar="NAME",
    ),
]
Executor = Annotated[
    str | None,
    option(
        "Run the tasks elsewhere: give mpi under mpirun, or a Dask scheduler's address.",
        metavar="WHERE",
    ),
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
    if 1 < (largest := max(values, default=0)) < math.inf:  # KaFFPa's flag is in per cent
        text = (
            f"--imbalance {largest:g} means {largest:.0%}; for {largest:g}%, give {largest / 100:g}"
        )
        warn(text)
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


def kind_of(hint: Any) -> Any:
    """The type of a flag's value, which may be optional."""
    return (get_args(hint) or [hint])[0]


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
        str | None,
        option(
            "The time that a step of your program computes for one unit of vertex weight.",
            metavar="40ns",
        ),
    ] = None
    step_bytes: Annotated[
        str | None,
        option(
            "The bytes that a step sends for one vertex, or for one unit of edge weight.",
            metavar="40",
        ),
    ] = None
    step_sends: Annotated[
        str | None,
        option(
            "What a step sends: vertices, as in a mesh, or edges, as in a matrix of traffic.",
            metavar="WHAT",
        ),
    ] = None

    def step(self) -> Any:
        from partmap.step import Step

        return Step(self.step_seconds, self.step_bytes, sends=self.step_sends)
