"""The value and the cash flows of a scheme's benefits, draw by draw."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._errors import BayesmortWarning
from bayesmort.actuarial.scheme import Liabilities, Scheme
from bayesmort.actuarial.valuation import Basis, RatesMet, warn_if_independent
from bayesmort.demography.annuities import YieldCurve
from bayesmort.demography.streams import FOREVER, NOBODY, Mortality, Valuer
from bayesmort.forecast.blocks import SERIES_DIMS

# The last year of the cash flows takes in all later ones, once together they are less than this share.
_LAST_SHARE = 1e-10


class Portfolio:
    """A scheme on a basis."""

    def __init__(self, basis: Basis, scheme: Scheme, valuer: Valuer | None = None) -> None:
        self.scheme, self._lives = scheme, scheme.liabilities.lives
        self.series = series = set(self._lives[list(SERIES_DIMS)].itertuples(index=False, name=None))
        self.met = RatesMet(basis, _spans(scheme.liabilities), series)
        self.basis = replace(basis, interest=self.met.curve)
        if basis.checked:
            warn_if_independent(basis.projection, series, "portfolio")
        self.valuer = valuer or Valuer(scheme.liabilities.streams, self.met.curve)

    def but(self, **changes: Any) -> "Portfolio":
        """On other mortality or fewer draws, with the same interest."""
        return Portfolio(replace(self.basis, checked=False, **changes), self.scheme, self.valuer)

    def values(self, **changes: object) -> np.ndarray:
        """By (chain, draw). With `changes` as for `but`, whatever is doubtful has been said of this basis already."""
        if not changes:
            return self.each([self.valuer.value])[0]
        with warnings.catch_warnings(action="ignore", category=BayesmortWarning):
            return self.but(**changes).values()

    def each(self, measures: Sequence[Callable[[Mortality], np.ndarray]]) -> np.ndarray:
        """Several measures (measure, chain, draw) from one pass over the rates."""
        blocks = self.met.over_draws(self._lives, lambda mortality: np.array([one(mortality) for one in measures]))
        return np.concatenate(blocks, axis=-1)

    def scaled(self, scale: float) -> Callable[[Mortality], np.ndarray]:
        """The measure that is the value with every q multiplied by `scale`."""
        return lambda mortality: self.valuer.value(mortality.times(scale))

    def cashflows(self, discounted: bool = True) -> xr.DataArray:
        curve = self.met.curve if discounted else YieldCurve.of(0.0)
        valuer = self.valuer if discounted else Valuer(self.scheme.liabilities.streams, curve)
        early = Valuer(self.scheme.liabilities.streams, curve, 1 - self.met.elapsed) if self.met.elapsed else None

        def by_calendar_year(mortality: Mortality) -> np.ndarray:
            flows = valuer.by_year(mortality)
            if early is None:
                return flows
            first_parts = early.by_year(mortality)
            return np.pad(first_parts, [(0, 1), (0, 0)]) + np.pad(flows - first_parts, [(1, 0), (0, 0)])

        blocks = self.met.over_draws(self._lives, by_calendar_year)
        longest = max(map(len, blocks))
        flows = np.concatenate([np.pad(block, [(0, longest - len(block)), (0, 0), (0, 0)]) for block in blocks], -1)
        later = np.cumsum(np.abs(flows[::-1]), axis=0)[::-1]
        years = max(int((~(later <= _LAST_SHARE * later[0])).any(axis=(1, 2)).sum()), 1)
        flows[years - 1] = flows[years - 1 :].sum(axis=0)
        labelled = self.met.labelled(flows[:years], "cashflows", year=self.met.year + np.arange(years))
        return labelled.assign_attrs(self.met.attrs(None), interest=curve.describe())


def _spans(liabilities: Liabilities) -> list[tuple[int, int | None]]:
    """Each age, with the years for which anything depends on it."""
    streams, ages = liabilities.streams, liabilities.lives["age"].to_numpy()
    lives = np.concatenate([streams["first"], streams["second"]])
    ends = pd.Series(np.tile(streams["end"], 2)[lives != NOBODY]).groupby(ages[lives[lives != NOBODY]]).max()
    return [(int(age), None if end >= FOREVER else int(end)) for age, end in ends.items()]
