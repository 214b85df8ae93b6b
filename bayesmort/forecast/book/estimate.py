"""What was found of a book, as a plain value. A `Book` fronts one, and a projection is made from one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort.data.panel import MortalityData
from bayesmort.data.pooling import pooled
from bayesmort.forecast.blocks import DIMS
from bayesmort.forecast.book.matching import Match, Populations, Series, matched
from bayesmort.forecast.book.posterior import Approximation, Draws, Posterior
from bayesmort.forecast.book.ratio import LogRatio
from bayesmort.forecast.book.terms import checked_priors
from bayesmort.forecast.book.years import odd_years, shock_sizes
from bayesmort.forecast.projection import Projection


@dataclass(frozen=True, eq=False)
class BookEstimate:
    """The draws go with those of the `nation`, one for one. `digest` is that of the exact experience."""

    posterior: Posterior
    approximation: Approximation
    nation: Projection
    draws: Draws
    seed: int
    digest: str
    every_year: bool
    open_share: float
    is_pooled: bool = False

    @property
    def match(self) -> Match:
        return self.posterior.match

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        return draw_labels(self.nation)

    @property
    def sizes(self) -> tuple[int, int]:
        return self.labels["chain"].size, self.labels["draw"].size

    @cached_property
    def shareable(self) -> "BookEstimate":
        """The same draws with the experience pooled. All that is saved, displayed or forecast comes from this."""
        if self.is_pooled:
            return self
        found, terms, data = self.approximation, self.posterior.terms, self.match.data
        match = replace(self.match, data=pooled(data, found.national.reshape(data.mask.shape)))
        posterior = Posterior(match, terms.priors, terms.shocks)
        around = posterior.around(self.draws, found.national, found.inflation, found.noise)
        return replace(self, posterior=posterior, approximation=around, is_pooled=True)

    @cached_property
    def _log_rates(self) -> dict[Series, np.ndarray]:
        return self.match.log_rates(self.nation)

    def given(self, nation: Projection) -> "BookEstimate":
        """For another forecast of the same fit. The draws move if that changes the national rates that they met."""
        if nation is self.nation:
            return self
        same_draws = all(np.array_equal(labels, self.labels[dim]) for dim, labels in draw_labels(nation).items())
        if same_draws and not self.match.later_years.size:
            return replace(self, nation=nation)
        draws = self.posterior.moved(self.approximation, self.draws, self._log_rates, self.match.log_rates(nation))
        return replace(self, nation=nation, draws=draws)

    def log_ratio(self, forecast_seed: int = 0, shocks: bool = True) -> LogRatio:
        """The seed matters only in years beyond the experience."""
        return LogRatio(self.posterior.terms, self.draws, _salted(self.digest, self.seed, forecast_seed), shocks)

    def ratio(self) -> xr.DataArray:
        """Lazy, in the experience's own cells."""
        import dask
        import dask.array as da

        log_ratio, cells = self.log_ratio(), self.match.data.mask
        shape = (*self.sizes, 1, 1, *cells.shape[2:])

        def of_group(group: tuple[int, int]) -> np.ndarray:
            return np.exp(log_ratio(group, self.posterior.own_ages, self.match.years)).reshape(shape)

        rows = [
            da.concatenate(
                [da.from_delayed(dask.delayed(of_group)((row, column)), shape, float) for column in sexes], 3
            )
            for row, sexes in enumerate([range(cells.shape[1])] * cells.shape[0])
        ]
        return xr.DataArray(da.concatenate(rows, 2), {**self.labels, **cells.coords}, DIMS, "ratio")


def estimate_book(
    nation: Projection, experience: MortalityData, population: Populations, priors: object, seed: int, every_year: bool
) -> tuple[BookEstimate, list[str]]:
    """The estimate, and a sentence for each odd year."""
    means, match = checked_priors(priors), matched(nation, experience, population, every_year)

    def approximated(match: Match) -> tuple[Posterior, Approximation, dict[Series, np.ndarray]]:
        log_rates = match.log_rates(nation)
        posterior = Posterior(match, means, shock_sizes(match, log_rates))
        return posterior, posterior.approximate(log_rates, _salted(match.data._digest(), seed)), log_rates

    posterior, found, log_rates = approximated(match)
    odd = [] if every_year else odd_years(posterior, found)
    if odd:
        posterior, found, log_rates = approximated(
            match.keeping("year", ~np.isin(match.years, [one.year for one in odd]))
        )
    digest = posterior.match.data._digest()
    draws = posterior.draw(found, log_rates, _salted(digest, seed))
    findings = [f"{one.finding} That year is left out. If the change is real, pass every_year=True." for one in odd]
    return BookEstimate(posterior, found, nation, draws, seed, digest, every_year, match.open_share()), findings


def draw_labels(nation: Projection) -> dict[str, np.ndarray]:
    family = nation.noise()["family"]
    return {dim: family[dim].values for dim in DIMS[:2]}


def _salted(digest: str, *seeds: int) -> int:
    """Two books fitted with one seed must not share their chance, or their risks would seem to move together."""
    return int(np.random.SeedSequence([int(digest[:16], 16), *seeds]).generate_state(1)[0])
