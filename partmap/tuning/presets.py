"""Every threshold of the search, with its unit and its reason.

The size of a graph is its vertices plus its arcs. Work is counted in units of size that METIS could
partition in the same time. The kernels' own figures are in `kernel_presets`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple


@dataclass(frozen=True)
class SplitConfig:
    """How one split is searched."""

    starts: int = 1  # independent multilevel runs, each giving one partition
    tries: int = 1  # initial partitions that compete within a start
    sweeps: int = 0  # of annealing, on each level
    generations: tuple[int, ...] = ()  # partitions that are combined with another, in each round
    flow_starts: int = 0  # starts that are one run of a backend with flow-based refinement
    label_propagation: bool = False  # in place of plain clustering and annealing
    by_degree: bool = False  # whether a further start pours the vertices in by falling degree
    bisection: bool = False  # whether recursive bisection competes with the direct split
    is_lean: bool = False  # whether it coarsens further, and cuts FM short in dense graphs
    tiny_cuts: int = 8  # tries within one call of the backend, on a tiny graph
    near_boxes: int = 0  # of a lattice of ranks, that are costed
    orders: int = 0  # the best of those and of the ranks' own order, that are refined


class Cycles(NamedTuple):
    """V-cycles on the cost J of a whole mapping."""

    rounds: int = 0
    sweeps: int = 0  # of annealing, on each level
    width: int = 2  # side by side, in each round
    heats: tuple[float, float] = 0.05, 0.005  # of swaps, in a vertex's cost: warm, and near greedy


class Spread(NamedTuple):
    """The effort on a graph that is spread over MPI ranks."""

    tries: int  # ranks that map the coarse graph, each with a seed of its own
    layouts: int  # ways to deal the graph out; each frees the seams of the one before
    sweeps: int  # of annealing, in the V-cycle of each layout
    last_sweeps: int  # in the one that follows the mapping of a tree's lower levels


class Rebalancing(NamedTuple):
    """The effort where moving data has a price."""

    calms: tuple[float, ...]  # for each try on the coarsest level, its share of sweeps before jumps
    coarse_sweeps: int  # in each try
    finalists: int  # the best tries, which go on to the finest level
    sweeps: int  # on each level after the coarsest
    rounds: int  # of FM on the finest


class Coupling(NamedTuple):
    """The effort of co-partitioning."""

    interface: SplitConfig
    whole: SplitConfig  # for the extension
    native: bool  # whether backends with their own fixed vertices compete with METIS
    extra_starts: int  # that the method lean thins out, beside AWARE's and PROJREPART's
    thinning_rounds: int


@dataclass(frozen=True)
class Preset:
    """How hard a call tries."""

    name: str | None
    work: float  # for all splits together, in plain runs of METIS on the whole problem
    lower_work: float  # more, in proportion to the share of J that lies below the top level
    flat_work: float  # the same for a plain partition, whose one split is all of its cost
    coarse: int  # vertices a block on the coarse copy of a large mesh
    sweeps: int  # on the way back up from it, and after stray pieces have been absorbed
    volume: int  # sweeps on the true volume
    time_work: float  # offers of a move against the time of a step, for each unit of size
    time_sweeps: int  # on one level, at most
    placement: SplitConfig  # for the one split of a machine that is no tree
    ranks: SplitConfig  # for the top split with one rank a core; lower ones get the next
    lower_ranks: SplitConfig
    cycles: Cycles  # after the strategy
    thorough: Cycles  # in their place, for a mapping from elsewhere
    spread: Spread
    rebalancing: Rebalancing
    coupling: Coupling
    network_work: float = 3  # times a mesh's; its tries differ far more, so the first few pay more
    shares_copy: bool = True  # if not, the top split is first refined on the whole graph
    joint: float = 0  # the share of J up to which the lower levels of a mesh are split as one

    @property
    def searches(self) -> bool:
        """Whether splits are searched, and are not one plain run of a backend each."""
        return self.name is not None


PRESETS = {
    "fast": Preset(
        "fast",
        work=2.3,
        lower_work=2,
        flat_work=2.5,
        coarse=100,
        joint=0.4,
        sweeps=30,
        volume=60,
        time_work=2.2,
        time_sweeps=100,
        placement=SplitConfig(starts=2, tries=3, sweeps=50),
        ranks=SplitConfig(starts=2, sweeps=100, near_boxes=12, orders=2),
        lower_ranks=SplitConfig(sweeps=30, near_boxes=3, orders=1),
        cycles=Cycles(),
        thorough=Cycles(rounds=2, sweeps=50),
        spread=Spread(tries=4, layouts=2, sweeps=100, last_sweeps=40),
        rebalancing=Rebalancing(
            calms=(0, 0.3), coarse_sweeps=150, finalists=1, sweeps=18, rounds=1
        ),
        coupling=Coupling(
            interface=SplitConfig(tries=2, sweeps=30),
            whole=SplitConfig(),
            native=False,
            extra_starts=0,
            thinning_rounds=1,
        ),
    ),
    "eco": Preset(
        "eco",
        work=7.5,
        lower_work=7,
        flat_work=20,
        coarse=200,
        joint=0.2,
        shares_copy=False,
        sweeps=80,
        volume=300,
        time_work=4.5,
        time_sweeps=300,
        placement=SplitConfig(starts=4, tries=6, sweeps=100, generations=(2,)),
        ranks=SplitConfig(starts=4, tries=1, sweeps=400, generations=(2,), near_boxes=24, orders=4),
        lower_ranks=SplitConfig(starts=2, tries=1, sweeps=60, near_boxes=6, orders=1),
        cycles=Cycles(),
        thorough=Cycles(rounds=4, sweeps=100),
        spread=Spread(tries=8, layouts=4, sweeps=150, last_sweeps=100),
        rebalancing=Rebalancing(
            calms=(0, 0.15, 0.3, 0.5, 1), coarse_sweeps=400, finalists=2, sweeps=120, rounds=2
        ),
        coupling=Coupling(
            interface=SplitConfig(starts=2, tries=4, sweeps=100, generations=(1,)),
            whole=SplitConfig(starts=2, tries=3, sweeps=40),
            native=True,
            extra_starts=4,
            thinning_rounds=2,
        ),
    ),
    "strong": Preset(
        "strong",
        work=110,
        lower_work=0,
        flat_work=250,
        network_work=1.2,
        coarse=600,
        shares_copy=False,
        sweeps=250,
        volume=1000,
        time_work=80,
        time_sweeps=1500,
        placement=SplitConfig(starts=12, tries=9, sweeps=200, generations=(6, 4, 2, 2)),
        ranks=SplitConfig(
            starts=8,
            tries=2,
            sweeps=1000,
            generations=(4, 2, 2),
            bisection=True,
            near_boxes=48,
            orders=8,
        ),
        lower_ranks=SplitConfig(
            starts=2, tries=2, sweeps=150, generations=(1,), near_boxes=12, orders=2
        ),
        cycles=Cycles(rounds=1, sweeps=100),
        thorough=Cycles(rounds=12, sweeps=200),
        spread=Spread(tries=16, layouts=8, sweeps=200, last_sweeps=200),
        rebalancing=Rebalancing(
            calms=(0, 0.15, 0.3, 0.5, 1) * 3, coarse_sweeps=1500, finalists=4, sweeps=400, rounds=2
        ),
        coupling=Coupling(
            interface=SplitConfig(starts=4, tries=8, sweeps=200, generations=(2, 2)),
            whole=SplitConfig(starts=4, tries=6, sweeps=150, generations=(2, 2)),
            native=True,
            extra_starts=14,
            thinning_rounds=3,
        ),
    ),
}
PLAIN = replace(PRESETS["fast"], name=None, sweeps=0, thorough=PRESETS["eco"].thorough)
"""For a named backend without a preset."""
QUICKEST = replace(
    PRESETS["fast"],
    work=0,
    lower_work=0,
    flat_work=0,
    sweeps=0,
    placement=SplitConfig(),
    volume=10,
    time_work=0.4,
)
"""The first mapping within a time limit."""
CHEAP_CYCLES = Cycles(rounds=1, width=1)
"""For methods whose worth is their speed."""

LADDER = [
    SplitConfig(tiny_cuts=1),
    SplitConfig(sweeps=20, tiny_cuts=2),
    SplitConfig(sweeps=45, tiny_cuts=3),
    SplitConfig(tries=3, sweeps=45),
    SplitConfig(starts=2, tries=2, sweeps=40),
    SplitConfig(starts=2, tries=4, sweeps=60),
    SplitConfig(starts=2, tries=6, sweeps=90, generations=(2,)),
    SplitConfig(starts=4, tries=6, sweeps=90, generations=(2, 2)),
    SplitConfig(starts=8, tries=8, sweeps=100, generations=(4, 2, 2)),
    SplitConfig(starts=10, tries=9, sweeps=150, generations=(6, 4, 2, 2), flow_starts=2),
    SplitConfig(starts=16, tries=12, sweeps=200, generations=(8, 4, 4, 2, 2), flow_starts=4),
]
"""A split takes the highest rung that its part of the preset's work pays for."""

