"""A forecast whose paths are drawn, whole, from several models' forecasts."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._dimensions import CELL_DIMS
from bayesmort._errors import BayesmortError, unknown, whole_number
from bayesmort.api.fit import Fit
from bayesmort.api.forecast import Forecast
from bayesmort.data.panel import MortalityData
from bayesmort.evaluation.arguments import label_text, labelled_results
from bayesmort.evaluation.backtest_result import Backtest
from bayesmort.evaluation.comparison import cell_text, comparable_loo, loo_weights, warn_of
from bayesmort.forecast.exposure import listed
from bayesmort.forecast.mixture import Mixture
from bayesmort.forecast.projection import MAX_HORIZON


def stack(
    fits: Mapping[Any, Fit | Forecast] | Iterable[Fit | Forecast],
    horizon: int | None = None,
    *,
    weights: Backtest | str | Mapping[Any, float] | None = None,
    seed: int | None = None,
    force: bool = False,
) -> Forecast:
    """Mix several models' forecasts into one.

    Each path of the result is one model's path over all series, ages and years, and each model gives its share of the
    paths. So cohort life expectancies and annuities are right on it, and predicted deaths have each model's own noise.

    Parameters
    ----------
    fits
        A dict of label to fit, or a list of fits of differently named models. Give a forecast in place of a fit to
        choose its jump-off or scenario. All must have the same series and ages, and end in the same year.
    horizon
        Years to forecast. If forecasts are given, it defaults to the shortest of theirs.
    weights
        A `backtest` with the same labels, for the weights with the best log score on its held-out years; `"loo"`, for
        those with the best leave-one-out score, which measures fit and not forecasting skill; or a dict of label to
        weight, which is scaled to sum to 1.
    seed
        Chooses the paths. By default it derives from the fits' seeds.
    force
        Use fits that have failed badly.
    """
    members = labelled_results(fits, (Fit, Forecast))
    if horizon is None:
        horizons = [member.horizon for member in members.values() if isinstance(member, Forecast)]
        if not horizons:
            raise BayesmortError("Say how many years to forecast, as in bm.stack(fits, 30, weights=...).")
        horizon = min(horizons)
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    data = _common_data({label: member._projection.data for label, member in members.items()})
    shares, source = _weights(weights, members)
    projections = {
        label: (member if isinstance(member, Forecast) else member.forecast(horizon, force=force))._projection
        for label, member in members.items()
        if shares[label] > 0
    }
    if seed is None:
        seed = int(np.random.SeedSequence([member.seed for member in projections.values()]).generate_state(1)[0])
    return Forecast(Mixture(projections, shares, source, data, whole_number("seed", seed, 0)), horizon)


def _weights(weights: Any, members: Mapping[str, Any]) -> tuple[pd.Series, str]:
    """The members' weights, and where they came from."""
    if isinstance(weights, Backtest):
        return weights.weights(list(members)), "leave-future-out log scores"
    if isinstance(weights, str) and weights == "loo":
        if any(isinstance(member, Forecast) for member in members.values()):
            raise BayesmortError("weights='loo' needs fits, not forecasts. Pass bm.compare(fits).weight instead.")
        results, notes = comparable_loo(members)
        warn_of(notes)
        return loo_weights(results), "LOO"
    if not isinstance(weights, Mapping | pd.Series):
        raise BayesmortError(
            f"weights must be the result of bm.backtest, 'loo', or a dict of label to weight, not {weights!r}."
        )
    given = {label_text(label): weight for label, weight in weights.items()}
    for label, weight in given.items():
        if label not in members:
            raise unknown("label in weights:", label, members)
        if not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
            raise BayesmortError(f"The weight of {label!r} must be a number of at least 0, not {weight!r}.")
    if missing := [label for label in members if label not in given]:
        raise BayesmortError(f"weights has nothing for {listed(missing)}. Give every model a weight, which may be 0.")
    shares = pd.Series(given, dtype=float)[list(members)]
    if not shares.any():
        raise BayesmortError("Every weight is 0. Give at least one model a positive weight.")
    return shares / shares.sum(), "given"


def _common_data(members: Mapping[str, MortalityData]) -> MortalityData:
    """The first member's data over the years that all were fitted to; an error if they describe different people."""
    (first_label, first), *others = members.items()
    mend = "Fit all to the same series and ages, up to the same year."
    years = first.mask["year"].values
    for label, data in others:
        pair = f"Cannot stack {first_label!r} with {label!r}"
        for dim in CELL_DIMS[:3]:
            if unshared := sorted(set(first.mask[dim].values.tolist()) ^ set(data.mask[dim].values.tolist())):
                raise BayesmortError(f"{pair}: only one has the {dim} {listed(unshared)}. {mend}")
        if (first.age_widths != data.age_widths).any():
            raise BayesmortError(f"{pair}: their age groups differ in width, or only one has an open age. {mend}")
        if (last := data.mask["year"].values[-1]) != years[-1]:
            raise BayesmortError(f"{pair}: one ends in {years[-1]} and the other in {last}. {mend}")
        ours, theirs = xr.align(first.rates, data.rates, join="inner")
        changed = (abs(ours - theirs) > 1e-9 * ours).to_series()
        if changed.any():
            raise BayesmortError(f"{pair}: their observed rates differ, as in {cell_text(changed.idxmax())}. {mend}")
        years = np.intersect1d(years, data.mask["year"].values)
    return first.sel(year=years)
