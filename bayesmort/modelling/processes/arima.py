"""ARIMA(p,1,q) with drift, p ≤ 2 and q ≤ 1. A point estimator can choose the order by AIC."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort._tables import TomlTable
from bayesmort.modelling.processes.base import Curve, TimeFactor, registered
from bayesmort.modelling.processes.linear.index import LARGEST_PARTIAL, FittedIndex
from bayesmort.modelling.processes.linear.process import Linear

_ORDERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (2, 1))
# In short series the likelihood piles up at a moving-average root of one, which undoes the differencing: the index
# would stay on its trend line for ever, and the intervals would never widen. AIC may not choose a root near that.
_LARGEST_CHOSEN_THETA = 0.8


@registered
@dataclass(frozen=True)
class Arima(Linear):
    name = "arima"
    order: tuple[int, int] | None = None

    def configured(self, argument: str | None, given: TomlTable, where: str) -> Self | None:
        if argument is None:
            return self
        if not (order := re.fullmatch(r"([0-2]),1,([01])", argument)):
            raise BayesmortError(
                f"{where}: arima({argument}) is not offered. Use arima(p,1,q) with p at most 2 and q at most 1."
            )
        return replace(self, order=(int(order[1]), int(order[2])))

    def orders(self, time: TimeFactor, bayesian: bool = True) -> tuple[int, int, int]:
        p, q = self.order or (0, 0)
        return p, 1, q

    def describe(self, time: TimeFactor) -> str:
        return super().describe(time) if self.order else "ARIMA, its order chosen by AIC"

    def chosen_order(self, figures: Mapping[str, np.ndarray]) -> str:
        if self.order or "rho" not in figures:
            return ""
        return f"ARIMA({len(np.trim_zeros(figures['rho'], 'b'))},1,{int(figures['theta'] != 0)})"

    def require_posterior(self, time: TimeFactor) -> None:
        if self.order is None:
            raise BayesmortError(
                f"Only a point estimator chooses an ARIMA order by AIC. For a Bayesian fit give {time.name} its "
                "order, such as 'arima(1,1,1)'."
            )

    def _fitted(self, index: FittedIndex, curve: Curve) -> tuple[FittedIndex, int, int]:
        spare = curve.known.sum() - index.means.shape[1] - 3
        if self.order and any(self.order) and sum(self.order) > spare:
            raise BayesmortError(
                f"{curve.label} is known in {curve.known.sum()} years, too few for an "
                f"ARIMA({self.order[0]},1,{self.order[1]}). Use more years, or a lower order."
            )
        orders = (self.order,) if self.order else tuple(order for order in _ORDERS if sum(order) <= spare)
        return _best_arima(index, orders) if any(map(any, orders)) else index, *(self.order or (2, 1))


def _best_arima(index: FittedIndex, orders: tuple[tuple[int, int], ...]) -> FittedIndex:
    """The integrated index as the ARIMA(p,1,q) of lowest AIC among these (p, q)."""
    known = np.flatnonzero(index.known)
    span = slice(known[0], known[-1] + 1)
    # Standardised, because statsmodels starts an integrated series from a fixed, large variance.
    path = np.where(index.known, (index.path - index.path[known[0]]) / (index.sigma or 1.0), np.nan)[span]
    means = index.means[span] - index.means[known[0]]
    partials, theta = _by_statsmodels(path.tobytes(), means.tobytes(), orders)
    return replace(index, partials=partials, theta=theta)


@lru_cache(maxsize=1024)
def _by_statsmodels(
    path: bytes, means: bytes, orders: tuple[tuple[int, int], ...]
) -> tuple[tuple[float, float], float]:
    """Cached, because the fit and each of its forecasts ask the same."""
    from statsmodels.tsa.arima.model import ARIMA

    observed = np.frombuffer(path)
    columns = np.frombuffer(means).reshape(len(observed), -1) if means else None
    with warnings.catch_warnings():
        # They concern its starting values, or an order that AIC then passes over.
        warnings.simplefilter("ignore")
        models = (ARIMA(observed, columns, order=(p, 1, q), trend="n") for p, q in orders)
        fits = [model.fit(cov_type="none", method_kwargs={"maxiter": 200}) for model in models]
    if len(fits) > 1:
        fits = [fit for fit in fits if (np.abs(fit.maparams) <= _LARGEST_CHOSEN_THETA).all()]
    best = min(fits, key=lambda fit: fit.aic if np.isfinite(fit.aic) else np.inf)
    first, second = (*best.arparams, 0.0, 0.0)[:2]
    partials = np.clip([first / (1 - second), second], -LARGEST_PARTIAL, LARGEST_PARTIAL)
    return (float(partials[0]), float(partials[1])), float((*best.maparams, 0.0)[0])
