"""The search on one level: a state of moves for each region, and the sums that tie them together.

Regions work in rounds. In a round, each moves its own vertices within its part of each block's
room, and sees its ghosts where the last round left them. Nothing depends on which runs first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.refinement.anneal import Cooling, survey_border
from partmap.kernels.refinement.floors import raise_floors
from partmap.kernels.refinement.moves import ARCS_MOVED, LISTED, State
from partmap.kernels.refinement.multiconstraint import rebalance_all
from partmap.kernels.refinement.sharing import LOAD, STAKE, Totals, rejoin, report
from partmap.multilevel.regions import Region, Regions
from partmap.multilevel.rules import Rules
from partmap.tuning import cooling, grain
from partmap.tuning.cooling import BorderVertex, Schedule

T = TypeVar("T")


class Borders:
    def __init__(self, rules: Rules, regions: Regions, blocks: Array) -> None:
        self.rules, self.regions, self.blocks = rules, regions, blocks
        self.is_whole = regions.count == 1
        self.states = regions.map(self._state_of)
        if self.is_whole:
            self.blocks = self.states[0].blocks
        else:
            self._offsets = np.random.default_rng(0)
            self._reports = regions.map(_report, self.states)
            self._add_up()
            self._scale_further_weights()

    @property
    def room(self) -> Array:
        return self.states[0].room if self.is_whole else self._totals.room

    @property
    def loads(self) -> Array:
        return self.rules.capacity - self.room

    def stakes(self) -> list[Array]:
        """For each region, how many of its vertices on a border lie in each block."""
        if self.is_whole:
            return [np.ones(len(self.room))]
        return [sums[:, STAKE] for sums in self._reports]

    def total(self, function: Callable[[Region, State], Any]) -> Array:
        """Add up some figures of each region."""
        return self.regions.sum(self.regions.map(function, self.states))

    def generators(self, rng: np.random.Generator) -> list[np.random.Generator]:
        """One for each region."""
        if self.is_whole:
            return [rng]
        seed = int(rng.integers(2**63))
        return [np.random.default_rng([seed, region.number]) for region in self.regions.held]

    def round(self, step: Callable[..., T], *lists: Sequence[Any]) -> list[T]:
        """Call ``step(state, *its items)`` for each region."""
        cancel.check()
        if self.is_whole:
            return [step(self.states[0], *(items[0] for items in lists))]
        regions, before, after = self.regions, self.blocks, np.empty_like(self.blocks)

        def run(region: Region, state: State, share: tuple[Array, Array], *items: Any) -> Any:
            rejoin(state, regions.read(region, before)[region.own :], *share, self._totals)
            result = step(state, *items)
            regions.write(region, state.blocks, after)
            return result, _report(region, state)

        shares = list(zip(self._reports, regions.sums_before(self.stakes()), strict=True))
        outcomes = regions.map(run, self.states, shares, *lists)
        self.blocks, self._reports = after, [sums for _, sums in outcomes]
        self._add_up()
        return [result for result, _ in outcomes]

    def typical_vertex(self) -> BorderVertex | None:
        """Of those on a border that are free to move, if there are any."""
        count, log_strength, load, degree = self.total(lambda _, state: survey_border(state))
        if not count:
            return None
        return BorderVertex(np.exp(log_strength / count), load / count, degree / count)

    def stretches(
        self, schedule: Schedule, rng: np.random.Generator, longest: int | None = None
    ) -> Iterator[list[Cooling]]:
        """Cut a schedule into rounds, and give each region's `Cooling` for each."""
        temperatures, stiffness, may_skip = schedule
        sizes = [int(state.counts[LISTED]) for state in self.states]
        allowed = [cooling.arcs_a_sweep(size) if may_skip else 2**62 for size in sizes]
        seeds = list(map(random.new_state, self.generators(rng)))
        for state in self.states:
            state.counts[ARCS_MOVED] = 0
        if self.is_whole:
            length = cooling.sweeps_a_call(sizes[0])
        else:
            length = cooling.sweeps_a_round(len(temperatures))
        length = min(length, longest or length)
        for first in range(0, len(temperatures), length):
            stop = min(first + length, len(temperatures))
            yield [
                Cooling(temperatures, stiffness, first, stop, arcs, seed)
                for arcs, seed in zip(allowed, seeds, strict=True)
            ]

    def fit(self) -> bool:
        """Pass load along borders, and tell whether all blocks now keep floor and capacity."""
        for _ in range(1 if self.is_whole else grain.FITTING_ROUNDS):
            if self._fits():
                return True
            self.round(_fit_along_borders)
        return self._fits()

    def _fits(self) -> bool:
        if self.is_whole:
            state = self.states[0]
            rooms = state.room, state.most_room - state.room, state.extra_room
        else:
            rooms = self._totals.room, self._totals.spare, self._totals.extra_room
        return all(room.min(initial=0) >= 0 for room in rooms)

    def _state_of(self, region: Region) -> State:
        blocks = self.regions.read(region, self.blocks)
        return self.rules.state(region.level, blocks, ghosts=region.level.n - region.own)

    def _add_up(self) -> None:
        sums, rules = self.regions.sum(self._reports), self.rules
        loads, extra = sums[:, LOAD], self.regions.held[0].level.extra
        self._totals = Totals(
            stakes=sums[:, STAKE].copy(),
            room=rules.capacity - loads,
            spare=loads - (0 if rules.floor is None else rules.floor),
            extra_room=extra.capacity - sums[:, LOAD + 1 :] if extra else self.states[0].extra_room,
            offset=self._offsets.random(),
        )

    def _scale_further_weights(self) -> None:
        """By the totals of the whole level, so that all regions weigh them alike."""
        first, *further = self.regions.sum(self._reports)[:, LOAD:].sum(axis=0).clip(1)
        for state in self.states:
            state.extra_scale[:] = first / np.array(further)


def _report(region: Region, state: State) -> Array:
    sums = np.zeros((len(state.room), LOAD + 1 + state.extra.shape[1]), np.int64)
    report(state, region.own, sums)
    return sums


def _fit_along_borders(state: State) -> None:
    rebalance_all(state, jump=False)
    raise_floors(state, jump=False)
