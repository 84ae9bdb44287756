"""Rebalance for twenty steps, beside ParMETIS_V3_AdaptiveRepart and SCOTCH_graphRemap.

Every entrant starts from the same partition, and then goes on from its own results.
"""

import contextlib
import itertools
from functools import partial

import numpy as np
from common import main, parser_for, timed
from moving_loads import SCENARIOS
from records import Progress
from repartitioners import IMBALANCE, parmetis_job, scotch

import partmap as pm
from partmap.graph.arcs import tails_of

PRICES = {
    "partmap": (0.01, 0.03, 0.065, 0.2, 0.6, 1, 3, 1000),
    "partmap, limit": (1.5,),  # no price, but a multiple of the least that must move
    "ParMETIS": (1000, 10, 1, 0.001),  # itr, which is the inverse of a price
    "Scotch": (0.01, 0.1, 1),
}


def ours(price, graph, k, old):
    result, seconds = timed(pm.partition, graph, k, initial=old, migration=price, threads=1)
    return result.assignment, seconds


def limited(limit, graph, k, old):
    result, seconds = timed(pm.partition, graph, k, initial=old, migration_limit=limit, threads=1)
    return result.assignment, seconds


def afresh(_price, graph, k, _old):
    result, seconds = timed(pm.partition, graph, k, threads=1)
    return result.assignment, seconds


def measured(graph, k, old, new):
    """The cut, the weight moved, the least that had to move, and whether the blocks fit."""
    weights = graph.vertex_weights
    bound = int((1 + IMBALANCE) * -(-weights.sum() // k))
    before = np.bincount(old, weights, k)
    least = (before[:k] - bound).clip(0).sum() + before[k:].sum()
    cut = (new[tails_of(graph.xadj)] != new[graph.adjncy]).sum() / 2
    fits = np.bincount(new, weights).max() <= bound
    return [float(figure) for figure in (cut, weights[old != new].sum(), least, fits)]


def course(rebalance, price, stages, blocks):
    """The figures of each step."""
    steps = []
    for stage in stages[1:]:
        old = stage.carried(blocks)
        blocks = rebalance(price, stage.graph, stage.k, old)[0]
        steps.append(measured(stage.graph, stage.k, old, blocks))
    return steps


def trade_offs(name, size, entrants, progress):
    """A row for each entrant and price."""
    stages = list(SCENARIOS[name](size))
    first = afresh(0, stages[0].graph, stages[0].k, None)[0]
    weight = sum(stage.graph.vertex_weights.sum() for stage in stages[1:])

    def run(entrant, price):
        call = partial(course, entrants.get(entrant, afresh), price, stages, first)
        return np.array(progress.once(f"{name}/{size}/{entrant}/{price}", call)).T

    fresh = run("afresh", 0)[0]
    for entrant, price in ((e, price) for e in entrants for price in PRICES[e]):
        cut, moved, least, fits = run(entrant, price)
        yield {
            "case": name,
            "entrant": entrant,
            "price": f"{price:g}",
            "cut / fresh": cut.sum() / fresh.sum(),
            "first five": cut[:5].sum() / fresh[:5].sum(),
            "last five": cut[-5:].sum() / fresh[-5:].sum(),
            "moved, %": 100 * moved.sum() / weight,
            "moved / least": moved.sum() / least.sum(),
            "steps": len(fits),
            "unbalanced": int((fits == 0).sum()),
        }


def step_seconds(name, size, entrants, steps=3):
    """Processor seconds a step. The entrants take turns on the same old assignments."""
    first, *stages = itertools.islice(SCENARIOS[name](size), steps + 1)
    blocks, seconds = afresh(0, first.graph, first.k, None)[0], {}
    ours(0.1, first.graph, first.k, blocks)  # loads the kernels
    calls = {"afresh": partial(afresh, 0), "limit": partial(limited, 1.5)}
    calls["partmap"] = partial(ours, 0.1)
    if "ParMETIS" in entrants:
        calls = {"ParMETIS": partial(entrants["ParMETIS"], 10)} | calls
    for stage in stages:
        old = stage.carried(blocks)
        for entrant, call in calls.items():
            blocks, spent = call(stage.graph, stage.k, old)
            seconds[entrant] = seconds.get(entrant, 0) + spent / steps
    own, with_limit = seconds.pop("partmap"), seconds.pop("limit")
    ratios = {f"time / {entrant}": own / spent for entrant, spent in seconds.items()}
    return (
        {"case": name, "vertices": size, "seconds": own}
        | ratios
        | {"limit / price": with_limit / own}
    )


@contextlib.contextmanager
def installed(launcher):
    """The entrants. ParMETIS is one of them if there is a launcher for it."""
    with parmetis_job(launcher) if launcher else contextlib.nullcontext() as parmetis:
        entrants = {"partmap": ours, "partmap, limit": limited, "Scotch": scotch}
        yield entrants | ({"ParMETIS": parmetis} if launcher else {})


def cuts(arguments):
    """The cut relative to a fresh partition's / the data moved relative to the least."""
    progress = Progress(arguments.records)
    with installed(arguments.parmetis) as entrants:
        for name in arguments.cases:
            yield from trade_offs(name, arguments.size, entrants, progress)


def times(arguments):
    """The time of a step at a price of 0.1, on one thread, and that under a limit of 1.5."""
    with installed(arguments.parmetis) as entrants:
        for name, factor in itertools.product(arguments.cases, (1, 10)):
            yield step_seconds(name, factor * arguments.size, entrants)


if __name__ == "__main__":
    parser = parser_for(__doc__, needs_graphs=False)
    parser.add_argument("--size", type=int, default=100_000, help="the vertices of a mesh")
    parser.add_argument("--cases", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--parmetis", help="starts a Python that has it: 'mpiexec -n 2 python'")
    main(parser, cuts, times)
