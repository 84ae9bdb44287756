"""Lower J and restore balance, with each rank working on its own local graph."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from partmap import exact
from partmap.balance import UNITS, Balance
from partmap.checks import Array
from partmap.constraints.connectivity import handed_over, islands
from partmap.graph.csr import Anchors
from partmap.kernels.graphs.subgraphs import cost_of, cost_of_ties, loads_of
from partmap.kernels.refinement.diffusion import pressures_of
from partmap.kernels.refinement.floors import raise_floors
from partmap.kernels.topology import TABLE, UNIFORM, Topology, topology_of
from partmap.machine import Machine
from partmap.mpi.gathering import Settings
from partmap.mpi.local_graph import LocalGraph
from partmap.mpi.rows import Rows
from partmap.mpi.team import Team
from partmap.multilevel.driver import v_cycle
from partmap.multilevel.levels import Level
from partmap.multilevel.losses import PressureLoss
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import rebalance_all
from partmap.scheduler.seeds import derive
from partmap.tuning import presets


def whole_loads(team: Team, rows: Rows, settings: Settings) -> tuple[Array, Refiner]:
    """The vertex weights as integers, and a refiner that knows what each PE may hold of them."""
    weights = rows.weights
    total, bound = team.sum(exact.total(weights)), (settings.machine.speeds, settings.imbalance)
    if weights.dtype.kind == "i" and total <= UNITS:
        loads, whole = weights, Balance(np.array([total]), *bound)
        capacity, floor = whole.capacity, whole.floor(presets.LEAST)
    else:
        loads, whole = (
            np.rint(weights / float(total) * UNITS).astype(np.int64),
            Balance(np.ones(1), *bound),
        )
        units = team.sum(int(loads.sum()))
        capacity = (whole.capacity * (units / whole.loads[0])).astype(np.int64)
        floor = np.ceil(whole.shares * units * presets.LEAST).astype(np.int64)
    return loads, Refiner(capacity, topology_of(settings.machine), floor=floor)


@dataclass(frozen=True)
class SpreadRefiner:
    """Its methods take and return the PEs of this rank's rows."""

    team: Team
    local: LocalGraph
    refiner: Refiner  # for the whole graph
    domains: Array | None = None  # of each PE, if a cycle must keep each vertex in its own
    anchors: Anchors | None = None  # of the local graph, if moving data has a price

    def tied(self, anchors: Anchors, machine: Machine) -> SpreadRefiner:
        """With the `anchors` of this rank's rows."""
        ties = self.local.read(anchors.ties) / self.local.unit
        ties[self.local.n :] = 0
        refiner = replace(self.refiner, loss=PressureLoss(pressures_of(machine)))
        return replace(self, refiner=refiner, anchors=Anchors(self.local.read(anchors.homes), ties))

    @property
    def capacity(self) -> Array:
        return self.refiner.capacity

    def improve(self, pes: Array, sweeps: int, seed: int) -> Array:
        trial = self.cycle(pes, sweeps, seed, pinned=False)
        if not self.team.sum(np.bincount(trial, minlength=len(self.capacity))).all():
            trial = self.cycle(pes, sweeps, seed, pinned=True)
        # Two local graphs may move the two ends of one edge, so only the sum tells what was won.
        pes = self.raise_floors(self.repair(min(trial, pes, key=self.rank)))
        if self.anchors:  # in rebalancing, an island may be worth its borders
            return pes
        tidy = self.repair(self._without_islands(pes))
        is_full = self.team.sum(np.bincount(tidy, minlength=len(self.capacity))).all()
        return tidy if is_full and self.rank(tidy)[:2] <= self.rank(pes)[:2] else pes

    def cycle(self, pes: Array, sweeps: int, seed: int, *, pinned: bool) -> Array:
        """A V-cycle on all local graphs at once. Each gets its own part of a PE's room."""
        blocks = self.local.read(pes)
        own, room = self._loads(blocks)
        part = _for_part(self.refiner, own, self.capacity - room)
        fixed = self._fixed(blocks, pinned)
        if self.local.n:
            homes = self.anchors.homes if self.anchors else blocks[:0]
            used, places = np.unique(np.append(blocks, homes), return_inverse=True)
            few, homes = np.split(places.astype(np.int32), [len(blocks)])
            level = Level(self.local.graph, np.where(fixed >= 0, few, -1).astype(np.int32))
            floor = None if part.floor is None else part.floor[used]
            topology = _among(part.topology, used)
            refiner = Refiner(
                part.capacity[used], topology, sweeps=sweeps, packs=False, floor=floor
            )
            if self.anchors and isinstance(part.loss, PressureLoss):
                level = level._replace(anchors=self.anchors._replace(homes=homes))
                refiner = replace(refiner, loss=PressureLoss(part.loss.pressures.among(used)))
            if self.domains is not None:
                names, kinds = np.unique(self.domains[used], return_inverse=True)
                level = level._replace(kinds=kinds.astype(np.int32)[few])
                refiner = replace(refiner, allowed=names[:, None] == self.domains[used])
            seed = derive(seed, self.team.rank)
            if self.anchors:  # the coarse graph has shifted the load, and only borders are left
                few = refiner.afresh().refine_level(level, few, np.random.default_rng(seed))
            else:
                few = v_cycle(refiner, level, refiner.evaluate(level, few), seed).blocks
            blocks = used[few]
        return self.local.written(blocks)

    def _without_islands(self, pes: Array) -> Array:
        blocks = self.local.read(pes)
        stray = islands(Level(self.local.graph, self._fixed(blocks, False)), blocks, self.capacity)
        return self.local.written(handed_over(self.local.graph, blocks, stray))

    def repair(self, pes: Array) -> Array:
        """Excess goes along borders while it can, from one local graph into the next."""
        for jump in [False] * presets.BORDER_TURNS + [True]:
            pes = self._take_turns(pes, jump)
        return pes

    def _take_turns(self, pes: Array, jump: bool) -> Array:
        """The ranks that hold part of an overloaded PE take turns, each with all the room."""
        waiting = True
        while True:
            blocks = self.local.read(pes)
            own, room = self._loads(blocks)
            able = self.team.allgather(waiting and bool(own[room < 0].any()))
            if not any(able):
                return pes
            level = Level(self.local.graph, self._fixed(blocks, True), anchors=self.anchors)
            if self.team.rank == able.index(True):
                refiner, waiting = Refiner(np.maximum(own + room, 0), self.refiner.topology), False
                rebalance_all(refiner.state(level, drained := blocks.copy()), jump=False)
                tries = refiner.repair(level, drained) if jump else drained, blocks
                blocks = min(tries, key=lambda tried: refiner.overload(level, tried))
            pes = self.local.written(blocks)

    def raise_floors(self, pes: Array) -> Array:
        """Ranks take turns to fill the PEs that are too light, first along their borders."""
        floor = self.refiner.floor
        assert floor is not None
        for jump in False, True:
            waiting = self.local.n > 0
            while True:
                blocks = self.local.read(pes)
                own, room = self._loads(blocks)
                lack = floor - self.capacity + room
                is_near = (lack if jump else lack[blocks]).max(initial=0) > 0
                if not any(able := self.team.allgather(waiting and is_near)):
                    break
                if self.team.rank == able.index(True):
                    capacity, waiting = own + room.clip(0), False
                    refiner = Refiner(capacity, self.refiner.topology, floor=(own + lack).clip(0))
                    level = Level(self.local.graph, self._fixed(blocks, False))
                    raise_floors(refiner.state(level, blocks), jump=jump)
                pes = self.local.written(blocks)
        return pes

    def rank(self, pes: Array) -> tuple[int, int, float]:
        """The overload, what the floors lack, and a measure of J."""
        blocks, graph, n = self.local.read(pes), self.local.graph, self.local.n
        own_rows = graph._replace(xadj=np.minimum(graph.xadj, graph.xadj[n]))
        room, floor = self._loads(blocks)[1], self.refiner.floor
        lack = 0 if floor is None else int((floor - self.capacity + room).clip(0).sum())
        cost = cost_of(own_rows, self.refiner.topology, blocks)
        cost += cost_of_ties(self.anchors, self.refiner.topology, blocks) if self.anchors else 0
        return -int(room.clip(None, 0).sum()), lack, self.team.sum(cost)

    def _loads(self, blocks: Array) -> tuple[Array, Array]:
        """The local graph's load on each PE, and the room that all local graphs leave there."""
        own = loads_of(self.local.graph, blocks, len(self.capacity))
        return own, self.capacity - self.team.sum(own)

    def _fixed(self, blocks: Array, pinned: bool) -> Array:
        """Ghosts stay. A pinned vertex on each PE keeps it from emptying, but may be stranded."""
        n, k, team = self.local.n, len(self.capacity), self.team
        fixed = blocks.copy()
        fixed[:n] = -1
        if not pinned:
            return fixed
        lightest = np.argsort(self.local.graph.vertex_weights[:n], kind="stable")
        used, firsts = np.unique(blocks[lightest], return_index=True)
        claims = np.zeros(k, np.int64)
        claims[used] = np.bincount(blocks[:n], minlength=k)[used] * team.size + team.rank
        kept = lightest[firsts[team.max(claims)[used] == claims[used]]]
        fixed[kept] = blocks[kept]
        return fixed


def _for_part(refiner: Refiner, held: Array, loads: Array) -> Refiner:
    """A part of the graph may use as much of a block's room as it holds of the block's load."""
    portion = held / loads.clip(1)
    capacity = held + np.floor(portion * (refiner.capacity - loads)).astype(np.int64)
    floor = refiner.floor
    if floor is not None:
        floor = held - np.floor(portion * (loads - floor)).astype(np.int64)
    return replace(refiner, capacity=capacity.clip(0), floor=floor)


def _among(topology: Topology, pes: Array) -> Topology:
    """The distances of some PEs, numbered from 0."""
    if topology.kind == TABLE:
        return topology._replace(values=topology.values[np.ix_(pes, pes)])
    return topology if topology.kind == UNIFORM else topology._replace(places=topology.places[pes])
