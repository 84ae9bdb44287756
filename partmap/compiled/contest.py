"""Answer a call of METIS or ParMETIS, and let the real library's answer compete."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from partmap.api.options import Options, options_of, problem_of
from partmap.api.pipeline import solve
from partmap.api.ranking import result_of
from partmap.balance import Balance, is_below
from partmap.checks import Array, block_array
from partmap.compiled.meshes import with_other_parts
from partmap.compiled.questions import Question, joined, question_of
from partmap.compiled.records import Record, Status
from partmap.compiled.seating import Seating, find_seating
from partmap.compiled.settings import Asker
from partmap.graph import Graph, is_unit
from partmap.kernels import jit
from partmap.machine import changed
from partmap.metrics.pieces import has_split_blocks
from partmap.objectives import objective_of
from partmap.problem import Problem
from partmap.result import Result
from partmap.step import Step
from partmap.tuning import compiled
from partmap.units import shown

_METIS_TOLERANCE = 5e-5  # which it adds to every bound
_GOALS = {"cut": "the cut", "volume": "the volume", "time": "the time of a step"}


class Standing(NamedTuple):
    """How good an answer is: by its rules, then its balance, and then the objective."""

    has_split_parts: bool
    empty_parts: int
    overload: float  # the largest ratio of a load to its limit, or 1
    is_below_floor: bool
    total: float

    @property
    def is_usable(self) -> bool:
        return not (self.has_split_parts or self.empty_parts) and self.overload <= compiled.LIBERTY

    @property
    def is_loose(self) -> bool:
        """Whether it is usable, but misses the bound or the floor."""
        return self.is_usable and (self.overload > 1 or self.is_below_floor)

    def beats(self, other: Standing) -> bool:
        """A usable answer is never given up for one that is worse by the objective."""
        return self < other and (self.total <= other.total or not other.is_usable)

    @property
    def flaws(self) -> str:
        flaws = {
            "a part in several pieces": self.has_split_parts,
            "an empty part": self.empty_parts,
            f"a part {self.overload - 1:.2%} over the bound": self.overload > 1,
            "a part below the floor": self.is_below_floor,
        }
        return " and ".join(filter(flaws.get, flaws))


class Entry(NamedTuple):
    standing: Standing
    result: Result


def answer(pieces: list[Record], asker: Asker, rival: Callable[[], list[Record]]) -> dict[str, Any]:
    """The reply. `rival` waits for the real library's answer, so it is called late."""
    compiled_before = jit.num_compiled()
    question = question_of(pieces)
    contest = Contest.of(question, asker)
    ours = contest.solved(contest.problem)
    real_parts = np.asarray(joined(rival(), "part")) - question.base
    real_parts = block_array(real_parts, "its answer", question.graph.num_vertices, question.k)
    real = contest.judged(contest.seating.pes_of(real_parts))
    if real.standing.total <= ours.standing.total:
        ours = contest.from_real(ours, real)
    is_ours = ours.standing.beats(real.standing)
    best = (ours if is_ours else real).result
    parts = contest.seating.parts[best.assignment]
    if "eptr" in pieces[0]:
        parts = with_other_parts(pieces[0], rival()[0], question.base, parts, is_ours)
    text = contest.account(ours, real, is_ours) + _unused_machine(question, asker)
    if jit.num_compiled() > compiled_before:
        text += "; kernels had to be compiled, so the next run is quicker"
    return {
        "status": Status.ANSWERED,
        "text": text,
        "objective": int(best.total_volume if question.objective == "volume" else best.cut),
        "parts": (parts + question.base).astype(np.int32),
    }