# Traits of a graph
TRAIT_VERTICES = 500  # with fewer, degrees and growth say too little, and it counts as a mesh
SKEWED = 0.8  # standard deviation of the degrees over their mean; a mesh's is well below
EXPANDING = 3.0  # growth of a ball by one hop; a mesh's is below 2
BALL = 2000  # vertices over which growth is measured; smaller balls grow fast in any graph
LATTICE = 0.6  # mean degree over the largest; in a grid only the boundary has fewer
EDGE_SAMPLES = 1000  # edges whose span is measured; enough for a share to a few per cent
FITS_CACHE = 10_000  # vertices, below which their numbering does not affect speed
RENUMBERED_SIZE = 2_000_000  # past it a mesh is renumbered by cells, since a walk takes one thread
SQUARE_SAMPLES = 100  # edges that tell a grid; with fewer, its boundary might pass for all of it
ON_SQUARES = 0.9  # share of a grid's edges that lie on a square; about half of simplices' do
LONG_EDGE = 0.1  # share of all numbers that an edge spans, past which it is sure to miss the cache
SCATTERED = 0.25  # share of such edges from which a mesh is renumbered

# The model of work, fitted to measured times
WORK_PER_BLOCK, WORK_PER_CALL = 3000, 5000  # of METIS, beside the size of its graph
WORK_PER_COARSENING, WORK_PER_MOVE = 0.35, 0.5  # for a unit of size; for one offer of annealing
WORK_PER_FLOW_START = 30  # plain runs of METIS
BORDER_WORK = 4  # times the work of copying a vertex into its region, for annealing it on a border
FM_SWEEPS = 10  # sweeps that take as long as the local search after them
MESH_BORDER = 3.5, 0.4  # a mesh's share of border vertices is a × (blocks / vertices) ** b
NETWORK_BORDER = 6  # units of a network's size for each offer, since nearly all is border
BLOCK_CREDIT, SMALL_CREDIT = 0.5, 30_000  # share of the blocks' work, and work, that a call earns
CREDITED_BLOCKS = 2000  # more earn no further tries, since each would take seconds
# Without METIS, the first of these that is installed makes the tries. Each has the time of one try,
# in those of METIS, and makes as many times fewer.
STAND_INS = {
    "scotch:default": 1,
    "kaffpa:fast": 3,
    "kaminpar:fast": 3,
    "mtkahypar:deterministic-fast": 6,
}
TRIES_WORK = 2.0  # V-cycles' worth, at most; with many blocks tries are dear and all much alike
SHARE_POWER = 0.8  # of a level's share of J, for its share of work; gains level off with effort

