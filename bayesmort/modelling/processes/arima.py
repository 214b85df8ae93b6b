"""ARIMA(p, d, q) with p ≤ 2, d ≤ 1 and q ≤ 1, of which the random walk and the AR(1) are cases."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bayesmort._errors import BayesmortError
from bayesmort._tables import KeyCheck
from bayesmort.modelling.parameters.priors import prior
from bayesmort.modelling.parameters.slots import FRACTION, POSITIVE, SIGNED, Slot
from bayesmort.modelling.processes.base import PROCESSES, Curve, Dynamics, Estimated, Process, Setting, TimeFactor
from bayesmort.modelling.processes.linear.across_series import kind_of_dynamics
from bayesmort.modelling.processes.linear.index import FittedIndex, best_arima, first_order

_ORDERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (2, 1))


@dataclass(frozen=True)
class Arima(Process):
    """With no arguments, a random walk with drift."""

    p: int = 0
    # None, for cohort effects, is 1 unless the constraints have left no trend to carry on.
    d: int | None = 1
    q: int = 0
    # The (p, q) that a point estimator fits by maximum likelihood, to take the lowest AIC. With none it uses REML.
    candidates: tuple[tuple[int, int], ...] = ()
    intercept: bool = False

    @property
    def keys(self) -> Mapping[str, KeyCheck]:
        own: dict[str, KeyCheck] = {"correlate": [("factors", "series", "sexes")], "share": [str], "innovations": str}
        return own | {"intercept": bool} if self.d == 0 else own

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("cohort",) if self.d is None else super().kinds

    def integrates(self, time: TimeFactor, bayesian: bool = True) -> bool:
        return time.removed_degree(bayesian) < 1 if self.d is None else self.d == 1

    def orders(self, time: TimeFactor, bayesian: bool = True) -> tuple[int, int, int]:
        return self.p, int(self.integrates(time, bayesian)), self.q

    def mean(self, time: TimeFactor, bayesian: bool = True) -> str | None:
        """The suffix of the increments' mean, if they have one."""
        drifts = self.integrates(time, bayesian) and time.removed_degree(bayesian) < 1
        return "drift" if drifts else "mean" if self.intercept else None

    def describe(self, time: TimeFactor) -> str:
        if len(self.candidates) > 1:
            return "ARIMA, its order chosen by AIC"
        orders = self.orders(time)
        name = {(0, 1, 0): "random walk with drift", (1, 0, 0): "AR(1)"}.get(orders, "ARIMA({},{},{})".format(*orders))
        name = name.removesuffix("" if self.mean(time) else " with drift") + self._tails(time)
        return name + (f", correlated across {' and '.join(time.correlate)}" if time.correlate else "")

    def slots(self, time: TimeFactor, windowed: bool, partnered: bool) -> Iterator[Slot]:
        name, (p, d, q), mean = time.name, self.orders(time), self.mean(time)
        for suffix in [mean, *["outside_drift"] * (windowed and d)] if mean else ():
            yield Slot(f"{name}_{suffix}", prior("Normal", mu=0, sigma=0.05 if d else 0.5), in_units=True)
        spread = 1.5 if time.observed else 1
        yield Slot(f"{name}_sigma", prior("LogNormal", mu=math.log(0.015), sigma=spread), POSITIVE, in_units=True)
        signed = prior("TruncatedNormal", mu=0, sigma=0.5, lower=-1, upper=1)
        if p:
            yield Slot(f"{name}_rho", signed if d else prior("Beta", alpha=2, beta=2), SIGNED)
        if q:
            yield Slot(f"{name}_theta", signed, SIGNED)
        if partnered:
            yield Slot(f"{name}_corr", prior("LKJ", eta=4), only="LKJ")
        if "series" in time.correlate:
            yield Slot(f"{name}_series_corr", prior("LKJ", eta=2), only="LKJ")
            yield Slot(f"{name}_common_corr", prior("Beta", alpha=2, beta=2), FRACTION)
        elif "sexes" in time.correlate:
            yield Slot(f"{name}_sex_corr", prior("Beta", alpha=4, beta=2), FRACTION)

    def dynamics(self, setting: Setting) -> Dynamics:
        return kind_of_dynamics(setting)(setting, self.orders(setting.time), self.mean(setting.time))

    def estimate(self, curve: Curve) -> Estimated:
        index, (p, q) = FittedIndex(curve.path, curve.known, *self._trend(curve)), max(self.candidates or [(self.p, 0)])
        spare = curve.known.sum() - index.means.shape[1] - 3
        if len(self.candidates) == 1 and p + q > max(spare, 0):
            raise BayesmortError(
                f"{curve.label} is known in {curve.known.sum()} years, too few for an ARIMA({p},1,{q}). "
                "Use more years, or a lower order."
            )
        if any(map(any, orders := tuple(order for order in self.candidates if sum(order) <= spare))):
            index = best_arima(index, orders)
        elif self.p:
            index = first_order(index)
        mean = self.mean(curve.time, bayesian=False)
        figures = ({mean: index.coefficients[0]} if mean else {}) | {"sigma": index.sigma}
        figures |= ({"rho": index.partials[:p]} if p else {}) | ({"theta": index.theta} if q else {})
        # Each series' own figures would pass for the shared parameters of those names.
        return index, {} if curve.time.share or self.over_splines else figures

    def chosen_order(self, figures: Mapping[str, np.ndarray]) -> str:
        if len(self.candidates) < 2 or "rho" not in figures:
            return ""
        return f"ARIMA({len(np.trim_zeros(figures['rho'], 'b'))},1,{int(figures['theta'] != 0)})"

    def require_posterior(self, time: TimeFactor) -> None:
        if len(self.candidates) > 1:
            raise BayesmortError(
                f"Only a point estimator chooses an ARIMA order by AIC. For a Bayesian fit give {time.name} its "
                "order, such as 'arima(1,1,1)'."
            )

    def _tails(self, time: TimeFactor, which: str = "") -> str:
        return "" if time.freedom is None else f", with Student-t({time.freedom:g}) {which}innovations"

    def _trend(self, curve: Curve) -> tuple[bool, np.ndarray]:
        """Whether it is integrated, and the columns of its mean."""
        known, mean = curve.known, self.mean(curve.time, bayesian=False)
        steps, integrated = np.arange(len(known), dtype=float), self.integrates(curve.time, bayesian=False)
        if not (mean and integrated):
            return integrated, np.ones((len(known), int(bool(mean))))
        if curve.window is None:
            return True, steps[:, None]
        inside = np.append(0.0, np.cumsum(curve.window))
        if np.ptp(inside[known]) == 0:
            raise BayesmortError(
                f"The trend window holds too few years in which {curve.label} can be estimated. Widen it."
            )
        # The other years have a drift of their own, so that a change of trend is not taken for volatility.
        return True, np.column_stack([inside, steps - inside]) if np.ptp((steps - inside)[known]) else steps[:, None]


PROCESSES.add("random_walk", Arima())
PROCESSES.add("ar1", Arima(p=1, d=0))
PROCESSES.add("cohort", Arima(p=1, d=None))
PROCESSES.add("arima", Arima(candidates=_ORDERS))
for _p, _q in _ORDERS:
    PROCESSES.add(f"arima({_p},1,{_q})", Arima(_p, 1, _q, ((_p, _q),)))
