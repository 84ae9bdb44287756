"""The limits and defaults for compiled programs. It loads no NumPy, so that they start quickly."""

PRESET = "fast"  # the program waits for the answer
LEAST = 0.9  # of a part's share; METIS's lightest has about 0.97, and solvers count on that
LIBERTY = 1.1  # times the bound; a real answer with a heavier part is not worth its smaller cut
MIN_VERTICES = 2000  # below this METIS takes a millisecond, and its callers make thousands of calls
MAX_EDGES = 10**8  # that are brought to one process; they take about 20 GB, and minutes
DEADLINE = 600.0  # seconds for a call; enough for MAX_EDGES, or to compile the kernels first
MIGRATION = 0.1  # the C interface's price of moving data, in edge weight, if it is given none

IDLE = 30.0  # seconds without a question, after which the helper gives its memory back
LOOK = 0.25  # seconds between the helper's looks at whether its programs still run
STORED_ANSWERS = 2**30  # bytes that a helper keeps on disk, for ranks that ask late
STALE_FOLDER = 30 * 86_400.0  # seconds, after which the folder of a run that crashed is removed
