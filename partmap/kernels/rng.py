"""Random numbers whose state is an argument, so that threads never share it."""

from __future__ import annotations

import math

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper

_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
_HALF = np.uint64(32)


def new_state(rng: np.random.Generator) -> Array:
    """Only its first entry is used. The rest keep other threads' states off its cache line."""
    return np.full(16, rng.integers(2**63), np.uint64)


@helper
def draw(state: Array) -> np.int64:
    """32 random bits, the high half of a linear congruential generator."""
    state[0] = state[0] * _MULTIPLIER + _INCREMENT
    return np.int64(state[0] >> _HALF)


@helper
def below(state: Array, stop: int) -> np.int64:
    return (draw(state) * stop) >> 32


@helper
def uniform(state: Array) -> np.float64:
    return draw(state) * 2.0**-32


@helper
def shuffle(state: Array, items: Array, start: int, stop: int) -> None:
    for i in range(start + 1, stop):
        j = start + below(state, i - start + 1)
        items[i], items[j] = items[j], items[i]


@helper
def accepts(state: Array, loss: float, temperature: float) -> bool:
    """The Metropolis rule."""
    if loss <= 0:
        return True
    # The cubic bounds exp from below, and refuses most offers without computing it.
    chance, x = float(uniform(state)), loss / temperature
    return chance * (1 + x * (1 + x * (0.5 + x / 6))) <= 1 and chance <= math.exp(-x)


@helper
def affords(state: Array, work: float, allowed: float) -> bool:
    """True so seldom that the `work` is no more than `allowed` on average."""
    return work <= allowed or float(uniform(state)) * work <= allowed
