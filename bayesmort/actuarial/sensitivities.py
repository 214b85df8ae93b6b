"""A portfolio's best estimate under other assumptions, one at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline

from bayesmort._errors import BayesmortError
from bayesmort.actuarial.annuities import annuity
from bayesmort.actuarial.valuation import Basis, Valuation
from bayesmort.demography.annuities import Payments
from bayesmort.demography.kannisto import Kannisto
from bayesmort.demography.streams import Valuer
from bayesmort.forecast.blocks import DRAW_DIMS
from bayesmort.forecast.long_term import with_long_term_rate

_INTEREST_SHIFT, _SCALE, _WAYS = 0.005, 0.1, ((-1, "lower"), (1, "higher"))
# Enough for the ratio of two values that share them.
_DRAWS = 500
_LONG_TERM_RATES = (0.01, 0.015, 0.02)
# A value is so smooth in the long-term rate that a cubic through these finds any rate between them.
_TRIED_RATES = (-0.02, 0.005, 0.025, 0.06)


def sensitivities(valuation: Valuation) -> pd.Series:
    """The first entry is the best estimate as it stands. Each other is that times a ratio on shared draws."""
    basis, best, cases = valuation.basis, valuation.values().mean(), {"As stated": (valuation.valuer, 1.0)}
    for sign, way in _WAYS:
        shifted = Valuer(valuation.streams, basis.curve.shifted(sign * _INTEREST_SHIFT))
        cases[f"Interest {100 * _INTEREST_SHIFT:g} points {way}"] = shifted, 1.0
    cases |= {f"Every q {_SCALE:.0%} {way}": (valuation.valuer, 1 + sign * _SCALE) for sign, way in _WAYS}
    values = valuation.but(draws=_DRAWS).over_draws(lambda q: [own.value(q.times(by)) for own, by in cases.values()])
    means = dict(zip(cases, values.mean(axis=(1, 2)), strict=True))
    others: dict[str, dict[str, object]] = {
        f"Long-term improvement of {100 * rate:g}% a year": {
            "projection": with_long_term_rate(basis.projection, rate, None)
        }
        # Rates that no model here made take no view.
        for rate in (_LONG_TERM_RATES if basis.projection.specs else ())
    }
    others[f"No improvement after {basis.date.year}"] = {"kind": "period"}
    if basis.closure is None and valuation.plan.follows:
        others["Oldest ages on a Kannisto curve fitted to each year"] = {"closure": Kannisto()}
    means |= {name: valuation.values(draws=_DRAWS, **changes).mean() for name, changes in others.items()}
    return pd.Series(means) * (best / means["As stated"] if best else 1)


def equivalent_long_term_rate(basis: Basis, age: int, years: int | None) -> xr.DataArray:
    """By population and sex, the rate at which an annuity has the mean value that it has on the basis."""
    own = annuity(basis, age, Payments("due", 1)).mean(DRAW_DIMS)
    viewed = (with_long_term_rate(basis.projection, rate, years) for rate in _TRIED_RATES)
    values = [annuity(replace(basis, projection=one, checked=False), age, Payments("due", 1)) for one in viewed]
    gaps = np.log([(value.mean(DRAW_DIMS) / own).values.ravel() for value in values])
    roots = [CubicSpline(_TRIED_RATES, gap).roots(extrapolate=False) for gap in gaps.T]
    if any(root.size != 1 for root in roots):
        raise BayesmortError(
            f"No one long-term rate from {_TRIED_RATES[0]:.0%} to {_TRIED_RATES[-1]:.0%} gives this forecast's annuity "
            f"at {age}. Choose a younger age, at which the rate matters more, and see forecast.check()."
        )
    return own.copy(data=np.reshape(roots, own.shape)).rename("long_term_rate").drop_attrs()
