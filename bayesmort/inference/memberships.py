"""The probability that each series belongs to each cluster, from a mixture of the series' own Lee-Carter curves.

A fuzzy model's weights place each series between curves that are held where a first estimate put them, and national
counts make any place certain. Here a series' curve is its cluster's plus its own departure, and both are unknown.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.fft import dct

from bayesmort._dimensions import DRAW_DIMS, SERIES_DIMS
from bayesmort._errors import BayesmortError
from bayesmort.backends.arrays import NUMPY
from bayesmort.inference.mixture import CurveMixture
from bayesmort.inference.point.pilot import pilot, separate_lee_carter
from bayesmort.modelling.structure.predictor import Structure

# Curves are compared by their slowest cosines. The quicker ones hold single bad winters, which neighbours share.
_COSINES, _FEWEST_POINTS = 6, 3


class OwnCurves(NamedTuple):
    """Each series' age pattern, or the shape of its trend, (series, point) where all series have data."""

    along: str
    labels: np.ndarray
    values: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, structure: Structure) -> "OwnCurves":
        separate, by_age = separate_lee_carter(structure), any(term.age.mixed for term in structure.terms)
        grid, found = separate.grid, pilot(separate)
        used = grid.mask & ~separate.passing
        expected = used * grid.exposure * separate.rates(separate.fitted_predictor(NUMPY, found))
        misfit = NUMPY.sum((used * grid.deaths - expected) ** 2 / (expected + ~used), (2, 3)) / NUMPY.sum(used, (2, 3))
        information = expected / np.maximum(misfit, 1)
        if by_age:
            along, labels, values, information = "age", grid.ages, found["beta"], found["kappa"] ** 2 @ information.mT
        else:
            along, labels, values, information = "year", grid.years, found["kappa"], found["beta"] ** 2 @ information
        values, information = values.reshape(-1, len(labels)), information.reshape(-1, len(labels))
        common = (information > 0).all(axis=0)
        if common.sum() < _FEWEST_POINTS:
            raise BayesmortError(
                f"The series have under {_FEWEST_POINTS} {along}s in common, so {structure.spec.name} cannot tell "
                "which are alike. Select series that overlap, with data.sel, or give memberships=."
            )
        values, information = values[:, common], information[:, common]
        if by_age:
            sizes = values.sum(axis=1, keepdims=True)
        else:
            # The age factor takes up a trend's speed.
            values = values - values.mean(axis=1, keepdims=True)
            sizes = np.linalg.norm(values, axis=1, keepdims=True)
        sizes = sizes / np.abs(sizes).mean()
        return cls(along, labels[common], values / sizes, 1 / (information * sizes**2))

    @property
    def cosines(self) -> np.ndarray:
        """(cosine, point), orthonormal."""
        count = len(self.labels)
        return dct(np.eye(count), norm="ortho", axis=0)[1 : 1 + min(_COSINES, (count + 1) // 2)]

    @property
    def mixture(self) -> CurveMixture:
        return CurveMixture(self.values @ self.cosines.T, self.variances @ self.cosines.T**2)


def cluster_draws(structure: Structure, weights: xr.DataArray, rng: np.random.Generator) -> xr.Dataset:
    """`cluster_probability`, `cluster_curve` and `series_curve`, labelled like the draws of the model's `weights`."""
    curves, weights = OwnCurves.of(structure), weights.transpose(*DRAW_DIMS, *SERIES_DIMS, "cluster")
    chains, draws, *series, clusters = weights.shape
    reference = weights.mean(DRAW_DIMS).values.reshape(-1, clusters)
    probabilities, centres = curves.mixture.draws(reference, chains * draws, rng)
    average, along = curves.values.mean(axis=0), f"curve_{curves.along}"
    centres = average + (centres - curves.cosines @ average) @ curves.cosines
    own = rng.normal(curves.values, np.sqrt(curves.variances), (chains, draws, *curves.values.shape))
    variables = {
        "cluster_probability": (weights.dims, probabilities.reshape(weights.shape)),
        "cluster_curve": ((*DRAW_DIMS, "cluster", along), centres.reshape(chains, draws, clusters, -1)),
        "series_curve": ((*DRAW_DIMS, *SERIES_DIMS, along), own.reshape(chains, draws, *series, -1)),
    }
    return xr.Dataset(variables, {**weights.coords, along: curves.labels})
