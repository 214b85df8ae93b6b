"""The figures of a fit, and of several fits together."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import plots
from bayesmort._errors import BayesmortError, whole_number
from bayesmort.api.labelling import labelled_results
from bayesmort.api.result import Labels, Levels, Result, projection_of
from bayesmort.data.panel import MortalityData, checked_data
from bayesmort.demography.arguments import among
from bayesmort.forecast.estimate import Estimate
from bayesmort.forecast.projection import Projection
from bayesmort.forecast.schedules import chosen_series, rates_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FUTURE_DIMS = {"future_year": "year", "future_cohort": "cohort"}
_MOST_SERIES_WITH_RATIOS = 4


def parameter_figure(estimate: Estimate, names: Labels, population: Labels, sex: Labels, level: float) -> "Figure":
    data = estimate.data
    parameters = _of_series(estimate.parameters, data, population, sex)
    curves = [str(name) for name, variable in parameters.items() if plots.curve_dim(variable)]
    chosen = curves if names is None else among("parameter", names, parameters.data_vars)
    subtitle = (
        f"Posterior medians and {plots.percent(plots.checked_levels(level)[-1])} intervals."
        if plots.draw_count(parameters) > 1
        else f"Point estimates by {estimate.record.method}."
    )
    shown = {name: parameters[name] for name in chosen}
    title = f"Parameters of {estimate.structure.spec.name}{_lone_series(parameters)}"
    return plots.parameter_chart(shown, {}, title, subtitle, level)


def term_figure(
    estimate: Estimate, ahead: xr.Dataset, names: Labels, population: Labels, sex: Labels, levels: Levels
) -> "Figure":
    data, method = estimate.structure.data, estimate.record.method
    parameters = _of_series(estimate.parameters, data, population, sex)
    terms = _of_series(ahead, data, population, sex)
    future = {
        str(name).removesuffix("_future"): term.rename({old: _FUTURE_DIMS[old] for old in dims})
        for name, term in terms.items()
        if (dims := [dim for dim in _FUTURE_DIMS if dim in term.dims])
    }
    if not future:
        raise BayesmortError(
            f"{estimate.structure.spec.name} has no period or cohort term to forecast. Use plot_parameters."
        )
    if names is not None:
        future = {name: future[name] for name in among("period or cohort term", names, future)}
    subtitle = (
        "Fitted, and forecast to the right of the dotted line."
        if plots.draw_count(parameters) > 1
        else f"Fitted by {method} and forecast to the right of the dotted line, without parameter uncertainty."
    )
    years = data.mask["year"].values
    earlier = {name: values.reindex(year=years) for name, values in data.covariates.items()}
    earlier |= {name: parameters[name] for name in future if name in parameters}
    kinds = sorted({"cohort" if "cohort" in term.dims else "period" for term in future.values()}, reverse=True)
    title = f"{' and '.join(kinds).capitalize()} terms of {estimate.structure.spec.name}{_lone_series(parameters)}"
    return plots.parameter_chart(future, earlier, title, subtitle, levels)


def plot_age_profile(
    results: Result | Sequence[Result] | Mapping[Any, Result],
    year: int,
    *,
    observed: MortalityData | None = None,
    population: Labels = None,
    sex: Labels = None,
    level: float = 0.95,
) -> "Figure":
    """Overlay several models' central death rates by age in one year.

    Parameters
    ----------
    results : dict, list, Fit or Forecast
        Fits or forecasts, by the names to show or under their own. Each is forecast as far as `year` needs.
    year : int
        A fitted year or a later one.
    observed : MortalityData, optional
        Rates to draw as points, such as those of years held out. By default the first result's, if it has `year`.
    population, sex : str or list of str, optional
        The series to show; by default those of the first result. Every result must have them.
    level : float
        The probability of the central interval, which is for the underlying rate.

    Returns
    -------
    matplotlib.figure.Figure
    """
    year, widest = whole_number("year", year, 0), plots.checked_levels(level)[-1:]
    named = labelled_results([results] if isinstance(results, Result) else results, (Result,), "fit or forecast")
    projections = {name: projection_of(result) for name, result in named.items()}
    first = next(iter(projections.values())).data
    shown = chosen_series(first.rates, population, sex)
    series = {dim: shown[dim].values.tolist() for dim in ("population", "sex")}
    rates = [_rates_in(name, projection, year, series) for name, projection in projections.items()]
    each = [plots.bands(draws, widest) for draws in rates]
    # The models need not have the same ages.
    bands, points = xr.concat(each, pd.Index(named, name="model"), join="outer").sel(series), None
    if observed is not None or year in shown["year"]:
        source, ages = first if observed is None else checked_data(observed), slice(*bands["age"].values[[0, -1]])
        points = source.sel(year=year, age=ages, **series).rates.isel(year=0, drop=True)

    # Models nearly coincide on a log scale, so a few series also get a panel of ratios to the first model's median.
    if ratios := len(rates) > 1 and shown[..., 0, 0].size <= _MOST_SERIES_WITH_RATIOS:
        base = bands.isel(model=0, quantile=1, drop=True)
        units = xr.concat([xr.ones_like(base), base], pd.Index(["", f"relative to {next(iter(named))}"], name="row"))
        bands, points = bands / units, None if points is None else points / units
    what = "Medians and intervals are for" if max(map(plots.draw_count, rates)) > 1 else "Point estimates of"
    words = f"Death rates by age in {year}", f"{what} the underlying rate.", "Death rate (log scale)"
    figure = plots.fan_chart(bands, widest, *words, rows="row", hue="model", observed=points, log=True)
    if ratios:
        figure.axes[len(figure.axes) // 2].set_ylabel("Ratio (log scale)")
    return figure


def _lone_series(parameters: xr.Dataset) -> str:
    """The end of a title that names the only series, which no legend will."""
    first, *others = map(plots.name_of, plots.selections(parameters))
    return f" for {first}" if first and not others else ""


def _rates_in(name: str, projection: Projection, year: int, series: Mapping[str, list[str]]) -> xr.DataArray:
    try:
        rates = rates_in(projection, np.array([year])).isel(year=0, drop=True)
    except BayesmortError as error:
        raise BayesmortError(f"{name} has no rates for {year}. {error}") from None
    return rates.sel({dim: among(f"{dim} for {name}:", labels, rates[dim]) for dim, labels in series.items()})


def _of_series[T: (xr.DataArray, xr.Dataset)](array: T, data: MortalityData, population: Labels, sex: Labels) -> T:
    asked = {"population": population, "sex": sex}
    chosen = {dim: among(dim, given, data.mask[dim]) for dim, given in asked.items() if given is not None}
    return array.sel({dim: labels for dim, labels in chosen.items() if dim in array.dims})
