"""The figures of the search against the time of a step, and its schedule."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.tuning import cooling
from partmap.tuning.cooling import Schedule


class Shares(NamedTuple):
    """Of the effort that the preset allows one run."""

    swaps: float  # of whole ranks
    coarse: float  # all coarse levels together
    finest: float
    sweeps: float  # of the most that it allows on a level


RIVAL_SHARES = Shares(swaps=0.1, coarse=0.4, finest=0.5, sweeps=1)
# A large graph has one run. Its finest level needs more to settle, and what its coarsest gains
# in late sweeps is lost on the way up.
LONE_SHARES = Shares(swaps=0.07, coarse=0.25, finest=0.9, sweeps=0.5)

# Levelling
WORTH_LEVELLING = 0.25  # of the exchange's time; prices alone carry less load than that far enough
LEVELLING_SLACK = 0.002  # ε above the level, so that borders can still move
LEVELLING_PLAY = 0.1  # of the exchange's time, more; ranks still trade load for messages then

# The schedule
HOT, COLD = 0.45, 0.1  # in what a vertex's bytes cost on its border; a grid melts from about 1 on
EDGE_UNIT = 0.5  # of a vertex's edges, as those bytes where edges are sent
LAST_GIVE = 0.5  # vertices of excess that cost a vertex's price in the end, so that little is left
QUENCH = 2  # sweeps without any heat, in the end

# Prices
FIRST_WIDTH = 0.12  # of the soft maximum, in the exchange's time; many ranks then count
LAST_WIDTH = 0.04  # with a narrower one, prices oscillate
MEAN_WEIGHT = 0.8  # of the mean rank, beside the slowest
MESSAGE_WEIGHT = 2.0  # of a queued message, beside a rank
RECEIVER_WEIGHT = 0.5  # beside its sender; only some of a receiver's messages come after it
LEAST_HOLD = 0.05  # of that weight for a tiny message, which still has its latency
PRICE_MEMORY = 0.7  # share of a link's price that lasts to the next sweep; with less, loads swing
REBATE = 0.9  # share of the overhead that a tiny message is spared, so that it can vanish
SMALL_MESSAGE = 0.5  # of the mean size; such a message gets half of the rebate


class Plan(NamedTuple):
    schedule: Schedule
    progress: Array  # of each sweep, from 0 to 1
    load_stiffness: Array  # of each sweep, in seconds
    unit: float  # the bytes of a typical vertex


def plan(sweeps: int, unit: float, load: float, block_load: float, seconds: float) -> Plan:
    """`unit` and `load` are those of a mean vertex, and `seconds` is for a unit of load."""
    load = max(load, 1e-9)
    first_give = max(load, min(cooling.GIVE_VERTICES * load, cooling.GIVE_SHARE * block_load))
    gives = cooling.between(first_give, LAST_GIVE * load, sweeps)
    schedule = Schedule(np.linspace(HOT, COLD, sweeps), 1 / gives**2)
    load_stiffness = load * seconds / (2 * gives) ** 2
    return Plan(schedule, np.linspace(0, 1, sweeps), load_stiffness, unit)


def quench(unit: float) -> Plan:
    return Plan(cooling.quench(QUENCH), np.ones(QUENCH), np.zeros(QUENCH), unit)


def width_at(progress: float) -> float:
    return FIRST_WIDTH * (LAST_WIDTH / FIRST_WIDTH) ** progress


def remembered(prices: Array, last: Array | None) -> Array:
    return (
        prices.astype(float) if last is None else (1 - PRICE_MEMORY) * prices + PRICE_MEMORY * last
    )
