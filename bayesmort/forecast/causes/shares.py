"""Each cause's share of deaths: a softmax of smooth surfaces with damped trends, on the layer of ratios.

Deaths by cause are multinomial given all deaths. That is a Poisson count for each cause, with the deaths for its
exposure, so each is fitted alone and has its own volatility.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesmort._errors import BayesmortError, whole_number
from bayesmort.demography.arguments import as_list
from bayesmort.demography.shocks import COVID_YEARS
from bayesmort.forecast.departures import DepartureProcess
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import age_grid, shock_years
from bayesmort.inference.ratios.draws import Draws, LogRatio
from bayesmort.inference.ratios.posterior import approximate
from bayesmort.inference.ratios.terms import Knots, Layer, RatioTerm, Surface, recent_knots
from bayesmort.modelling.families.observed import CellLikelihood, Observed
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.structure.future import stream

# Of the trend: what is left of its slope after a year, and how much of it the sexes, and all ages, have in common.
_PERSISTENCE, _BOTH_SEXES, _ALL_AGES = 0.94, 0.6, 0.2
# In years of age, over which a correlation falls to 1 / e; and how many shapes in age stand for it.
_TREND_RANGE, _TREND_SHAPES, _LEVEL_RANGE, _LEVEL_SHAPES = 25, 11, 60, 24
# The young's shares move further than the old's: by this much for each year of age, between 20 and 80.
_TILT = 0.015
_LEVEL_SCALE, _SHOCK_SCALE = 2.5, 0.3
# The trend is a walk like the departures', whose slope has unit variance.
_TREND = DepartureProcess((1 - _PERSISTENCE**2) ** 0.5, 1.3, transient=0, constant=0, slope_persistence=_PERSISTENCE)
_PRIORS = {"slope": prior("LogNormal", mu=np.log(0.027), sigma=0.6)}
# Most causes keep their level through a change of coding, and a few move far.
_STEP_PRIOR = {"step": prior("LogNormal", mu=np.log(0.05), sigma=1.5)}
# A cause is absent from a run of cells that has none of its deaths, where its share next to them would give so many.
_MISSED_BY_AGE, _MISSED_BY_YEAR = 5, 30
# What is left of a pandemic's own cause after a year.
_FADING = 0.6
_POINTS = 5


@dataclass(frozen=True, eq=False)
class CauseFit:
    """One population's cause: its log ratio to the deaths of the causes that were there throughout.

    `offset` is (sex, age, year), and -inf where the cause is absent. Later years take its last, times `fading` a year.
    """

    layer: Layer
    draws: Draws
    offset: np.ndarray
    fading: float
    settled: bool

    def log_share(self, ratio: LogRatio, sex: int, draws: np.ndarray, years: np.ndarray) -> np.ndarray:
        """(draw, age, year), but for what all causes have. More draws than were made take them again in turn."""
        fitted, own = self.layer.years, draws % self.draws.coefficients.shape[2]
        faded = np.log(self.fading) * np.maximum(years - fitted[-1], 0)
        return self.offset[sex][:, np.searchsorted(fitted[:-1], years)] + faded + ratio((0, sex), years, own)


class Shares:
    """The `fits` of a projection's data, by population and cause, with a draw for each of its own."""

    def __init__(self, projection: Projection, seed: int, coding_changes: int | Iterable[int]) -> None:
        deaths = projection.data.cause_deaths.fillna(0).transpose("population", "cause", ...)
        self.seed, self.causes, self._years = seed, deaths["cause"].values.tolist(), deaths["year"].values
        span = self._years[0] + 1, self._years[-1]
        self.coding_changes = sorted(
            whole_number("A change of coding", year, *span) for year in as_list(coding_changes)
        )
        if (empty := deaths.sum(["sex", "cause", "age", "year"]) == 0).any():
            raise BayesmortError(
                f"{empty.to_series().idxmax()} has no deaths to share among causes. Leave it out of the fit."
            )
        self._ages, self._shocks = age_grid(projection).midpoints, shock_years(projection)
        seeds, draws = np.random.SeedSequence(seed).generate_state(len(deaths)), projection.noise()["family"].size
        self.fits = [list(self._fitted(own, draws, int(one))) for own, one in zip(deaths.values, seeds, strict=True)]

    def _fitted(self, deaths: np.ndarray, draws: int, seed: int) -> Iterator[CauseFit]:
        """From one population's deaths (cause, sex, age, year), which are zero where masked."""
        total, seeds = deaths.sum(axis=0), stream(seed, "shares").integers(2**32, size=len(deaths)).tolist()
        in_years = np.array([_present(own.sum(axis=(0, 1)), total.sum(axis=(0, 1)), _MISSED_BY_YEAR) for own in deaths])
        # So that a new cause does not pass for a fall in all the others.
        lasting = deaths[in_years.all(axis=1)].sum(axis=0) if in_years.all(axis=1).any() else total
        at_ages = np.array([_at_ages(own.sum(axis=-1), total.sum(axis=-1)) for own in deaths])
        present = at_ages[..., None] & in_years[:, None, None]
        present |= ~present.any(axis=0) & deaths.any(axis=(1, 2, 3), keepdims=True)
        for own, there, own_seed in zip(deaths, present, seeds, strict=True):
            exposure = lasting * there
            seen = exposure.any(axis=(0, 1)) if exposure.any() else np.ones(self._years.size, bool)
            passes = not seen[0] and self._years[seen][0] in COVID_YEARS
            level = np.full((1, *own.shape), np.log((own.sum() + 0.5) / (exposure.sum() + 1)))
            likelihood = CellLikelihood(Observed(np.where(exposure > 0, own, 0)[None], exposure[None]))
            fit = approximate(self._layer(len(own), seen, passes), likelihood, level, own_seed, _POINTS)
            offset, fading = np.where(there, level[0], -np.inf), _FADING if passes else 1
            yield CauseFit(fit.layer, fit.draw(draws, own_seed), offset, fading, fit.settled)

    def _layer(self, sexes: int, seen: np.ndarray, passes: bool) -> Layer:
        """A cause that `passes` has a free share in each of its years, and no trend."""
        ages, years = self._ages, self._years
        trend = _shapes(ages, _TREND_RANGE, _TREND_SHAPES) * np.exp(-_TILT * (np.clip(ages, 20, 80) - 60))[:, None]
        struck = [year for year in years[seen] if year in self._shocks or passes]
        steps = [year for year in self.coding_changes if years[seen][0] < year <= years[seen][-1]]
        usable = seen & ~np.isin(years, struck)
        path = Knots(recent_knots(years, usable if usable.any() else seen), _TREND.covariance)
        whole = [
            RatioTerm(Surface("level", _shapes(np.sqrt(40 * ages), _LEVEL_RANGE, _LEVEL_SHAPES)), size=_LEVEL_SCALE),
            RatioTerm(Surface("trend", trend, path), scales=["slope"]),
        ]
        if struck:
            shock = Surface("shock", trend[:, :3], partial(_in_years, np.array(struck), passes))
            whole.append(RatioTerm(shock, size=1 if passes else _SHOCK_SCALE))
        if steps:
            whole.append(RatioTerm(Surface("coding", trend[:, :3], partial(_before, np.array(steps))), scales=["step"]))
        terms = [part for term in whole for part in term.between_sexes(_BOTH_SEXES)]
        return Layer(terms, _PRIORS | (_STEP_PRIOR if steps else {}), (1, sexes), ages, years.astype(float))


