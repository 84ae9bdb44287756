"""The version of PT-Scotch, for ``partmap backends``."""

from partmap.mpi import backends


def version() -> str:
    return backends.describe("ptscotch")["version"]
