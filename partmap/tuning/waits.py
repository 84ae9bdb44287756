"""How the processes of a node wait for the one that compiles a kernel. All are in seconds."""

HEAD_START = 0.3  # of a process that has compiled already: it has the compiler and helpers loaded
LOCK_POLL = 0.05  # between looks at the lock; short beside the second that a kernel takes
LONGEST_COMPILE = 120.0  # no kernel takes a tenth of it, so by then the lock's holder is suspended
