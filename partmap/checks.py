"""Checks of users' numbers and arrays, made once on the way in."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from partmap.errors import InputError

Array = NDArray[Any]
Place = Callable[[int], str]
"""Names the place of an array's i-th entry, for error messages."""

MAX_VERTICES = 2**31 - 2
MAX_EDGES = 2**40
MAX_PES = 2**24
MAX_LEVELS = 32
MAX_WEIGHT = 1e250  # leaves room to add weights up and multiply them by distances


def whole_number(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, past the limit of {most:,}")
    return int(value)


def real_number(value: Any, name: str, *, positive: bool = False) -> float:
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{name} is too large for a floating-point number")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if float(value) < 0 or (positive and value == 0):
        raise InputError(f"{name} must be {'above 0' if positive else '0 or more'}, not {value}")
    return float(value)


def seconds_or_none(value: Any, name: str) -> float | None:
    return None if value is None else real_number(value, name, positive=True)


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")
    return value


def number_array(values: ArrayLike, name: str) -> Array:
    """Return `values` as an integer or floating-point array."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a regular array of numbers") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {array.dtype}")
    return array.astype(np.int64) if array.dtype.kind == "b" else array


def id_array(
    values: ArrayLike, name: str, stop: int, *, start: int = 0, place: Place | None = None
) -> Array:
    """Return `values` as a flat integer array with entries in ``range(start, stop)``."""
    array = number_array(values, name)
    if array.ndim != 1:
        raise InputError(f"{name} must have one dimension, not shape {array.shape}")
    if array.dtype.kind == "f" or (array.size and (array.min() < start or array.max() >= stop)):
        bad = np.flatnonzero((array != np.floor(array)) | (array < start) | (array >= stop))
        if bad.size:
            where = place(int(bad[0])) if place else f"{name}[{bad[0]}]"
            raise InputError(
                f"{where} is {array[bad[0]]}, out of range: it must be a whole number "
                f"from {start} to {stop - 1}"
            )
    return array if array.dtype.kind == "i" else array.astype(np.int64)


def block_array(values: ArrayLike, name: str, n: int, k: int, *, start: int = 0) -> Array:
    """Return a fresh int32 array with one block for each of `n` vertices."""
    array = id_array(values, name, k, start=start)
    if len(array) != n:
        raise InputError(f"{name} has {len(array)} entries, but the graph has {n} vertices")
    return array.astype(np.int32)


def weight_array(values: ArrayLike, name: str, size: int, place: Place | None = None) -> Array:
    """Return fresh weights: int64 if all are whole and fit, else float64."""
    array = number_array(values, name)
    if array.ndim == 0 or len(array) != size:
        raise InputError(f"{name} must have {size} entries, not shape {array.shape}")
    if array.size == 0:
        return array.astype(np.int64)
    lightest, heaviest = array.min().item(), array.max().item()
    if not (lightest >= 0 and heaviest <= MAX_WEIGHT):
        bad = tuple(np.argwhere(~((array >= 0) & (array.astype(float) <= MAX_WEIGHT)))[0])
        where = place(int(bad[0])) if place else f"{name}[{', '.join(map(str, bad))}]"
        raise InputError(
            f"{where} is {array[bad]}; it must not be negative, NaN or above {MAX_WEIGHT:g}"
        )
    whole = array.dtype.kind != "f" or bool((array == np.floor(array)).all())
    return array.astype(np.int64 if whole and heaviest < 2**63 else np.float64, order="C")


def share_array(values: ArrayLike, name: str, size: int, *, zero: bool = False) -> Array:
    """Return speeds or target weights as float64; `zero` allows some, but not all, to be 0."""
    array = weight_array(values, name, size).astype(np.float64)
    if array.ndim != 1:
        raise InputError(f"{name} must have one dimension, not shape {array.shape}")
    if not (array.any() if zero else array.all()):
        raise InputError(f"{name}[{int(array.argmin())}] is zero; it must be above 0")
    return array


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def first_true(mask: Array) -> int | None:
    """The flat index of the first true entry, if there is one."""
    return int(mask.argmax()) if mask.any() else None
