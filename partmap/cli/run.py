"""``partmap run``."""

import dataclasses
import inspect
import os
import shlex
import socket
import sys
from pathlib import Path
from typing import Annotated, Any, NoReturn

from partmap.cli import options as o
from partmap.cli.options import option
from partmap.cli.printing import complain
from partmap.cli.target import Target
from partmap.errors import CapabilityError, InputError
from partmap.tuning import compiled

# What follows the first word of the command is the program's own, even without --.
CONTEXT = {"allow_interspersed_args": False}


@dataclasses.dataclass
class Choices(o.Stepping):
    preset: Annotated[
        str | None, option("How hard to try: fast, eco or strong. Default: fast.", metavar="NAME")
    ] = None
    objective: Annotated[
        str | None,
        option(
            "What to minimize: cut, volume or time. Default: time if the parts are ranks or PEs, "
            "and otherwise what the program asks for.",
            metavar="WHAT",
        ),
    ] = None
    least: Annotated[
        float | None,
        option("Give no part less than this much of its share. Default: 0.9.", metavar="X"),
    ] = None
    threads: Annotated[
        int | None,
        option("The most threads to use. Default: the job's cores on the node.", metavar="N"),
    ] = None


def command(
    program: Annotated[
        list[str] | None, o.argument("The program or its launcher, with arguments.", "COMMAND")
    ] = None,
    *,
    target: Target,
    choices: Choices,
    min_vertices: Annotated[
        int, option("Smaller graphs go straight to the program's own library.", metavar="N")
    ] = compiled.MIN_VERTICES,
    max_edges: Annotated[
        int, option("Larger graphs are not brought to one process.", metavar="N")
    ] = compiled.MAX_EDGES,
    deadline: Annotated[
        float,
        option("After this long in one call, use the program's own library.", metavar="SECONDS"),
    ] = compiled.DEADLINE,
    env: Annotated[
        bool, option("Run nothing, but print the variables for a job script to export.", "--env")
    ] = False,
) -> None:
    """Run a program, and answer its calls of METIS and ParMETIS.

    The program is not changed or rebuilt. Its own library's answer competes, and is used whenever
    partmap has no better one. The exit status is the program's. This needs Linux, and a C compiler
    the first time.

    Example: partmap run -- srun ./solver

    Example: partmap run --hierarchy 16:4:4 --preset eco -- gpmetis mesh.graph 256
    """
    if env == bool(program):
        raise InputError("give either a command, as in `partmap run -- ./solver`, or --env")
    if min_vertices < 0 or max_edges < 1 or not deadline > 0:
        raise InputError("--min-vertices, --max-edges and --deadline must be positive")
    options = _checked_options(target, choices) | {"max-edges": str(max_edges)}
    if not program:
        return _print_variables(options, min_vertices, deadline)
    _run(program, options, min_vertices, deadline)


def parsed(words: list[str]) -> dict[str, Any] | None:
    """The arguments of a plain command line, and None for any other, such as a faulty one.

    Typer would take longer over them than a program that never partitions may be kept waiting.
    """
    parameters = inspect.signature(o.with_groups(command)).parameters
    values, rest = {name: own.default for name, own in parameters.items()}, list(words)
    while rest and rest[0].startswith("-") and rest[0] != "--":
        flag, equals, text = rest.pop(0).partition("=")
        name = flag.removeprefix("--").replace("-", "_")
        if name not in parameters or name == "program" or flag != f"--{name.replace('_', '-')}":
            return None
        kind = o.kind_of(parameters[name].annotation.__origin__)
        if kind is bool and equals:
            return None
        try:
            values[name] = kind is bool or kind(text if equals else rest.pop(0))
        except (IndexError, ValueError):
            return None
    return values | {"program": rest[rest[:1] == ["--"] :]}


def _checked_options(target: Target, choices: Choices) -> dict[str, str]:
    """As the helper reads them. A mistake is found now, and not hours into the job."""
    options = {
        name.replace("_", "-"): str(value)
        for name, value in (vars(target) | vars(choices)).items()
        if value is not None and value is not False
    }
    if options:
        from partmap.cli.helper import read_options

        read_options(options)
    return options


def _print_variables(options: dict[str, str], min_vertices: int, deadline: float) -> None:
    from partmap.compiled import building, running

    try:
        library, folder = building.stand_ins(), running.new_folder()
    except CapabilityError as error:
        return complain(f"programs will use their own library, because {error}")
    folder.rmdir()  # the ranks make it when they need it
    for name, value in running.variables(library, folder, options, min_vertices, deadline).items():
        print(f"export {name}={shlex.quote(value)}")


def _run(program: list[str], options: dict[str, str], min_vertices: int, deadline: float) -> None:
    from partmap.compiled import building

    try:
        building.check_platform()
    except CapabilityError as error:
        _run_plain(program, dict(os.environ), str(error))

    from partmap.compiled import running
    from partmap.compiled.summary import NO_CALL, NO_FINISHED_CALL, summary

    environment = running.first_environment()
    if (rank := running.own_rank()) is not None:
        reason = "`partmap run` must come before the launcher, and not after it"
        _run_plain(program, environment, None if rank else reason)
    try:
        folder = running.new_folder()
    except CapabilityError as error:
        _run_plain(program, environment, str(error))
    try:
        library, obstacle = _library()
        own = running.variables(library, folder, options, min_vertices, deadline)
        own["PARTMAP_RUN_WATCHER"] = f"{socket.gethostname()}:{os.getpid()}"
        try:
            status = running.run(running.forwarding(program, list(own)), environment | own)
        except OSError as error:
            _cannot_start(program, error)
        for line in summary(folder, min_vertices, status != 0):
            _say(obstacle if obstacle and line in (NO_CALL, NO_FINISHED_CALL) else line)
    finally:
        running.clean_up(folder)
    running.exit_as(status)


def _library() -> tuple[Path | None, str | None]:
    """Or why there is none. A program that has the stand-ins linked in is served all the same."""
    from partmap.compiled import building

    try:
        return building.stand_ins(), None
    except CapabilityError as error:
        return None, f"the program used its own library, because {error}"


def _say(line: str) -> None:
    """A closed or full standard error must not change the program's exit status."""
    try:
        os.write(2, f"partmap: {line}\n".encode(errors="replace"))
    except OSError:
        return


def _run_plain(program: list[str], environment: dict[str, str], reason: str | None) -> NoReturn:
    import signal

    if reason:
        _say(f"the program uses its own library, because {reason}")
    for name in "SIGPIPE", "SIGXFSZ":  # which Python ignores
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
    sys.stdout.flush()
    try:
        os.execvpe(program[0], program, environment)
    except OSError as error:
        _cannot_start(program, error)


def _cannot_start(program: list[str], error: OSError) -> NoReturn:
    complain(f"error: cannot run {program[0]}: {error.strerror}")
    sys.exit(127 if isinstance(error, FileNotFoundError) else 126)  # as a shell does
