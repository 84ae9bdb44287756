"""Options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

import partmap as pm
from partmap.errors import InputError

T = TypeVar("T")


def option(help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, help=help, metavar=metavar)


def argument(help: str, metavar: str) -> Any:
    return Argument(help=help, metavar=metavar, show_default=False)


GraphFile = Annotated[str, argument("A graph, matrix, mesh or traffic file; - is stdin.", "GRAPH")]
AssignmentFile = Annotated[str, argument("Its partition or mapping.", "ASSIGNMENT")]
Imbalance = Annotated[float, option("How far a block may be above its share.", metavar="EPS")]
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


@dataclass
class Reading:
    format: Annotated[
        str | None,
        option(
            "metis, scotch, mtx, edgelist, npz, mesh, metis-mesh, traffic or ompi. "
            "Default: told from the file.",
            metavar="NAME",
        ),
    ] = None
    weight_column: Annotated[
        int | None, option("Which of several vertex weights to use, from 0.", metavar="I")
    ] = None
    header: Annotated[
        bool | None, option("Whether an edge list of names has a header.", "--header/--no-header")
    ] = None
    encoding: Annotated[str | None, option("The code page of its names.", metavar="NAME")] = None

    def read(self, path: str) -> "pm.Graph":
        return pm.read_graph(path, **vars(self))


@dataclass
class Writing:
    output: Annotated[
        str | None, option("Write each vertex's block here.", "-o", "--output", metavar="FILE")
    ] = None
    output_format: Annotated[
        str | None,
        option("plain, pairs or scotch. Default: pairs if the input has ids.", metavar="NAME"),
    ] = None
    as_json: Json = False

    def check(self, inputs: list[str | None], *others: str | None) -> None:
        from partmap.checks import one_of
        from partmap.io.assignments import FORMATS

        one_of(self.output_format or FORMATS[0], "output format", FORMATS)
        if self.as_json and "-" in (self.output, *others):
            raise InputError("--json needs standard output for itself, so name an output file")
        check_files([self.output, *others], inputs)

    def write(self, assignment: Any, graph: "pm.Graph") -> None:
        if self.output is not None:
            pm.write_assignment(self.output, assignment, graph, self.output_format)


@dataclass
class Target:
    """The flags that describe a machine."""

    hierarchy: Annotated[
        str | None, option("An even tree, innermost level first.", metavar="4:8:6")
    ] = None
    distance: Annotated[
        str | None, option("Each level's distance. Default: powers of ten.", metavar="1:10:100")
    ] = None
    mesh: Annotated[str | None, option("A mesh of PEs.", metavar="4x8")] = None
    torus: Annotated[str | None, option("A torus of PEs.", metavar="4x4x4")] = None
    speeds: Annotated[
        str | None, option("Each PE's speed; 2*4 is four of speed 2.", metavar="LIST")
    ] = None
    machine: Annotated[
        str | None, option("A file from `partmap machine`, or a distance matrix.", metavar="FILE")
    ] = None
    hwloc: Annotated[str | None, option("A node, from `lstopo --of xml`.", metavar="FILE")] = None
    hardware_threads: Annotated[
        bool, option("With --hwloc: each hardware thread is a PE.", "--hardware-threads")
    ] = False
    slurm_topology: Annotated[str | None, option("Slurm's topology.conf.", metavar="FILE")] = None
    hosts: Annotated[
        str | None,
        option("The job's hosts, such as node[01-04]. Default: Slurm's.", metavar="LIST"),
    ] = None
    cores_per_node: Annotated[int | None, option("In place of --hwloc.", metavar="N")] = None

    @property
    def files(self) -> list[str | None]:
        return [self.machine, self.hwloc, self.slurm_topology]

    def optional(self) -> "pm.Machine | None":
        return self.build() if self != Target() else None

    def build(self) -> "pm.Machine":
        from partmap.io.clusters import with_hosts
        from partmap.machine import Tree, changed

        real = {key: getattr(self, key) for key in ("hwloc", "slurm_topology", "cores_per_node")}
        given = [
            key
            for key in ("hierarchy", "mesh", "torus", "machine")
            if getattr(self, key) is not None
        ]
        is_real = any(value is not None for value in real.values()) or self.hardware_threads
        if len(given) + is_real > 1 or not (given or is_real or self.hosts is not None):
            raise InputError(
                "describe one machine: --hierarchy, --mesh, --torus, --machine, or any of --hwloc, "
                "--slurm-topology and --hosts"
            )
        if not given:
            machine: pm.Machine = pm.cluster(
                **real, hosts=self.hosts, hardware_threads=self.hardware_threads
            )
        else:
            build = pm.read_machine if given == ["machine"] else getattr(pm.Machine, given[0])
            machine = build(getattr(self, given[0]))
            if self.hosts is not None:
                if not isinstance(machine, Tree):
                    raise InputError("--hosts goes with a tree machine only")
                machine = with_hosts(machine, self.hosts)
        return changed(machine, self.distance, listed(self.speeds, "--speeds", float))


def check_files(outputs: list[str | None], inputs: list[str | None]) -> None:
    from partmap.io.output import check_outputs
    from partmap.io.traffic import profile_files

    profiles = [file for path in inputs if path for file in profile_files(path).values()]
    check_outputs(outputs, [*inputs, *profiles])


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