def _present(deaths: np.ndarray, total: np.ndarray, missed: float) -> np.ndarray:
    """Along one axis: False before the cause's first death and after its last, unless chance explains that."""
    present, some = np.full(deaths.size, deaths.any()), np.flatnonzero(deaths)
    for near, beyond in ((some[:3], slice(some[0])), (some[-3:], slice(some[-1] + 1, None))) if some.size else ():
        present[beyond] = deaths[near].sum() / total[near].sum() * total[beyond].sum() < missed
    return present


def _at_ages(deaths: np.ndarray, total: np.ndarray) -> np.ndarray:
    """(sex, age). A sex with none of a rare cause's deaths may still die of it."""
    by_chance = deaths.sum() / max(total.sum(), 1) * total.sum(axis=1) < _MISSED_BY_AGE
    either = _present(deaths.sum(axis=0), total.sum(axis=0), _MISSED_BY_AGE)
    rows = zip(deaths, total, by_chance, strict=True)
    return np.array([either if rare else _present(own, all_causes, _MISSED_BY_AGE) for own, all_causes, rare in rows])


def _shapes(ages: np.ndarray, reach: float, count: int) -> np.ndarray:
    """(age, shape): the leading components of a correlation that falls with the gap in age."""
    sizes, shapes = np.linalg.eigh(_ALL_AGES + (1 - _ALL_AGES) * np.exp(-np.abs(ages[:, None] - ages) / reach))
    return (shapes * np.sqrt(sizes))[:, ::-1][:, :count]


def _in_years(struck: np.ndarray, lingers: bool, years: np.ndarray) -> np.ndarray:
    return 1.0 * ((np.minimum(years, struck[-1]) if lingers else years)[:, None] == struck)


def _before(changes: np.ndarray, years: np.ndarray) -> np.ndarray:
    return 1.0 * (years[:, None] < changes)
