"""The command. Its modules import NumPy only once they run, so that ``--help`` is quick."""

import atexit
import contextlib
import copy
import errno
import gc
import logging
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

import partmap
from partmap.cli import (
    backends,
    bench,
    calibrate,
    compile,
    convert,
    copartition,
    enhance,
    evaluate,
    fit,
    generate,
    install,
    machine,
    mapping,
    partition,
    plot,
    refine,
    run,
)
from partmap.cli.options import with_groups
from partmap.cli.printing import complain
from partmap.errors import BackendError, PartmapError

app = typer.Typer(
    help="Partition graphs, and map them onto parallel machines.",
    epilog="The exit status is 0 on success, 1 if a backend failed, 2 for bad input, and 3 if the "
    "result was written but is not balanced.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS = {
    "map": mapping,
    "refine": refine,
    "partition": partition,
    "run": run,
    "calibrate": calibrate,
    "copartition": copartition,
    "enhance": enhance,
    "fit": fit,
    "evaluate": evaluate,
    "plot": plot,
    "bench": bench,
    "machine": machine,
    "convert": convert,
    "generate": generate,
    "backends": backends,
    "compile": compile,
    "install": install,
}
for _name, _module in _COMMANDS.items():
    _context = getattr(_module, "CONTEXT", None)
    app.command(_name, context_settings=_context)(with_groups(_module.command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"partmap {partmap.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # BLAS would start a thread for each core, outside the budget.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading Numba makes many objects that last, and searching them for cycles takes long.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.showwarning = lambda message, *rest, **more: complain(f"warning: {message}")
    notices = logging.StreamHandler()
    notices.setFormatter(logging.Formatter("partmap: %(message)s"))
    logging.getLogger("partmap").addHandler(notices)
    logging.getLogger("partmap").setLevel(logging.INFO)
    # Typer takes its time over each command's options, so it is shown only the one that is run.
    named = [info for info in app.registered_commands if [info.name] == sys.argv[1:2]]
    shown = copy.copy(app)
    shown.registered_commands = named or app.registered_commands
    # A scheduler ends a job with SIGTERM. As an exception, it cleans up as Ctrl-C does.
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, _terminate)
    try:
        _run(shown)
    except PartmapError as error:
        _fail(str(error), 1 if isinstance(error, BackendError) else 2)
    except MemoryError as error:
        _fail(f"out of memory: {error}", 1)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        place = error.filename or "its output"
        _fail(f"cannot write {place}: {error.strerror}" if is_full else str(error), 2)


def _terminate(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_IGN)  # a second one must not cut the cleaning short
    sys.exit(128 + number)


def _fail(cause: str, status: int) -> None:
    with contextlib.suppress(OSError):
        complain(f"error: {cause}")
    try:
        print(end="", flush=True)
    except OSError:  # or Python would try again as it ends, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(status)


def _run(shown: typer.Typer) -> None:
    try:
        if sys.argv[1:2] == ["run"] and (arguments := run.parsed(sys.argv[2:])):
            with_groups(run.command)(**arguments)
        else:
            shown(prog_name="partmap")
    finally:
        with contextlib.suppress(BrokenPipeError):
            print(end="", flush=True)  # so that a full disk shows here
