"""Read figures that are typed with units, such as ``100Gbit/s`` or ``1.3us``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from partmap.checks import Array, read_only, real_number
from partmap.errors import InputError

Figure = float | str
Figures = Figure | Sequence[Figure] | Array

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_PREFIXES |= {"Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
_AMOUNTS = {"B": 1, "byte": 1, "bytes": 1, "Byte": 1, "b": 1 / 8, "bit": 1 / 8, "bits": 1 / 8}
# Case matters: a Gb is an eighth of a GB.
BYTES = {
    p + name: scale * size for p, scale in _PREFIXES.items() for name, size in _AMOUNTS.items()
}
BYTES_A_SECOND = {name + per: size for name, size in BYTES.items() for per in ("/s", "ps")}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_EXAMPLES = {"B": "40 or 40B", "B/s": "12.5GB/s or 100Gbit/s", "s": "1.3us or 200ns"}
_LARGEST = 1e30  # so that products of figures stay finite


def figure(value: Any, name: str, units: dict[str, float], *, positive: bool = False) -> float:
    """A number in the base unit, from that or from text with one of `units`."""
    if isinstance(value, str):
        found = re.fullmatch(
            r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*", value[:99]
        )
        if len(value) > 99 or not found or (found[2] and found[2] not in units):
            example = _EXAMPLES[next(iter(units))]
            raise InputError(
                f"{name} must be a number with a unit such as {example}, not {value!r}"
            )
        value = float(found[1]) * units.get(found[2], 1)
    number = real_number(value, name, positive=positive)
    if number > _LARGEST or (positive and number < 1 / _LARGEST):
        raise InputError(f"{name} is {number:g}, which no machine has")
    return number


def figures(
    values: Figures, name: str, units: dict[str, float], counts: Sequence[int], positive: bool
) -> Array:
    """One figure for each level, from a list or from text with colons or commas."""
    listed: Any = re.split("[:,]", values) if isinstance(values, str) else values
    listed = list(listed) if isinstance(listed, Sequence) or np.ndim(listed) else [listed]
    if len(listed) not in counts:
        wanted = " or ".join(map(str, counts))
        raise InputError(f"the machine needs {wanted} {name}, innermost first, not {len(listed)}")
    each = [figure(v, f"{name}[{i}]", units, positive=positive) for i, v in enumerate(listed)]
    return read_only(np.array(each))


def shown(value: float, unit: str) -> str:
    """With the prefix that leaves one to three digits, in plain ASCII."""
    scales = (
        {"G": 1e9, "M": 1e6, "k": 1e3, "": 1}
        if "B" in unit
        else {"": 1, "m": 1e-3, "u": 1e-6, "n": 1e-9}
    )
    prefix = next((p for p, scale in scales.items() if value >= 0.9995 * scale), list(scales)[-1])
    return f"{value / scales[prefix]:.3g} {prefix}{unit}"
