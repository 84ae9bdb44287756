"""The presets against other mappers, and on large graphs."""

from common import PRESETS, main, parser_for, read, sweep
from families import scrambled_grid

import partmap as pm


def rivals(presets):
    return [f"{mapper}:{preset}" for preset in presets for mapper in ("partmap", "sharedmap")]


def mappers(arguments):
    """The benchmark set on 4:8:6, relative to SharedMap strong."""
    entrants = [*rivals(PRESETS), "kahip-mapping:eco", "scotch-mapping:quality"]
    yield from sweep(arguments, read(arguments), ["4:8:6"], entrants, seeds=3)


def backends(arguments):
    """Each backend as a plain multisection and under fast, on the benchmark set and 4:8:6."""
    names = "metis", "scotch", "kaffpa:fast", "mtkahypar:default"
    entrants = [*names, *(f"fast+{name}" for name in names)]
    yield from sweep(arguments, read(arguments), ["4:8:6"], entrants)


def large(arguments):
    """Graphs of half a million to thirty million edges on 4:8:6."""
    graphs = read(arguments, ["mdual"]) | {"100³, scrambled": scrambled_grid([100] * 3)}
    graphs |= {"Kronecker 18": pm.generate.kronecker(18), "215³": pm.generate.grid([215] * 3)}
    yield from sweep(arguments, graphs, ["4:8:6"], rivals(["fast", "eco"]))


if __name__ == "__main__":
    main(parser_for(__doc__), mappers, backends, large)
