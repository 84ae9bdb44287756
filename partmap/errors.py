"""Everything partmap raises or warns about."""

import importlib
import inspect
import warnings
from typing import Any


class PartmapError(Exception):
    """Base class of every error that partmap raises."""


class InputError(PartmapError, ValueError):
    """A graph, machine, file or argument is not valid."""


class CapabilityError(InputError):
    """A backend or method was asked for something it cannot do, or is not installed."""


class BackendError(PartmapError, RuntimeError):
    """A partitioner crashed, was killed or gave an answer that is no partition."""


class BackendTimeoutError(BackendError):
    """A partitioner ran past its time limit and was stopped."""


class InputWarning(UserWarning):
    """A file was read in one of several possible ways, or a format cannot hold all of a graph."""


class BalanceWarning(UserWarning):
    """A result does not meet the balance bound."""


def warn(text: str, category: type[Warning] = InputWarning) -> None:
    """Warn at the line of the user's call, however deep within partmap the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        raise CapabilityError(
            f"this needs {module}, which did not load ({str(error).splitlines()[0]}); "
            f"install it with: pip install 'partmap[{extra}]'"
        ) from None