# Coarsening
TWIN_SHARE = 0.03  # of a capacity, at most, for merged twins; heavier ones could hardly move
TWINS_WORTH = 0.95  # share of the vertices that may be left, or merging does not pay for its copy
SPREAD_STALL = 0.95  # share of a spread graph's vertices, past which a level is not worth making
INITIAL_SIZE = 100  # vertices a block for initial partitions; a grid has few flat cuts with fewer
LEAN_SIZE = 40  # the same in a lean search of any other mesh, which gains from the further levels
LARGE = 45_000  # vertices; a much larger mesh is coarsened once, and all starts share that
# From this mean degree on, a plain partition by fast shares such a copy.
DENSE, DENSE_LARGE = 8, 4000
SHARED_MARGIN = 2  # times its target that such a copy may keep, as a level shrinks at least so much

# Initial partitions and their refinement
TINY = 256  # vertices, on which a backend is quicker than the call to it
LEAST_SLACK = 0.02  # ε; with less METIS scatters vertices, and annealing takes the excess back
WIDEST_GAP = 10  # octaves between edge weights; a thousand edges seldom compete with a single one
LIGHT_SHARE = 0.1  # of the edges, at least, below such a gap; fewer are noise, and not the cut
TINY_BLOCK = 12  # vertices; with fewer, no border can move without overloading a block
SMALL_BLOCK = 40  # vertices; with fewer, a full block may not recover from annealing
SURVIVORS = 3  # one try in this many goes on to the next level; the ranking is rough until then
SWEEPS_PER_PROPAGATION = 3  # of annealing, that take as long as one of label propagation
PROPAGATED_SIZE = 50_000  # of a network, from which label propagation is quicker than FM alone
PATIENCE = 25  # moves of FM past its best point, at most; few searches come back from further
# A lean search stops after so many arcs, as dense graphs gain less, but not within so many moves.
PATIENCE_ARCS, LEAST_PATIENCE = 150, 6
FINAL_ROUNDS = 2  # of FM on a whole mapping; a third gains next to nothing
MULTICONSTRAINT_SWEEPS = 20  # to trade clusters after a split by the sum of all weights
SWAP_SWEEPS, SWAP_OFFERS = 10, 20  # at least; and for a vertex in each, about one for each step
SWAP_WORK = 2_000_000  # arcs looked at in a sweep, at most, which bounds dense graphs' time
PLACEMENT_SWEEPS, PLACEMENT_HEAT = 100, 0.3  # for blocks on PEs, whose first order melts
FEW_RANKS = 4096  # up to which swaps on an uneven tree are quick enough to be the default
TINY_RANKS = 128  # up to which hot swaps are that on any tree; with more they only melt the order
TINY_CYCLES = Cycles(
    rounds=3, sweeps=200, heats=(0.4, 0.15)
)  # they get past the optima that stop a split

