"""The thresholds inside kernels. They are compiled in, so a change here recompiles every kernel."""

# Clustering
WINDOW = 1024  # vertices are shuffled within windows of this many, which keeps memory access local
# Vertices and mean degree, at most, after a matching that halves a grid.
PAIRED, DENSER = 0.56, 1.15

# Moves
MOST_CANDIDATES = 8  # blocks priced for one vertex; with distances each takes a pass over its links
LONGEST_WALK = 150  # vertices searched for a way round one that wants to leave a connected block
NEARBY = 64  # blocks on each side that a jump considers; close numbers tend to be close PEs
DONORS = 8  # blocks on each side that an empty one asks for a vertex, for the same reason

# Annealing
HOT, COLD = 0.18, 0.04  # in a border vertex's edge weight; from about 0.4 on, borders melt
# Heat falls by this power of the degree past 7, as dense borders melt sooner.
SPARSE, POWER = 7, 0.8
# Excess, in vertices or of a block, that costs a vertex's edges.
GIVE_VERTICES, GIVE_SHARE = 7, 0.03
ARCS_AN_OFFER, FREE_ARCS = 3, 5000  # that a sweep's moves may go over; dense graphs skip sweeps
VOLUME_HOT, VOLUME_COLD = 0.6, 0.1  # in a vertex's size
VOLUME_EDGES = 4  # what a vertex's edges are worth in that unit, for the price of excess
VOLUME_HUB = 8  # times the mean degree, past which a vertex is too dear to offer in every sweep
SWAP_STAGES = 24  # temperatures, after each of which the best mapping is remembered

# Annealing against anchors
LEAST_GIVE = 1.0  # vertices of excess that cost a vertex's edges; with fewer, clusters cannot move
STIFFNESS = 0.1, 1.0  # of that price, first and last
PRESSURE_RATE = 0.3  # of the price of excess, which a sweep adds to a pressure; more would swing
JUMP_SHARE, JUMP_DRAWS = 0.25, 3  # of the offers; and the blocks of which a jump takes the roomiest

# The model of a step
BLOCKING = 0.1  # of the wait on its second worst link, which leaves the worst one idle at times

# Swapping ranks to relieve links
LINK_WIDTH = 0.03  # of the busiest link's time, in which a link's price grows by a factor of e
LINK_BASE = 0.2  # the price of any link's time, against the soft maximum's mean of 1
LINK_HEAT = 0.5  # of a mean message's time on a link; with more, the order melts

# Fiduccia-Mattheyses search
FEW_LINKS, HUB_LINKS = 8, 12  # blocks touched, past which moves are rationed, and not followed up
ARCS_A_START, FREE_SEARCH = 60, 100_000  # arcs; past that, as in dense graphs, only gains are taken
LEAST_GAIN = 0.02  # share of all gain so far, below which a round is the last
DEEPEST = 3.0  # times its largest step; a search that has lost more rarely comes back
HOPELESS = 0.51  # share of a vertex's edge weight; a first move that loses more starts nothing

# Trading and packing
TRADE_OFFERS = 24  # cheapest vertices on each side of a border; their pairs give fine differences
TRADE_PROGRESS, TRADE_PATIENCE = 0.9, 8  # share of the excess to get below, within so many passes
PACKING_WORTH = 0.01  # of a capacity; a packing that fits no better is not worth its scattering

# Label propagation
SOFT, HARD = 1.0, 1.0  # excess that costs a vertex its edges: first in blocks, and last in vertices
NOISE = 0.7  # at first, in a vertex's edge weight over the root of its degree; it breaks ties

# Rebalancing several weights. A stage counts a share of its slack as excess, so that full blocks
# make way, and may let vertices jump. Each is more drastic than the last.
STAGES = (0.0, False), (0.3, False), (0.0, True), (1.0, False), (1.0, True), (3.0, True)
PASSES, MOST_TARGETS = 12, 128  # in a stage, and blocks priced for a jump; both bound the time
