"""A book's rates: each national draw's, times the ratio that goes with it."""

from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np
import xarray as xr

from bayesmort._dimensions import SERIES_DIMS, runs
from bayesmort.data.amounts import as_counts
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import DIMS, SeriesLabel, draws_in_a_block, in_blocks, lazy
from bayesmort.forecast.book.estimate import BookEstimate
from bayesmort.forecast.book.terms import PRIOR_MEANS, as_argument
from bayesmort.forecast.projection import (
    Extrapolation,
    ObservedLives,
    Projection,
    Recipe,
    Variation,
    Wrapper,
    unobserved,
)
from bayesmort.inference.ratios.draws import LogRatio
from bayesmort.modelling.families.negative_binomial import NegativeBinomial
from bayesmort.modelling.families.poisson import Poisson

_SERIES_DRAWS, _FEWEST_DRAWS, _KEPT_BLOCKS = 12_000, 100, 4


class BookProjection(Wrapper):
    """For the book's groups, on the nation's ages, years and draws."""

    def __init__(self, estimate: BookEstimate, nation: Projection) -> None:
        super().__init__(nation)
        self.estimate, self._match = estimate.shareable, estimate.shareable.match
        # The ratio goes with the rates that the deaths met, even where the nation is shown without its shocks.
        self._met = nation
        self.name, self.caveats = f"book on {nation.name}", (*nation.caveats, *estimate.diagnostics.problems)
        # Groups that follow one national series move together, however the nation's series were fitted.
        followed = zip(SERIES_DIMS, zip(*estimate.match.series.values(), strict=True), strict=True)
        self.independent &= {dim for dim, labels in followed if len(set(labels)) > 1}
        # All masked: the nation's deaths are not the book's, nor need their grids agree.
        own, grid = self._match.data, self._match.grid
        labels = {dim: own.mask[dim].values for dim in SERIES_DIMS} | {"age": grid.ages}
        self.data = unobserved(labels | {"year": nation.data.mask["year"].values}, grid.widths).with_groups(
            **own.groups
        )

    @cached_property
    def open_group_factors(self) -> xr.DataArray:
        national, labels = self.inner.open_group_factors, self.data.mask.isel(age=0, drop=True)
        rows = [national.loc[series].values for series in self._match.series.values()]
        return labels.copy(data=np.reshape(rows, labels.shape))

    def fitted_at(self, positions: slice | np.ndarray) -> xr.DataArray:
        return self.transform(self.inner.fitted_at(positions))

    def noise(self) -> xr.Dataset:
        """Poisson's, or the negative binomial with as much excess variance over the experience as was found."""
        family = NegativeBinomial if (excess := self.estimate.approximation.excess()) > 0 else Poisson
        noise = (names := self.inner.noise()["family"]).copy(data=np.full(names.shape, family.name)).to_dataset()
        groups = xr.ones_like(noise["family"], float) * xr.ones_like(self.data.mask.isel(age=0, year=0, drop=True))
        return noise.assign(dict.fromkeys(family.priors, groups / excess))

    def varied(self, variation: Variation) -> "BookProjection":
        other = BookProjection(self.estimate, self._met.varied(replace(variation, shocks=True, joined=False)))
        other.inner, other.variation = self.inner.varied(variation), self.variation.then(variation)
        other.seed = self.seed
        return other

    def observed_lives(self) -> list[ObservedLives]:
        seen = as_counts(self._match.data)
        # A book too small to show its experience will learn next to nothing; no exposure at all would mean everything.
        if not seen.mask.any():
            seen = seen.with_counts(xr.ones_like(seen.deaths), xr.ones_like(seen.exposure))
        return [*self.inner.observed_lives(), ObservedLives(self, seen)]

    def recipe(self) -> Recipe:
        estimate = self.estimate
        if isinstance(priors := as_argument(estimate.means), dict):
            priors = {name: mean for name, mean in priors.items() if mean != PRIOR_MEANS[name]}
        options = {
            "population": estimate.match.populations if self.inner.data.mask.sizes["population"] > 1 else None,
            "every_year": estimate.every_year,
            "priors": priors,
        }
        given = {name: value for name, value in options.items() if value}
        return replace(self.inner.recipe(), book={"seed": estimate.seed, **given})

    def assumptions(self) -> dict[str, str]:
        estimate = self.estimate
        return {
            **self.inner.assumptions(),
            **{f"book's {name}": text for name, text in describe(estimate).items()},
            **{f"book's prior of {name}": text for name, text in estimate.priors.items()},
            "book's data hash (SHA-256)": estimate.digest,
            "book's seed": str(estimate.seed),
            "book's diagnostics": str(estimate.diagnostics),
        }

    def extrapolations(self, horizon: int) -> list[Extrapolation]:
        national = self.inner.extrapolations(horizon)
        pairs = self._match.populations.items()
        return [one._replace(population=own) for own, name in pairs for one in national if one.population == name]

    @cached_property
    def _log_ratio(self) -> LogRatio:
        return self.estimate.log_ratio(self._met, self.seed, self.variation.shocks)

    def transform(self, national: xr.DataArray) -> xr.DataArray:
        match, years, log_ratio = self._match, national["year"].values, self._log_ratio
        source = in_blocks(national.isel(age=slice(len(match.grid))))
        size = draws_in_a_block(source.data.chunksize[1])
        blocks, mean = source.data.rechunk({1: size}).blocks, cache(lambda group: log_ratio.mean(group, years))

        # Groups that follow one national series share its latest blocks.
        @lru_cache(_KEPT_BLOCKS * (len(match.populations) > 1))
        def national_block(number: int, series: SeriesLabel) -> np.ndarray:
            at = (national.indexes[dim].get_loc(label) for dim, label in zip(SERIES_DIMS, series, strict=True))
            return blocks[0, number, *at].compute(scheduler="synchronous")[:, :, 0, 0]

        def scaled(draws: np.ndarray, population: int, sex: int) -> np.ndarray:
            group, (chain, draw) = (population, sex), np.divmod(draws, source.sizes["draw"])
            rates = national_block(draw[0] // size, match.series[group])[chain, draw % size]
            logs = log_ratio(group, years, draws) if self.variation.basis_risk else mean(group)
            # Single precision is that of the coefficients, and several times quicker.
            return np.multiply(rates, np.exp(logs, dtype=np.float32), out=rates)

        # A valuation holds a block of every group at once, so the more groups there are the fewer draws a block has.
        most = draws_in_a_block(max(_SERIES_DRAWS / len(match.series), _FEWEST_DRAWS) / len(source))
        labels = {dim: (self.data.mask if dim in SERIES_DIMS else source)[dim].values for dim in DIMS}
        return lazy(scaled, labels, min(size, most))


def describe(estimate: BookEstimate) -> dict[str, str]:
    estimate = estimate.shareable
    match, expected = estimate.match, estimate.expected.sum()
    weighting = "by amounts, as an effective count" if match.data.by_amounts else "by lives"
    deaths = f"{estimate.observed.deaths.sum():,.0f} {weighting}, where the nation's rates give {expected:,.0f}"
    formula = "log m = the nation's + level + slope(x) + curve(x) + drift(x) t + time(t) + time_by_age(x, t)"
    return {
        "formula": formula + " + shock(x, t)" * bool(estimate.shocks and estimate.means["shock"]),
        "groups": f"{listed(list(match.populations))}; {' and '.join(match.sexes)}",
        **({"rating factors": ", ".join(one.name for one in match.factors)} if match.factors else {}),
        "nation": f"{listed(list(dict.fromkeys(match.populations.values())))}, by {match.nation.name}",
        "experience": f"ages {match.own_grid.label(0)} to {match.own_grid.label(-1)}; {runs(match.years)}",
        "deaths": deaths if expected else f"too few to show, {weighting}",
    }
