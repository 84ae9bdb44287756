"""Find the price of migration at which no more than a given amount of data moves."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from partmap.result import Result, rank
from partmap.tuning import presets


def within_limit(
    at_price: Callable[[float], Result], value: Callable[[Result], Any], limit: float, price: float
) -> tuple[Result, float]:
    """The result of least `value` that moves at most `limit` times the least, and its price.

    `price` is the first to try. If none keeps the limit, the one that moves least is returned.
    """
    found: list[tuple[Result, float]] = []
    low, high = 0.0, math.inf  # at the one too much moves, and at the other not
    for turn in range(presets.LIMIT_TRIES):
        if turn == presets.LIMIT_TRIES - 1 and high == math.inf:
            price *= presets.DEAREST
        found.append((result := at_price(price), price))
        moved, allowed = _moved(result), limit * (result.least_migration or 0)
        if presets.LIMIT_USED * allowed <= moved <= allowed:
            break
        low, high = (price, high) if moved > allowed else (low, price)
        price = _next_price(price, low, high, result, allowed)

    def standing(entry: tuple[Result, float]) -> tuple[float, Any]:
        result = entry[0]
        return rank(result, (max(0, _moved(result) - allowed), value(result)))

    return min(found, key=standing)


def _moved(result: Result) -> float:
    return float(result.migration_volume or 0)


def _next_price(price: float, low: float, high: float, result: Result, allowed: float) -> float:
    """What moves beyond the least falls about as the price rises."""
    least = result.least_migration or 0
    aim = (1 + presets.LIMIT_USED) / 2 * allowed - least
    step = (_moved(result) - least) / aim if aim > 0 else math.inf
    price *= min(max(step, 1 / presets.LIMIT_STEP), presets.LIMIT_STEP)
    if low < price < high:
        return price
    return math.sqrt(low * high) if 0 < low < high < math.inf else 2 * low or high / 2
