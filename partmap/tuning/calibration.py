"""The sizes and limits of `partmap calibrate`."""

SIZES = [2**power for power in range(8, 21)]  # bytes; halos mostly lie in this range
TINY = 8  # bytes; such a message costs its overhead and latency alone
BURST = 64  # tiny messages at once, so that one latency is nothing beside their overheads
LINK_BYTES = 2**20  # in a message that loads a link; its latency then counts for under 1%
MOST_LINK_BYTES = 2**25  # on one link in an exchange; at 1 Gbit/s, all trials then take 2 s
LEAST_LINK_SHARE = 0.1  # of a loaded exchange; below that, the link's part is lost in noise
TRIAL_BYTES, MOST_REPEATS = 2**20, 50  # in a trial; it then lasts far longer than a clock's tick

# Finding switches
SURVEY_SECONDS = 25.0  # for all pairs of nodes, so that the whole stays under a minute
LEAST_STEP = 0.04  # of the latency; a switch more adds 100 ns or so to 1 or 2 µs
NOISE_STEPS = 4  # times the noise; chance seldom leaves such a gap
LEAST_AGREEMENT = 0.9  # of the pairs within groups and of those between, for a level to be kept
SURE_AGREEMENT = 0.99


def repeats(size: int, messages: int) -> int:
    return max(1, min(MOST_REPEATS // messages, TRIAL_BYTES // size))
