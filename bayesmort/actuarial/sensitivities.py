"""A portfolio's best estimate under other assumptions, one at a time."""

import warnings
from functools import partial
from typing import Any

import pandas as pd

from bayesmort._errors import BayesmortWarning
from bayesmort.actuarial.portfolio import Portfolio
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.streams import Valuer
from bayesmort.forecast.long_term import LongTerm
from bayesmort.forecast.projection import Variation

_INTEREST_SHIFT, _SCALE = 0.005, 0.1
_LONG_TERM_RATES = (0.01, 0.015, 0.02)


def sensitivities(portfolio: Portfolio) -> pd.Series:
    """The first entry is the best estimate as it stands. Each other is that times a ratio on shared draws."""
    streams, curve, basis = portfolio.scheme.liabilities.streams, portfolio.met.curve, portfolio.basis
    best, measures = portfolio.values().mean(), {"As stated": portfolio.scaled(1)}
    for sign, way in ((-1, "lower"), (1, "higher")):
        shifted = Valuer(streams, curve.shifted(sign * _INTEREST_SHIFT))
        measures[f"Interest {100 * _INTEREST_SHIFT:g} points {way}"] = shifted.value
    for sign, way in ((-1, "lower"), (1, "higher")):
        measures[f"Every q {_SCALE:.0%} {way}"] = portfolio.scaled(1 + sign * _SCALE)

    def mean_with(**changes: Any) -> float:
        return portfolio.but(**changes).rough_means([portfolio.valuer.value])[0]

    with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
        means = dict(zip(measures, portfolio.rough_means(list(measures.values())), strict=True))
        # Rates that no model here made take no view.
        for rate in _LONG_TERM_RATES if basis.projection.specs else ():
            viewed = basis.projection.varied(Variation(view=partial(LongTerm, rate=rate, years=None)))
            means[f"Long-term improvement of {100 * rate:g}% a year"] = mean_with(projection=viewed)
        means[f"No improvement after {portfolio.met.year}"] = mean_with(kind="period")
        if basis.closure is None and portfolio.met.plan.follows:
            means["Oldest ages on a Kannisto curve fitted to each year"] = mean_with(closure=Kannisto())
    return pd.Series(means) * (best / means["As stated"] if best else 1)
