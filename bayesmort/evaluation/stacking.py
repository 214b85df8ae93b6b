"""A forecast whose paths are drawn, whole, from several models' forecasts."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._errors import BayesmortError, whole_number
from bayesmort.api.fit import Fit
from bayesmort.api.fit_scores import QUESTIONS
from bayesmort.api.forecast import Forecast
from bayesmort.api.labelling import label_text, labelled_results
from bayesmort.api.result import projection_of
from bayesmort.demography.arguments import one_of
from bayesmort.evaluation.backtest_result import Backtest
from bayesmort.evaluation.comparison import common_data, compare
from bayesmort.forecast.alignment import listed
from bayesmort.forecast.mixture import Mixture
from bayesmort.forecast.projection import MAX_HORIZON


def stack(
    fits: Mapping[Any, Fit | Forecast] | Iterable[Fit | Forecast],
    horizon: int | None = None,
    *,
    weights: Backtest | str | Mapping[Any, float] | None = "future",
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
        By default, those with the best log score when the future is left out, as in `compare`. Or a `backtest` with
        the same labels, for origins of your own; `"loo"`, `"year"` or `"cohort"`, which measure fit and not
        forecasting skill; or a dict of label to weight, which is scaled to sum to 1.
    seed
        Chooses the paths. By default it derives from the fits' seeds.
    force
        Use fits that have failed badly.
    """
    members = labelled_results(fits, (Fit, Forecast), "fit or forecast")
    if horizon is None:
        horizons = [member.horizon for member in members.values() if isinstance(member, Forecast)]
        if not horizons:
            raise BayesmortError("Say how many years to forecast, as in bm.stack(fits, 30).")
        horizon = min(horizons)
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    data = common_data({label: projection_of(member).data for label, member in members.items()})
    shares, source = _weights("future" if weights is None else weights, members)
    projections = {
        label: projection_of(member if isinstance(member, Forecast) else member.forecast(horizon, force=force))
        for label, member in members.items()
        if shares[label] > 0
    }
    if seed is None:
        seed = int(np.random.SeedSequence([member.seed for member in projections.values()]).generate_state(1)[0])
    return Forecast(Mixture(projections, shares, source, data, whole_number("seed", seed, 0)), horizon)


def _weights(weights: object, members: Mapping[str, Fit | Forecast]) -> tuple[pd.Series, str]:
    """The members' weights, and where they came from."""
    if isinstance(weights, Backtest):
        return weights.weights(list(members)), "leave-future-out log scores"
    if isinstance(weights, str) and weights in (*QUESTIONS, "loo"):
        leave = "cell" if weights == "loo" else weights
        fits = {label: member for label, member in members.items() if isinstance(member, Fit)}
        if len(members) == 1:
            return pd.Series(1.0, list(members)), "given"
        if len(fits) < len(members):
            raise BayesmortError(
                "Only fits can be scored, not forecasts. Give weights=bm.compare(fits, leave='future').weight."
            )
        return compare(fits, leave=leave)["weight"][list(fits)], f"leave-{leave}-out log scores"
    if not isinstance(weights, Mapping | pd.Series):
        raise BayesmortError(
            "weights must be 'future', 'loo', 'year', 'cohort', the result of bm.backtest, or a dict of label to "
            f"weight, not {weights!r}."
        )
    given = {one_of("label in weights:", label_text(label), members): weight for label, weight in weights.items()}
    for label, weight in given.items():
        if not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
            raise BayesmortError(f"The weight of {label!r} must be a number of at least 0, not {weight!r}.")
    if missing := [label for label in members if label not in given]:
        raise BayesmortError(f"weights has nothing for {listed(missing)}. Give every model a weight, which may be 0.")
    shares = pd.Series(given, dtype=float)[list(members)]
    if not shares.any():
        raise BayesmortError("Every weight is 0. Give at least one model a positive weight.")
    return shares / shares.sum(), "given"
