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
        vertices than there are blocks is such a matrix, and any other a mesh. A graph that was read
        as traffic always is one; its weights add up both directions, so each end sends half.
    state : float or str, optional
        The bytes that move with one unit of a vertex's data when it changes its block. By default
        they are as many as `bytes`, which is too few for a solver that keeps more than it sends.

    Examples
    --------
    >>> Step(seconds="40ns", bytes=40)
    Step(seconds=4e-08, bytes=40.0, sends=None, state=None)
    """

    seconds: float | None
    bytes: float | None
    sends: str | None
    state: float | None

    def __init__(
        self,
        seconds: float | str | None = None,
        bytes: float | str | None = None,
        *,
        sends: str | None = None,
        state: float | str | None = None,
    ) -> None:
        figures = {"seconds": seconds, "bytes": bytes, "state": state}
        for name, value in figures.items():
            unit = units.SECONDS if name == "seconds" else units.BYTES
            vars(self)[name] = (
                value if value is None else units.figure(value, f"the step's {name}", unit)
            )
        ways = "vertices", "edges"
        vars(self)["sends"] = sends if sends is None else one_of(sends, "value of sends", ways)


TYPICAL = Step()


def as_step(step: Step | None) -> Step:
    if step is not None and not isinstance(step, Step):
        raise InputError(f"step must be a partmap.Step, not {type(step).__name__}")
    return step or TYPICAL