@dataclass(frozen=True)
class Contest:
    question: Question
    seating: Seating
    problem: Problem
    given: Options
    shares: Array  # a row for each PE, and a column for each weight

    @classmethod
    def of(cls, question: Question, asker: Asker) -> Contest:
        settings, graph = asker.settings, question.graph
        seating = find_seating(question.k, settings.machine, asker.communicator, asker.launch)
        if seating is None or not question.targets.all():  # no PE has a speed of 0
            seating = Seating.plain(question.k)
        machine, shares = seating.machine, question.targets[seating.parts]
        if not np.ptp(shares, axis=0).any():
            shares = np.tile(machine.speeds[:, None] / machine.speeds.sum(), shares.shape[1])
        elif seating.words:
            machine = changed(machine, None, shares[:, 0] * question.k, None, None, None)
        balances = list(map(_balance, _weights(graph).T, shares.T, question.imbalances))
        given = options_of(
            {
                "connected": question.connected,
                "least": settings.rules.get("least", compiled.LEAST),
                "reproducible": True,
            },
            objective=settings.objective or ("time" if seating.words else question.objective),
            step=step_for(
                settings.step, not (is_unit(graph.edge_weights) or _sends_vertices(question))
            ),
            preset=settings.preset,
            imbalance=[balance.imbalance for balance in balances],
            threads=asker.threads,
            seed=question.seed,
        )
        problem = problem_of(
            given, graph, machine, None if seating.words else shares[:, 0], old=None
        )
        moves = question.migration
        moves = moves and replace(moves, old=seating.pes_of(moves.old))
        problem = replace(problem, balances=balances, migration=moves)
        return cls(question, seating, problem, given, shares)

    def solved(self, problem: Problem) -> Entry:
        return self.judged(solve(lambda: problem, self.given).assignment)

    def from_real(self, ours: Entry, real: Entry) -> Entry:
        """A second try, where the real answer is ahead. If need be it gets that one's liberties."""
        start = None if self.problem.migration else real.result.assignment
        if start is not None:
            again = self.solved(replace(self.problem, start=start))
            ours = min(ours, again, key=lambda entry: entry.standing)
        if ours.standing.total < real.standing.total or not real.standing.is_loose:
            return ours
        loads = real.result.loads.reshape(self.shares.shape).astype(np.float64)
        ratios = loads / (self.shares * loads.sum(axis=0)).clip(min=1e-300)
        bounds = np.maximum(self.question.imbalances, ratios.max(axis=0) - 1)
        balances = list(map(_balance, _weights(self.problem.graph).T, self.shares.T, bounds))
        least = min(self.problem.least, real.result.lightest_block or 0)
        return self.solved(replace(self.problem, balances=balances, least=least, start=start))

    def judged(self, pes: Array) -> Entry:
        """By the caller's own bound, which unlike ours does not round a target up first."""
        result = result_of(self.problem, pes, timed=True)
        loads = result.loads.reshape(self.shares.shape).astype(np.float64)
        targets = self.shares * loads.sum(axis=0)
        limits = (1 + self.question.imbalances + _METIS_TOLERANCE) * targets
        limits = np.maximum(limits, np.ceil(targets)).clip(min=1)
        counts = np.bincount(pes, minlength=len(targets))
        standing = Standing(
            has_split_parts=self.problem.connected and has_split_blocks(self.problem.graph, pes),
            empty_parts=int(((counts == 0) & (targets[:, 0] > 0)).sum()),
            overload=float((loads / limits).max(initial=1)),
            is_below_floor=is_below(result.lightest_block or 0, self.problem.least),
            total=float(objective_of(self.problem).total(result)),
        )
        return Entry(standing, result)

    def account(self, ours: Entry, real: Entry, is_ours: bool) -> str:
        library, objective = self.question.library, self.problem.objective
        goal = "J" if objective == "cut" and self.problem.priced else _GOALS[objective]
        goal += " and the data moved" * bool(self.problem.migration)
        goal += f" on {self.seating.words}" * bool(self.seating.words)
        figures: dict[str, Callable[[Result], str]] = {"cut": lambda own: f"{own.cut:.0f}"}
        if "volume" in (objective, self.question.objective):
            figures["volume"] = lambda own: f"{own.total_volume:.0f}"
        if self.problem.migration:
            figures["data moved"] = _data_moved
        figures["predicted step"] = lambda own: shown(own.step_time or 0, "s")
        lines = [f"{'partmap' if is_ours else library} answered, judged by {goal}"]
        for name, show in figures.items():
            lines.append(f"{name} {show(ours.result)} by partmap, {show(real.result)} by {library}")
        for name, entry in ("partmap", ours), (library, real):
            lines += [f"{name}'s answer has {flaws}"] if (flaws := entry.standing.flaws) else []
        return "; ".join(lines)


def _unused_machine(question: Question, asker: Asker) -> str:
    machine = asker.settings.machine
    is_unused = machine is not None and machine.num_pes != question.k
    return (
        f"; the given machine has {machine.num_pes} PEs, so it was not used"
        if machine and is_unused
        else ""
    )


def _sends_vertices(question: Question) -> bool:
    return question.objective == "volume" or question.graph.has_vertex_sizes


def step_for(step: Step, has_edge_weights: bool) -> Step:
    """A caller that weighs its edges says by that what they send."""
    sends = step.sends or ("edges" if has_edge_weights else "vertices")
    return Step(step.seconds, step.bytes, sends=sends, state=step.state)


def _weights(graph: Graph) -> Array:
    return graph.vertex_weights.reshape(graph.num_vertices, -1)


def _balance(weights: Array, shares: Array, imbalance: float) -> Balance:
    """With the ε at which our bound, on a target that is rounded up, is within the caller's."""
    targets = (shares * weights.sum(dtype=np.float64))[shares > 0]
    rounding = float((targets / np.ceil(targets)).min()) if targets.all() else 1.0
    return Balance(np.array(weights), shares, max(0.0, float(1 + imbalance) * rounding - 1))


def _data_moved(result: Result) -> str:
    assert result.transfers is not None
    return f"{result.transfers['data'].sum():.0f}"