# Lattices of ranks
LATTICE_DEGREES = 16  # distinct ones at most; a stencil has one for each kind of boundary
LATTICE_AXES = 8  # at most, since a periodic side of four counts as two
STENCIL_POINTS = 80  # neighbours with all diagonals in four dimensions; more are rows and columns
BOX_SAMPLES = 200_000  # arcs that weigh the axes, which is enough for a few parts in a thousand
BOX_CHAINS = 50  # best nestings that go on to the next level; lower levels seldom turn the order
SEARCHED_LATTICE = 20_000  # ranks; on more, a search is slow and loses to near-boxes anyway
RANK_WORK = 300_000  # size, past which sweeps fall by its root; each then gains less for its time
RAGGED = 0.01  # share of the uncut weight that is lost for each way in which a near-box is uneven

# The lower levels as one split
JOINT_PES = 128  # at most, since its work grows faster with its blocks than that of two splits
JOINT_SWEEPS = 20  # at least, to mend what bisection leaves

# Recursive bisection
BISECTION_WORK = 3  # times that of the direct split alone
BISECTION_SMALL = 8 * TINY  # vertices, up to which half the starts do as well
MANY_BLOCKS = 64  # past which a direct split is too slow to try more than once

# Constraints
LEAST = 0.5  # of its share, the default floor of a block; a lighter one leaves its core mostly idle
LINK_ORDERS = 8  # in which sets of fixed vertices try to find their paths before it is an error
RECONNECT_TRIES, RECONNECT_PATIENCE = 40, 4  # at most, and without progress; balance may not exist
RECONNECT_PROGRESS = 0.98  # share of the overload that a try must get below to count as progress
LANDMARKS = 16  # for a cut through several weights; some pair of them is within a few per cent
HALVING_TRIES = 5  # each with other landmarks; a thin slice is seldom halved at the first
SLICING_TRIES = 2  # of the whole graph, since an early cut may leave a part that cannot be halved
SANDWICH_TRIES = 24  # of the best such cuts, that are made connected; many fall into pieces
EJECTING_SIZE = 48  # vertices a block, up to which ejection chains are tried; they cost its square
RECONNECT_SWEEPS = 30  # at least, since excess leaves connected blocks only by annealing
ISLAND = 0.2  # of a capacity; a lighter piece is a stray, and a block at its floor is heavier
STRAYS_WORTH = 0.01  # of J, to be rid of the pieces that tight balance leaves in a mesh
FINE_GRAIN = 0.05  # of a capacity; vertices as light as that can be traded until all blocks fit
COMPACT_SLACK = 2  # times ε that fewer children must have spare, so that lower splits keep room

