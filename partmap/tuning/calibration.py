"""The sizes and limits of `partmap calibrate`."""

SIZES = [2**power for power in range(8, 21)]  # bytes; halos mostly lie in this range
BEND = 0.1  # error of a straight line between two sizes, from which more sizes are measured there
FINEST_GAP = 0.02  # between two sizes, as a share of them
MOST_SIZES = 80  # so that noise cannot keep the search going
PASSES_SECONDS = 10.0  # over all sizes; on a shared machine, times change for seconds on end
FIRST_WORD = 3.0  # seconds in which rank 0 may tell of a fault that all ranks have
STEADY = 0.01  # if the first two passes differ by less at every size, they are enough
TINY = 8  # bytes; such a message costs its overhead and latency alone
BURST = 64  # tiny messages at once, so that one latency is nothing beside their overheads
LINK_BYTES = 2**20  # in a message that loads a link; its latency then counts for under 1%
MOST_LINK_BYTES = 2**25  # on one link in an exchange; at 1 Gbit/s, all trials then take 2 s
LEAST_SHARE = 0.1  # of a large exchange's time; a part that is smaller is lost in noise
LEAST_OWN_SHARE = 0.75  # of a pair's time; ranks that share a core would pass for shared memory
TRIAL_BYTES, MOST_REPEATS = 2**20, 50  # in a trial; it then lasts far longer than a clock's tick

# Finding switches
SURVEY_SECONDS = 25.0  # for all pairs of nodes, so that the whole stays under a minute
LEAST_STEP = 0.04  # of the latency; a switch more adds 100 ns or so to 1 or 2 µs
NOISE_STEPS = 4  # times the noise; chance seldom leaves such a gap
LEAST_AGREEMENT = 0.9  # of the pairs within groups and of those between, for a level to be kept
SURE_AGREEMENT = 0.99


def repeats(size: int, messages: int) -> int:
    return max(1, min(MOST_REPEATS // messages, TRIAL_BYTES // size))
