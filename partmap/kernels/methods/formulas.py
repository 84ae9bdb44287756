"""Cost models in a form that kernels can evaluate.

A polynomial is data. Any other function is called by its address, so that one compiled kernel
serves them all, whether Numba compiled the function or it runs in Python.
"""

from __future__ import annotations

import ctypes
import functools
import math
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic, is_jitted

from partmap.checks import Array
from partmap.cost_model import Formula, Polynomial
from partmap.kernels.jit import helper

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_double), ctypes.c_int64)
_lock = threading.Lock()


class Formulas(NamedTuple):
    addresses: Array  # of each formula; 0 for a polynomial
    firsts: Array  # of each formula's terms
    exponents: Array
    coefficients: Array


def pack(formulas: Sequence[Formula], width: int) -> tuple[Formulas, list[Any]]:
    """Also return the compiled functions, which must be kept for as long as they are called."""
    empty = Polynomial(np.zeros((0, width), np.int64), np.zeros(0))
    terms = [formula if isinstance(formula, Polynomial) else empty for formula in formulas]
    with _lock:
        native = [None if isinstance(f, Polynomial) else _native(_Same(f)) for f in formulas]
    packed = Formulas(
        np.array([ctypes.cast(f, ctypes.c_void_p).value if f else 0 for f in native], np.int64),
        np.cumsum([0] + [len(p.coefficients) for p in terms]),
        np.concatenate(
            [np.pad(p.exponents, [(0, 0), (0, width - p.exponents.shape[1])]) for p in terms]
        ),
        np.concatenate([p.coefficients for p in terms]),
    )
    return packed, native


class _Same:
    """A function as a cache key. Numba freezes the globals it reads, so those count too."""

    def __init__(self, formula: Any) -> None:
        self.formula = formula
        names = getattr(getattr(formula, "__code__", None), "co_names", ())
        read = [formula.__globals__.get(name) for name in names if hasattr(formula, "__globals__")]
        read += [cell.cell_contents for cell in getattr(formula, "__closure__", None) or ()]
        self._key = (
            id(formula),
            *(v.tobytes() if isinstance(v, np.ndarray) else repr(v) for v in read),
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self._key == other._key


@functools.lru_cache(maxsize=64)
def _native(function: _Same) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _compiled(function.formula)
    except Exception:  # Numba has many ways to say that it cannot
        return _interpreted(function.formula)


def _compiled(formula: Any) -> Any:
    jitted = (
        formula
        if is_jitted(formula)
        else numba.njit(formula, error_model="numpy", boundscheck=True)
    )

    def call(pointer: Any, count: int) -> float:
        try:
            return float(jitted(numba.carray(pointer, count).copy()))
        except Exception:
            return math.nan

    compiled = numba.cfunc("float64(CPointer(float64), int64)")(call)
    callback = _CALLBACK(compiled.address)
    callback.owner = compiled  # type: ignore[attr-defined]
    return callback


def _interpreted(formula: Formula) -> Any:
    def call(pointer: Any, count: int) -> float:
        try:
            with np.errstate(all="ignore"):
                return np.asarray(formula(np.array(pointer[:count])), float).item()
        except Exception:  # the caller evaluates it again, in Python, to report why
            return math.nan

    return _CALLBACK(call)


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, address: Any, features: Any, count: Any) -> Any:
    from llvmlite import ir

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(numba.types.CPointer(numba.float64))
        kind = ir.FunctionType(ir.DoubleType(), [pointer, ir.IntType(64)])
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        data = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        return builder.call(function, [data, arguments[2]])

    return numba.float64(numba.int64, features, numba.int64), generate


@helper
def evaluate(formulas: Formulas, which: int, features: Array) -> float:
    if formulas.addresses[which]:
        return _call(formulas.addresses[which], features, len(features))
    cost = 0.0
    for term in range(formulas.firsts[which], formulas.firsts[which + 1]):
        product = formulas.coefficients[term]
        for i in range(len(features)):
            for _ in range(formulas.exponents[term, i]):
                product *= features[i]
        cost += product
    return cost