# The other objectives
OWN_VOLUME = 4  # times fewer sweeps for a backend's own result, which needs little
RIVAL_RUNS = 2  # from one start, of which the better is kept
RIVALS_SIZE = 1_000_000  # past which there is one run, since two would end all but alike
TIME_CREDIT = 100_000  # size that a call earns beside its graph's, so that small ones are searched
TIME_PE_CREDIT = 300  # the same for each PE, whose prices take time in every sweep
ARCS_AN_OFFER, MESSAGE_OFFERS = 3, 3  # a sent vertex's arcs that take an offer's time; a price's
ROUTES_AN_OFFER = 8  # that a swap looks up in the time of one offer
TIME_LEAST_SWEEPS = 5  # on a level, so that prices can settle
PROFILES_AGREE = 0.8  # share of their traffic that is alike; inputs of one fixed grid share more
BLIND_SHARE = 0.1  # of a run, in collectives among unknown ranks; with less, no order loses much
ALL_ORDERS = 8  # PEs or GPUs of a node up to which all orders are tried; nine have 362,880
WORTH_REMAPPING = 0.03  # share of a step; a smaller saving is lost in the noise of a real machine

# Migration
HIGHEST_PRICE = 1.0  # a vertex's tie over its edges; past that no more stays, and borders freeze
DEAREST = 1e6  # times that, in the last local search; with more, rounding would hide the edges
JUMPING_SIZE = 100  # vertices a block, up to which they may jump; finer ones would be confetti
MOVING_CALM = 0.3  # share of such a level's sweeps before jumps, in which its pressures settle
FRESH_LEAD = 0.03  # of the objective on the coarsest level, which is worth mapping all of it afresh
FRESH_CHANCE = 0.15  # how far behind there it may be on a small graph, where mapping it is cheap
# Ties over edges at which the coarsest level is also settled first: one at which borders flow
# freely, and one at which little more than the least moves while they still can.
DETOURS = 0.012, 0.15
DETOUR_APART = 2  # times the price itself, within which a detour would find nothing new
SMALL_MOVING = 200_000  # size below which cuts vary by several per cent, and more tries are cheap
SMALL_FINALISTS = 3  # of those tries, at least, that are carried up to the finest level
SMALL_CROSSING_SWEEPS = 60  # in the V-cycles that cross the best of those with each of the others
WASTED_TIES = 0.1  # over the cost of the edges; if no more can be saved, bare shedding cuts more
NEAREST_RECEIVERS = 2000  # blocks with room, up to which each sender sorts them by their distance
LIMIT_FIRST_PRICE = 2.0  # times the old cut over all data; about 1.5 times the least then moves
LIMIT_TRIES = 5  # prices that are tried for a limit on migration
LIMIT_USED = 0.88  # share of that limit, from which another price would gain less than noise
LIMIT_RISE = 2  # the least that the price rises by, as a factor, until one has kept the limit
LIMIT_STEP = 8  # the most that one try changes the price by, as a factor
WORTH_MOVING = 0.05  # of the objective; a balanced start is not given up for less

