"""Fit a cost model to measurements."""

from __future__ import annotations

import itertools
import math

import numpy as np

from partmap.checks import Array, whole_number
from partmap.cost_model import CostModel, Polynomial
from partmap.errors import InputError
from partmap.io.measurements import COMMUNICATION, Samples, read_measurements
from partmap.io.text.source import PathLike


def fit(path: PathLike, degree: int = 1, *, communication_degree: int = 1) -> CostModel:
    """Fit a polynomial for each type of node, and one for communication, by least squares.

    No coefficient is negative, so that more work never costs less, or less than nothing.

    Parameters
    ----------
    path : path
        A table with the columns ``node_type``, one for each feature, and ``seconds``. Rows of the
        type ``communication`` time the cut edges. A row leaves features of the other kind empty.
    degree, communication_degree : int

    Returns
    -------
    CostModel
        With one node of each type; `CostModel.on` gives it a machine's. `r_squared` tells how
        well it fits.
    """
    groups = read_measurements(path)
    degrees = (
        whole_number(degree, "degree", 1, 20),
        whole_number(communication_degree, "degree", 1, 20),
    )
    fits = {
        name: _fit(f"{path}: {name}", group, degrees[name == COMMUNICATION])
        for name, group in groups.items()
    }
    types = tuple(name for name in groups if name != COMMUNICATION)
    silent = Polynomial.of({(1,): 0.0}, COMMUNICATION)
    return CostModel(
        tuple(fits[name][0] for name in types),
        np.arange(len(types)),
        np.ones(len(types)),
        fits[COMMUNICATION][0] if COMMUNICATION in fits else silent,
        type_names=types,
        feature_names=groups[types[0]].names,
        edge_feature_names=groups[COMMUNICATION].names if COMMUNICATION in groups else (),
        r_squared={name: r_squared for name, (_, r_squared) in fits.items()},
    )


def _fit(name: str, samples: Samples, degree: int) -> tuple[Polynomial, float]:
    from scipy.optimize import nnls

    count, width = samples.features.shape
    if count < (terms := math.comb(width + degree, degree)):
        raise InputError(
            f"{name} has {count} measurements, but degree {degree} in {width} features has "
            f"{terms} terms; measure more, or lower the degree"
        )
    choices = itertools.combinations_with_replacement(range(width + 1), degree)
    exponents = np.array([np.bincount(choice, minlength=width + 1)[1:] for choice in choices])
    # Features are scaled to 1 first, or high powers would swamp the rest.
    scales = np.where(samples.features.any(axis=0), samples.features.max(axis=0), 1)
    design = ((samples.features / scales)[:, None] ** exponents).prod(axis=2)
    coefficients = nnls(design, samples.seconds, maxiter=100 * terms)[0]
    coefficients[coefficients < 1e-12 * coefficients.max()] = 0  # rounding, and no measured cost
    polynomial = Polynomial(exponents, coefficients / (scales**exponents).prod(axis=1))
    return polynomial, _r_squared(samples.seconds, design @ coefficients)


def _r_squared(measured: Array, predicted: Array) -> float:
    spread = ((measured - measured.mean()) ** 2).sum()
    return float(1 - ((measured - predicted) ** 2).sum() / spread) if np.ptp(measured) else 1.0
