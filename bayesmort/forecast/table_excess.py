"""Whether a base table holds the passing excess of its year, as a pandemic year's own rates do."""

import numpy as np
import xarray as xr

from bayesmort._errors import BayesmortError, true_or_false, warn
from bayesmort.demography import tables
from bayesmort.demography.graduation import roughness
from bayesmort.forecast.blocks import DRAW_DIMS, SERIES_DIMS, computed
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import ProjectedClosure, passing_years, rates_in, underlying, unseen_years

# All in log q. An excess below the first moves an annuity by under 0.3%; the second is a pandemic year's least.
_SLIGHT, _LEAST_PANDEMIC = 0.01, 0.08
# A graduated table is smoother than any nation's observed rates.
_OBSERVED = 0.004
# Two tables of one population differ in shape by this, and by their own noise; a copy differs by rounding.
_ALIKE, _MOST_NOISE, _COPY = 0.02, 0.03, 0.002


def mean_q(projection: Projection, year: int) -> xr.DataArray:
    """By single age, to the end of life."""
    plan = ProjectedClosure(projection, None, single_years=True)
    q = plan.map(
        lambda rates, series: tables.annual_probabilities(rates[:, 0], plan.grid, series["sex"]),
        rates_in(projection, np.array([year])),
        {"age": plan.grid.ages},
    )
    return computed(q.mean(DRAW_DIMS))


def holds_excess(projection: Projection, year: int, table: xr.DataArray, stated: object, crude: bool) -> bool | None:
    """None for a year that has no excess.

    Standard tables are graduated, and leave shocks out. The nation's own rates are known by their likeness to it.
    Other observed rates may be either.
    """
    unseen, stated = year in unseen_years(projection), None if stated is None else true_or_false("excess", stated)
    if unseen and stated:
        raise _not_fitted(year, "The table holds")
    if not unseen and year not in passing_years(projection):
        return None
    if stated is not None:
        return stated
    own = (mean_q(one, year) for one in (projection, underlying(projection)))
    given, struck, usual = xr.align(table.where(table < 1), *own)
    given = given.broadcast_like(usual).transpose(*SERIES_DIMS, "age").where(usual < 1)
    # By the life table's deaths, so the ages count as they do in an annuity.
    weights = (usual * (1 - usual).cumprod("age")).where(given.notnull(), 0)
    if not weights.any():
        return False
    (above, apart), (beyond, unlike), (excess, _) = (
        _level_and_shape(xr.ufuncs.log(own / other), weights)
        for own, other in ((given, usual), (given, struck), (struck, usual))
    )
    rows = given.values.reshape(-1, given.sizes["age"])
    noise = float(np.mean([roughness(given["age"].values, q) for q in rows]))
    alike = _ALIKE + 2 * min(noise, _MOST_NOISE)
    if not unseen and abs(excess) < _SLIGHT:
        return False
    # A table that was smoothed here has lost the marks of a copy.
    if not crude and min(apart, unlike) < _COPY and max(apart, unlike) > 2 * _COPY:
        return unlike < apart
    if not unseen and unlike < alike and abs(beyond) < abs(excess) / 2:
        return True
    if apart < alike and abs(above) < (_LEAST_PANDEMIC if unseen else abs(excess)) / 2:
        return False
    if crude or (noise > _OBSERVED and apart > _COPY):
        if unseen:
            raise _not_fitted(year, "The table is of observed rates, which may hold")
        raise BayesmortError(
            f"Mortality in {year} was {np.expm1(excess):.0%} above its trend, and the table is of observed rates. If "
            f"it holds that year's excess, pass excess=True, and the excess will pass. If not, pass excess=False."
        )
    if not unseen:
        warn(
            f"The table was taken for a standard one, which holds none of the {np.expm1(excess):.0%} excess of {year}. "
            "If it was graduated from that year's deaths as they were, pass excess=True."
        )
    return False


def _level_and_shape(log_ratio: xr.DataArray, weights: xr.DataArray) -> tuple[float, float]:
    """The mean, and the spread by age about each series' own mean."""
    return float(log_ratio.weighted(weights).mean()), float(log_ratio.weighted(weights).std("age").mean())


def _not_fitted(year: int, subject: str) -> BayesmortError:
    return BayesmortError(
        f"{subject} the excess of {year}, and the fit has not seen that year, so it cannot take the excess out. Fit "
        f"data that include {year}, or use a table of another year. If the table has no excess, pass excess=False."
    )