# Time limits
LIKENESS_TIME = 0.4  # share of it for the strategy, where an objective goes on with its own loss
PRESET_GROWTH = 6  # about how many times as long each preset takes as the one before
REPEAT_MARGIN = 1.3  # times the last attempt's seconds that must be left for another

# Graphs that are spread over MPI ranks
GATHERED = 2**20  # edges or vertices; up to this many, one rank is as quick and has the memory
BYTES_GATHERED = 200  # that mapping takes at its peak, for each vertex and edge
COARSE_PART = 8  # the coarse graph is this much smaller than a rank's part, so memory scales
COARSE_EDGES = 20_000, 1_000_000  # but large enough to map well, and small enough to gather
COARSE_VERTICES = 20  # a PE, at least, so that it can be balanced
SPREAD_MOVING_SIZE = 50  # the same in rebalancing, where clusters must also be few enough to move
SPREAD_UNSHRUNK = 8  # times the wanted size, past which old blocks have kept a graph from shrinking
SPREAD_PES = 6  # past which effort falls by the root of the PEs, as the borders grow by that
BORDER_TURNS = 3  # of each rank to pass excess along borders, before vertices may jump
CONNECTED_LAYOUTS = 3  # at least, for connected blocks, whose vertices on a seam cannot move
WHOLE_BLOCK = 1.3  # times a rank's share of the vertices, up to which an old block goes to one rank
SCATTERED_HOMES = 0.15  # of the arcs between ranks, past which ghosts outweigh a rank's own rows
TORN_BLOCKS = 0.01  # the same within old blocks, past which clusters would come out scattered
SCATTERED_BLOCKS = 0.3  # the same between old blocks, past which a fresh mapping may well win
MORE_LAYOUTS = 2  # at most, one for each doubling of the ranks, since that brings more seams
LATTICE_PATIENCE = 4  # times the sweeps, at most; ranks make no boxes, and borders flatten slowly
SEAM_PRICE = 4  # times an edge, for a seam along a border or an earlier seam, which stay unrefined

# Co-partitioning
COUPLING_WEIGHT = 4  # cut edges, for an interedge; all other ranks idle while those few exchange

# ENHANCE, where moving counts
CAP_SLACKS = 0, 0.005, 0.03  # above the even cost of a node, for the first caps; the cut may gain
CAP_WAYS = 0.2, 0.6  # of the way from there to the slowest node's, for more; less then moves
CAP_ROUNDS = 4  # each halves the gaps beside the best cap; the total is flat near its least
CAP_HALVINGS = 16  # to find the cap that a limit on moves allows, to about a vertex
CAP_FINALISTS = 2  # partitions that the paper's passes finish, since those can change their order
LIMITED_TIE = 1.0  # edges that a move costs at first under a limit, so that none is wasted
TIE_STEP = 5  # by which that falls in each round, while the limit leaves moves to shorten the cut
