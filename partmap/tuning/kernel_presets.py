"""The thresholds inside kernels. They are compiled in, so a change here recompiles every kernel."""

# Clustering
WINDOW = 1024  # vertices are shuffled within windows of this many, which keeps memory access local
STEM_EDGES = 2  # to others than its leaves, at most; then it is as cheap to move as they are
CLUSTERING_ROUNDS = 6  # of a large graph; with fewer, too many neighbours choose at the same time
TIE_BREAK = 0.01  # share of a cluster's rating that is random
LEAST_TABLE = 128  # keys that a vertex's hash table has room for; it is sparse, and fits the cache
# Vertices and mean degree, at most, after a matching that halves a grid.
PAIRED, DENSER = 0.56, 1.15

# Renumbering a large mesh
CELL = 1000  # vertices; their rows fit into a core's own cache, and most neighbours are among them
CELL_RADIUS = 200  # hops, at most; what is further from any seed is a path, and gains little
RECENT = 4096  # vertices that a piece remembers having reached; a power of two

# Moves
FIRST_LINKS = 4  # that a vertex of high degree has room for at first; they fill a cache line
MOST_CANDIDATES = 8  # blocks priced for one vertex; with distances each takes a pass over its links
LONGEST_WALK = 150  # vertices searched for a way round one that wants to leave a connected block
NEARBY = 64  # blocks on each side that a jump considers; close numbers tend to be close PEs
DONORS = 8  # blocks on each side that an empty one asks for a vertex, for the same reason

# Annealing
SWEEPS_A_PRUNING = 4  # of the border's list; a vertex that has left is quickly passed over
# Times the mean degree, past which a rank is offered for a swap only now and then. Offers lead to
# a partner's place, so one that talks to all would be in most of them.
SWAP_HUB = 8
SWAP_STAGES = 24  # temperatures, after each of which the best mapping is remembered

# Annealing against anchors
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

# Rebalancing
BULK_ROUNDS = 4  # in which all excess crosses one border; what is left then seldom has room nearby
MOST_STALLS = 24  # rounds without progress; few graphs have a block that far from any with room

# Trading and packing
TRADE_OFFERS = 24  # cheapest vertices on each side of a border; their pairs give fine differences
TRADE_PROGRESS, TRADE_PATIENCE = 0.9, 8  # share of the excess to get below, within so many passes
PACKING_WORTH = 0.01  # of a capacity; a packing that fits no better is not worth its scattering

# Label propagation
PROPAGATION_ROUNDS = 3  # in a sweep of a large graph; with fewer, neighbours swap blocks in vain

# Rebalancing several weights. A stage counts a share of its slack as excess, so that full blocks
# make way, and may let vertices jump. Each is more drastic than the last.
STAGES = (0.0, False), (0.3, False), (0.0, True), (1.0, False), (1.0, True), (3.0, True)
PASSES, MOST_TARGETS = 12, 128  # in a stage, and blocks priced for a jump; both bound the time
