"""What ``--executor`` stands for."""

import contextlib
from collections.abc import Iterator
from typing import Any

import typer

from partmap.errors import InputError, import_extra


@contextlib.contextmanager
def open_executor(where: str | None) -> Iterator[Any]:
    """Under MPI, rank 0 goes on with the command, and the others serve it and then exit."""
    if where is None:
        yield None
    elif where == "mpi":
        import_extra("mpi4py.MPI", "mpi")
        futures = import_extra("mpi4py.futures", "mpi")
        # Without pkl5, no message may be larger than 2 GiB.
        with futures.MPICommExecutor(use_pkl5=True) as executor:
            if executor is not None:
                yield executor
        if executor is None:
            raise typer.Exit
    elif "://" in where:
        dask = import_extra("distributed", "dask")
        try:
            client = dask.Client(where, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {where}: {error}") from None
        with client:
            yield client
    else:
        raise InputError(
            f"--executor takes mpi or an address such as tcp://host:8786, not {where!r}"
        )
