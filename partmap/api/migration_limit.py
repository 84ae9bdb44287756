"""Find the price of migration at which no more than a given amount of data moves."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from partmap.result import Result, rank
from partmap.tuning import presets

AtPrice = Callable[[float], Result]


def within_limit(
    at_price: AtPrice,
    value: Callable[[Result], Any],
    limit: float,
    price: float,
    at_leisure: AtPrice | None = None,
) -> tuple[Result, float]:
    """The result of least `value` that moves at most `limit` times the least, and its price.

    `price` is the first to try, and `at_leisure` searches for longer at the best. If none keeps the
    limit, the one that moves least is returned.
    """

    def excess(result: Result) -> float:
        return max(0, _moved(result) - limit * (result.least_migration or 0))

    def standing(entry: tuple[Result, float]) -> tuple[float, Any]:
        return rank(entry[0], (excess(entry[0]), value(entry[0])))

    found: list[tuple[Result, float]] = []
    low, high = 0.0, math.inf  # at the one too much moves, and at the other not
    for _ in range(presets.LIMIT_TRIES):
        found.append((result := at_price(price), price))
        least, moved = result.least_migration or 0, _moved(result)
        low, high = (price, high) if excess(result) else (low, price)
        if not least or (not excess(result) and moved >= presets.LIMIT_USED * limit * least):
            break
        price = _next_price(price, low, high, moved / least, limit)
    if high == math.inf:
        found.append((at_price(price * presets.DEAREST), price * presets.DEAREST))
    if at_leisure:
        price = min(found, key=standing)[1]
        found.append((at_leisure(price), price))
    return min(found, key=standing)


def _moved(result: Result) -> float:
    return float(result.migration_volume or 0)


def _next_price(price: float, low: float, high: float, moved: float, limit: float) -> float:
    """What moves beyond the least falls about as the price rises. `moved` is in times the least."""
    aim = (1 + presets.LIMIT_USED) / 2 * limit - 1
    step = (moved - 1) / aim if aim > 0 else math.inf
    least_step = presets.LIMIT_RISE if high == math.inf else 1 / presets.LIMIT_STEP
    price *= min(max(step, least_step), presets.LIMIT_STEP)
    if low < price < high:
        return price
    return math.sqrt(low * high) if low else high / presets.LIMIT_RISE
