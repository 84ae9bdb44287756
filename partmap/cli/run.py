"""``partmap run``."""

import contextlib
import dataclasses
import inspect
import os
import shlex
import shutil
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple, NoReturn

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
    profile: Annotated[
        str | None,
        option(
            "Write what the ranks send each other, and their times, for `partmap map`. Calls of "
            "METIS are then answered only if another flag, such as --preset, asks for that.",
            metavar="FILE",
        ),
    ] = None,
) -> None:
    """Run a program, and answer its calls of METIS and ParMETIS, or profile it.

    The program is not changed or rebuilt. Its own library's answer competes, and is used whenever
    partmap has no better one. The exit status is the program's. This needs Linux, and a C compiler
    the first time.

    Example: partmap run -- srun ./solver

    Example: partmap run --hierarchy 16:4:4 --preset eco -- gpmetis mesh.graph 256

    Example: partmap run --profile app.profile -- mpirun -n 64 ./app
    """
    if env == bool(program):
        raise InputError("give either a command, as in `partmap run -- ./solver`, or --env")
    if min_vertices < 0 or max_edges < 1 or not deadline > 0:
        raise InputError("--min-vertices, --max-edges and --deadline must be positive")
    if profile is not None:
        _check_profile(profile, program)
    options, limits = _checked_options(target, choices), (min_vertices, max_edges, deadline)
    usual = compiled.MIN_VERTICES, compiled.MAX_EDGES, compiled.DEADLINE
    answers = profile is None or bool(options) or limits != usual
    options |= {"max-edges": str(max_edges)}
    if not program:
        return _print_variables(options, min_vertices, deadline)
    _run(program, _Answering(options, min_vertices, deadline) if answers else None, profile)


class _Answering(NamedTuple):
    options: dict[str, str]
    min_vertices: int
    deadline: float


def _check_profile(path: str, program: list[str] | None) -> None:
    from partmap.io.text.output import check_outputs

    if not program:
        raise InputError("--profile is written when the command ends, so it cannot go with --env")
    if path == "-":
        raise InputError("--profile needs a file, since standard output is the program's own")
    check_outputs([path], [word for word in program if os.path.isfile(word)])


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


def _run(program: list[str], answering: _Answering | None, profile: str | None) -> None:
    from partmap.compiled import building

    loss = "the program uses its own library" if answering else "the program is not profiled"
    try:
        building.check_platform()
    except CapabilityError as error:
        _run_plain(program, dict(os.environ), f"{loss}, because {error}")

    from partmap.compiled import running

    environment = running.first_environment()
    if (rank := running.own_rank()) is not None:
        reason = f"{loss}, because `partmap run` must come before the launcher, and not after it"
        _run_plain(program, environment, None if rank else reason)
    with contextlib.ExitStack() as afterwards:
        own: dict[str, str] = {}
        try:
            report = answering and _answer(answering, own, afterwards)
        except CapabilityError as error:
            _run_plain(program, environment, f"{loss}, because {error}")
        finish = profile and _profile(profile, own, afterwards)
        try:
            status = running.run(running.forwarding(program, list(own)), environment | own)
        except OSError as error:
            _cannot_start(program, error)
        for line in [*(report(status) if report else []), *(finish(status) if finish else [])]:
            _say(line)
    running.exit_as(status)


def _answer(
    answering: _Answering, variables: dict[str, str], afterwards: contextlib.ExitStack
) -> Callable[[int], list[str]]:
    """Add the variables of the stand-ins. Return what tells of their calls, given the status."""
    from partmap.compiled import running
    from partmap.compiled.summary import NO_CALL, NO_FINISHED_CALL, summary

    folder = running.new_folder()
    afterwards.callback(running.clean_up, folder)
    library, obstacle = _library()
    variables |= running.variables(library, folder, *answering)
    variables["PARTMAP_RUN_WATCHER"] = f"{socket.gethostname()}:{os.getpid()}"
    return lambda status: [
        obstacle if obstacle and line in (NO_CALL, NO_FINISHED_CALL) else line
        for line in summary(folder, answering.min_vertices, status != 0)
    ]


def _profile(
    path: str, variables: dict[str, str], afterwards: contextlib.ExitStack
) -> Callable[[int], list[str]] | None:
    """Add the variables of the profiler. Return what writes the profile, and tells of that."""
    from partmap.compiled import building, profiling, running
    from partmap.io.text.output import write_document

    try:
        library, folder = building.profiler(), profiling.new_folder(path)
    except InputError as error:
        _say(f"the program is not profiled, because {error}")
        return None
    afterwards.callback(shutil.rmtree, folder, ignore_errors=True)
    stand_ins = [Path(own) for own in variables.get("LD_PRELOAD", "").split(":")[:1] if own]
    variables |= running.preloading([*stand_ins, library]) | {"PARTMAP_PROFILE": str(folder)}

    def finish(status: int) -> list[str]:
        failure = f"the program failed with status {status if status > 0 else 128 - status}"
        try:
            content = profiling.joined(folder)
            if status and not content["bytes"]:
                raise InputError(failure)
            write_document(path, profiling.KIND, profiling.VERSION, content)
        except (InputError, OSError) as error:
            old = f"; {path} is still that of an earlier run" * os.path.isfile(path)
            return [f"no profile was written: {failure if status else error}{old}"]
        lines = [f"wrote {path}: {profiling.summary(content)}"]
        lines += [f"{failure}, so the profile may cover only part of a run"] * (status != 0)
        has_others = len(os.listdir(folder)) > content["ranks"]
        return lines + ["the command also ran smaller MPI jobs, which were left out"] * has_others

    return finish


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


def _run_plain(program: list[str], environment: dict[str, str], notice: str | None) -> NoReturn:
    import signal

    if notice:
        _say(notice)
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
