"""A book's rates: each national draw's, times the ratio that goes with it."""

import uuid
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np
import xarray as xr

from bayesmort._dimensions import SERIES_DIMS, runs
from bayesmort.data.amounts import as_counts
from bayesmort.data.panel import MortalityData
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.blocks import CELL_DIMS, DIMS, DRAW_DIMS, in_blocks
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
from bayesmort.inference.sampler.diagnostics import Diagnostics
from bayesmort.modelling.families.negative_binomial import NegativeBinomial
from bayesmort.modelling.families.poisson import Poisson

_SERIES_DRAWS, _FEWEST_DRAWS, _KEPT_BLOCKS = 12_000, 100, 4


class BookProjection(Wrapper):
    """For the book's groups, on the nation's ages, years and draws."""

    def __init__(self, estimate: BookEstimate, diagnostics: Diagnostics, nation: Projection, seed: int) -> None:
        super().__init__(nation)
        self._fitted, self._diagnostics = estimate.shareable, diagnostics
        # The ratio goes with the rates that the deaths met, even where the nation is shown without its shocks.
        self._met = nation
        self.name, self.seed, self.caveats = f"book on {nation.name}", seed, (*nation.caveats, *diagnostics.problems)
        # Groups that follow one national series move together, however the nation's series were fitted.
        followed = zip(SERIES_DIMS, zip(*estimate.match.series.values(), strict=True), strict=True)
        self.independent &= {dim for dim, labels in followed if len(set(labels)) > 1}
        self.data = self._blank()

    @cached_property
    def open_group_factors(self) -> xr.DataArray:
        national, labels = self.inner.open_group_factors, self.data.mask.isel(age=0, drop=True)
        rows = [national.loc[self._fitted.match.series[group]].values for group in np.ndindex(labels.shape[:2])]
        return labels.copy(data=np.reshape(rows, labels.shape))

    def fitted_at(self, positions: slice | np.ndarray) -> xr.DataArray:
        return self.transform(self.inner.fitted_at(positions))

    def noise(self) -> xr.Dataset:
        """Poisson's, or the negative binomial with as much excess variance over the experience as was found."""
        found, labels = self._estimate.approximation, self._estimate.labels
        excess = np.sum(found.fisher / found.weights - found.fisher) / (np.sum(found.fisher**2) or 1)
        family = NegativeBinomial if excess > 0 else Poisson
        noise = xr.Dataset({"family": (DRAW_DIMS, np.full(self._estimate.sizes, family.name))}, labels)
        groups = xr.ones_like(noise["family"], float) * xr.ones_like(self.data.mask.isel(age=0, year=0, drop=True))
        return noise.assign(dict.fromkeys(family.priors, groups / excess))

    def varied(self, variation: Variation) -> "BookProjection":
        met = self._met.varied(replace(variation, shocks=True, joined=False))
        other = BookProjection(self._fitted, self._diagnostics, met, self.seed)
        other.inner, other.variation = self.inner.varied(variation), self.variation.then(variation)
        return other

    @property
    def estimate(self) -> BookEstimate:
        return self._estimate

    def observed_lives(self) -> list[ObservedLives]:
        seen = as_counts(self._fitted.match.data)
        # A book too small to show its experience will learn next to nothing; no exposure at all would mean everything.
        if not seen.mask.any():
            seen = seen.with_counts(xr.ones_like(seen.deaths), xr.ones_like(seen.exposure))
        return [*self.inner.observed_lives(), ObservedLives(self, seen)]

    def recipe(self) -> Recipe:
        estimate = self._estimate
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
        estimate = self._estimate
        return {
            **self.inner.assumptions(),
            **{f"book's {name}": text for name, text in describe(estimate).items()},
            **{f"book's prior of {name}": text for name, text in estimate.priors.items()},
            "book's data hash (SHA-256)": estimate.digest,
            "book's seed": str(estimate.seed),
            "book's diagnostics": str(self._diagnostics),
        }

    def extrapolations(self, horizon: int) -> list[Extrapolation]:
        national = self.inner.extrapolations(horizon)
        pairs = self._fitted.match.populations.items()
        return [one._replace(population=own) for own, name in pairs for one in national if one.population == name]

    @cached_property
    def _estimate(self) -> BookEstimate:
        return self._fitted.given(self._met)

    @cached_property
    def _log_ratio(self) -> LogRatio:
        return self._estimate.log_ratio(self.seed, self.variation.shocks)

    def _blank(self) -> MortalityData:
        """The grid of the rates, all masked: the nation's deaths are not the book's, nor need the grids agree."""
        grid, years = self._fitted.match.grid, self.inner.data.mask["year"].values
        labels = [*(self._fitted.match.data.mask[dim].values for dim in CELL_DIMS[:2]), grid.ages, years]
        blank = unobserved(dict(zip(CELL_DIMS, labels, strict=True)), grid.widths)
        return blank.with_groups(**self._fitted.match.data.groups)

    def transform(self, national: xr.DataArray) -> xr.DataArray:
        import dask.array as da

        match, ages, years = self._estimate.match, self._estimate.match.national_ages, national["year"].values
        national, sizes = in_blocks(national.isel(age=slice(ages.size))), self._estimate.sizes
        source, log_ratio, basis_risk = national.data, self._log_ratio, self.variation.basis_risk
        shares = np.append(np.ones(ages.size - 1), self._estimate.open_share)[:, None]
        mean = cache(lambda group: np.exp(shares * log_ratio.mean(group, ages, years)))

        # Groups that follow one national series share its latest blocks.
        @lru_cache(_KEPT_BLOCKS * (len(match.populations) > 1))
        def national_block(*at: int) -> np.ndarray:
            return source.blocks[at].compute(scheduler="synchronous")

        def scaled(at: tuple[int, ...], part: slice, draws: np.ndarray, group: tuple[int, int]) -> np.ndarray:
            block = national_block(*at)[:, part]
            if not basis_risk:
                return block * mean(group)
            ratio = log_ratio(group, ages, years, draws.ravel()).reshape(block.shape)
            ratio[..., -1, :] *= shares[-1]
            return np.multiply(np.exp(ratio, out=ratio), block, out=ratio)

        # A valuation holds a block of every group at once, so the more groups there are the fewer draws a block has.
        most = max(_SERIES_DRAWS // len(match.series), _FEWEST_DRAWS) // sizes[0] + 1
        parts = [
            (number, slice(first, min(first + most, size)))
            for number, size in enumerate(source.chunks[1])
            for first in range(0, size, most)
        ]
        series = (1,) * len(match.populations), (1,) * len(match.sexes)
        chunks = (source.chunks[0], tuple(part.stop - part.start for _, part in parts), *series, *source.chunks[4:])
        name, graph, positions = f"book-{uuid.uuid4().hex}", {}, np.arange(np.prod(sizes)).reshape(sizes)
        blocks = list(zip(np.ndindex(*map(len, chunks[:2])), da.core.slices_from_chunks(chunks[:2]), strict=True))
        for group, labels in match.series.items():
            followed = [national.indexes[dim].get_loc(label) for dim, label in zip(SERIES_DIMS, labels, strict=True)]
            for (chain, block), draws in blocks:
                number, part = parts[block]
                task = partial(scaled, (chain, number, *followed), part, positions[draws], group)
                graph[name, chain, block, *group, 0, 0] = (task,)
        rates = da.Array(graph, name, chunks, meta=np.empty((0,) * len(DIMS)))
        cells = {dim: self.data.mask[dim].values for dim in CELL_DIMS[:3]}
        return xr.DataArray(rates, {**self._estimate.labels, **cells, "year": years}, DIMS, "rates")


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
