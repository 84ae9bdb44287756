"""One step of the user's program: each rank computes, and then exchanges with its neighbours."""

from __future__ import annotations

from dataclasses import dataclass

from partmap import units
from partmap.checks import one_of
from partmap.errors import InputError


@dataclass(frozen=True, init=False)
class Step:
    """What a step costs. A figure that is left out is typical, and the result names it.

    Parameters
    ----------
    seconds : float or str, optional
        The time to compute one unit of vertex weight on a PE of speed 1, such as ``"40ns"``.
    bytes : float or str, optional
        What is sent for one unit of vertex size or, if edges are sent, of edge weight.
    sends : {"vertices", "edges"}, optional
        A mesh sends each border vertex once to each neighbouring block. In a matrix of traffic,
        an edge's weight is what each of its ends sends the other. By default a graph with no more
        vertices than there are blocks is such a matrix, and any other a mesh.

    Examples
    --------
    >>> Step(seconds="40ns", bytes=40)
    Step(seconds=4e-08, bytes=40.0, sends=None)
    """

    seconds: float | None
    bytes: float | None
    sends: str | None

    def __init__(
        self,
        seconds: float | str | None = None,
        bytes: float | str | None = None,
        *,
        sends: str | None = None,
    ) -> None:
        checked = {
            "seconds": None
            if seconds is None
            else units.figure(seconds, "the step's seconds", units.SECONDS),
            "bytes": None
            if bytes is None
            else units.figure(bytes, "the step's bytes", units.BYTES),
            "sends": None
            if sends is None
            else one_of(sends, "value of sends", ("vertices", "edges")),
        }
        vars(self).update(checked)


TYPICAL = Step()


def as_step(step: Step | None) -> Step:
    if step is not None and not isinstance(step, Step):
        raise InputError(f"step must be a partmap.Step, not {type(step).__name__}")
    return step or TYPICAL
