"""What was found of a book, as a plain value. A `Book` fronts one, and a projection is made from one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort.data.amounts import as_counts
from bayesmort.data.panel import MortalityData
from bayesmort.data.pooling import pooled
from bayesmort.forecast.book.matching import Match
from bayesmort.forecast.book.terms import book_layer
from bayesmort.forecast.book.years import odd_years, shock_sizes
from bayesmort.forecast.projection import Projection
from bayesmort.inference.ratios.draws import Draws, LogRatio
from bayesmort.inference.ratios.posterior import Approximation, Given, approximate
from bayesmort.inference.ratios.terms import Layer
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.modelling.families.observed import CellLikelihood, Observed

METHOD = "importance sampling"
_UNJUDGED = Diagnostics(METHOD)
# The points and repeats of `approximate`.
_POINTS, _FEWER_POINTS, _MANY_POPULATIONS = (100, 10), (40, 1), 20
# Enough for the futures of 100 groups in 4,000 draws.
_KEPT_BYTES = 400e6


@dataclass(frozen=True, eq=False)
class BookEstimate:
    """The draws go with those of the match's nation, one for one. `digest` is that of the exact experience.

    `means` are those of the scales' priors, and `shocks` are sizes by year.
    """

    match: Match
    means: dict[str, float]
    shocks: dict[int, float]
    approximation: Approximation
    draws: Draws
    seed: int
    digest: str
    every_year: bool
    open_share: float
    is_pooled: bool = False
    # Whether its futures are centred. A book that was saved without keeps the forecast that it had.
    centred: bool = True
    diagnostics: Diagnostics = _UNJUDGED

    @property
    def observed(self) -> Observed:
        """The counts that were fitted."""
        return self.approximation.likelihood.observed

    @property
    def expected(self) -> np.ndarray:
        """The deaths at the nation's mean log rates."""
        return self.observed.exposure * np.exp(self.approximation.given)

    @property
    def priors(self) -> dict[str, str]:
        return {name: str(prior) for name, prior in self.approximation.layer.priors.items()}

    @cached_property
    def labels(self) -> xr.Coordinates:
        """Of the chains and draws."""
        return self.match.nation.noise()["family"].coords

    @property
    def sizes(self) -> tuple[int, int]:
        return self.labels["chain"].size, self.labels["draw"].size

    @cached_property
    def shareable(self) -> "BookEstimate":
        """The same draws with the experience pooled. All that is saved, displayed or forecast comes from this."""
        if self.is_pooled:
            return self
        found, data = self.approximation, pooled(self.match.data, self.approximation.given)
        around = approximation_around(self.draws, found.layer, data, found.given, found.inflation, found.noise)
        return replace(self, match=self.match.on(data), approximation=around, is_pooled=True)

    @cached_property
    def _log_rates(self) -> Given:
        return self.match.log_rates(self.match.nation)[0]

    def log_ratio(self, nation: Projection, forecast_seed: int, shocks: bool) -> LogRatio:
        """At the ages of a forecast of the same fit. The draws move if it changes the national rates that they met."""
        match, draws, layer = self.match, self.draws, self.approximation.layer
        same_draws = self.labels.equals(nation.noise()["family"].coords)
        if nation is not match.nation and (match.later_years.size or not same_draws):
            draws = self.approximation.moved(draws, self._log_rates, match.log_rates(nation)[0])
        ages = match.typical_ages(match.grid)
        shapes = np.hstack([one.shapes(ages) * (shocks or one.name != "shock") for one in layer.surfaces])
        shapes[-1] *= self.open_share
        seed = _salted(self.digest, self.seed, forecast_seed)
        return LogRatio(layer, draws, seed, shapes, _KEPT_BYTES, self.centred)

    def ratio(self, group: tuple[int, ...]) -> np.ndarray:
        """(draw, cell of the experience)."""
        coefficients = self.draws.coefficients[group]
        return np.exp(coefficients @ self.approximation.layer.design.T.astype(coefficients.dtype))


def estimate_book(
    match: Match, means: dict[str, float], seed: int, every_year: bool
) -> tuple[BookEstimate, dict[int, str]]:
    """The estimate, and the odd years that it leaves out."""
    # Each point costs a factorisation for every population, and many populations leave their scales in less doubt.
    points = _POINTS if len(match.populations) <= _MANY_POPULATIONS else _FEWER_POINTS

    def approximated(match: Match) -> tuple[Approximation, dict[int, float], Given]:
        given, mean = match.log_rates(match.nation)
        layer = book_layer(match, means, shocks := shock_sizes(match, mean))
        # The seed is not salted, so that next year's scales are sampled with the same error, which then cancels.
        return approximate(layer, poisson_likelihood(as_counts(match.data)), mean, seed, *points), shocks, given

    found, shocks, given = approximated(match)
    if odd := {} if every_year else odd_years(match, found, shocks):
        match = match.on(match.data.sel(year=np.setdiff1d(match.years, list(odd)).tolist()))
        found, shocks, given = approximated(match)
    digest = match.data.fingerprint()
    draws = found.draw(len(given((0, 0))), _salted(digest, seed), given)
    return BookEstimate(match, means, shocks, found, draws, seed, digest, every_year, match.open_share()), odd


def poisson_likelihood(counts: MortalityData) -> CellLikelihood:
    return CellLikelihood(Observed(np.nan_to_num(counts.deaths.values), np.nan_to_num(counts.exposure.values)))


def approximation_around(
    draws: Draws, layer: Layer, data: MortalityData, national: np.ndarray, inflation: float, noise: float
) -> Approximation:
    """The one that goes with draws already made."""
    centre = (draws.coefficients.mean(axis=2, dtype=float) @ layer.design.T).reshape(national.shape)
    found = Approximation.at(layer, poisson_likelihood(as_counts(data)), national, centre)
    return replace(found, inflation=inflation, noise=noise)


def _salted(digest: str, *seeds: int) -> int:
    """Two books fitted with one seed must not share their chance, or their risks would seem to move together."""
    return int(np.random.SeedSequence([int(digest[:16], 16), *seeds]).generate_state(1)[0])
