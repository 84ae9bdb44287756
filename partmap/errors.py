"""Everything partmap raises or warns about."""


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


class BalanceWarning(UserWarning):
    """A result does not meet the balance bound."""
